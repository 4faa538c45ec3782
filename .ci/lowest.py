"""Prints the lowest release that pyproject.toml allows of each library, as pip constraints."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["dask"]:
    name, bound = requirement.split(">=")
    print(f"{name.partition('[')[0]}=={bound}")
