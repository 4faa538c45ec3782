"""Reads and checks an LLNL Bayesloc configuration, and writes the one that was used."""

import difflib
import io
import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import libconf
from pydantic import ConfigDict, TypeAdapter, ValidationError

from bayesloc.exceptions import InputError
from bayesloc.io.llnl.keys import ALIASES, HONOURED, NOT_NEEDED
from bayesloc.io.parsing.text import PathLike, read_text

_PATHS = ("file", "files", "prefix", "dir")
USED_HEADING = "// Priors that are not given here were scaled to the bulletin.\n"
_FINITE = ConfigDict(allow_inf_nan=False)

logger = logging.getLogger("bayesloc")


@dataclass(frozen=True)
class Config:
    """The keys that a file gives, by dotted name. Indexing falls back on a key's default."""

    source: Path
    given: dict[str, Any]
    text: str = ""

    def __getitem__(self, key: str) -> Any:
        return self.given.get(key, HONOURED[key][1])

    @property
    def folder(self) -> Path:
        """Where relative paths start: here, unless the arrivals lie only beside the file."""
        arrivals = self["Data.arrival_file"]
        beside = not Path(arrivals).exists() and (self.source.parent / arrivals).exists()
        return self.source.parent if beside else Path()

    def path(self, key: str) -> Path | None:
        """The file or folder that a key names, if any."""
        return self.folder / self[key] if self[key] else None

    def fail(self, key: str, cause: str) -> NoReturn:
        """Raise an error about a key, with its line if the file itself has it."""
        text = re.sub(r"(//|#).*", "", self.text)
        found = re.search(".*?".join(rf"\b{name}\s*[:=]" for name in key.split(".")), text, re.S)
        line = text.count("\n", 0, found.end()) + 1 if found else None
        raise InputError(f"{key} {cause}", self.source, line)


def read_config(path: PathLike) -> Config:
    """A configuration with its values checked. Unknown keys are warned about."""
    text = read_text(path)
    config = Config(Path(path), {}, text)
    try:
        tree = libconf.load(io.StringIO(text), filename="", includedir=_include_folder(text, path))
    except (libconf.ConfigParseError, RecursionError, ValueError) as error:
        row = re.search(r"row (\d+)", str(error))
        cause = f"not a valid LLNL Bayesloc configuration ({error})"
        raise InputError(cause, path, int(row[1]) if row else None) from None
    tuning = []
    for name, value in _flatten(tree):
        key = ALIASES.get(name, name)
        if key in HONOURED:
            try:
                adapter = TypeAdapter(HONOURED[key][0], config=_FINITE)
                config.given[key] = adapter.validate_python(value)
            except ValidationError as error:
                config.fail(name, f"cannot be {value!r}: {error.errors()[0]['msg']}")
        elif key in NOT_NEEDED:
            tuning.append(key)
        else:
            near = difflib.get_close_matches(key, [*HONOURED, *NOT_NEEDED], 1, 0.85)
            hint = f" (is it {near[0]}?)" if near else ""
            logger.warning("%s: the key %s is unknown, and is ignored%s", path, key, hint)
    for key in ("Data.arrival_file", "Data.station_file"):
        if not config[key]:
            config.fail(key, "is required")
    if not (config["TravelTimeModel.tt_prefix"] or config["TravelTimeModel.tt_files"]):
        config.fail("TravelTimeModel.tt_prefix", "or tt_files is required")
    if tuning and config["verbose"] >= 0:
        logger.info("Not needed, since the sampler tunes itself: %s.", _by_group(tuning))
    return config


def _include_folder(text: str, path: PathLike) -> str:
    here = all(Path(name).exists() for name in re.findall(r'@include "(.*)"', text))
    return "" if here else str(Path(path).parent)


def _flatten(group: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in group.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _by_group(keys: list[str]) -> str:
    groups: dict[str, list[str]] = {}
    for key in keys:
        group, _, name = key.rpartition(".")
        groups.setdefault(group, []).append(name)
    return "; ".join(f"{group}: {', '.join(names)}" for group, names in groups.items())


def used_text(config: Config) -> str:
    """The configuration with its defaults filled in and its paths absolute, fit to run again."""
    tree: dict[str, Any] = {}
    for key in HONOURED:
        *groups, name = key.split(".")
        value = config[key]
        if value is None:
            continue
        if value and name.endswith(_PATHS):
            # Joined as text, since a prefix may end in a dot or a slash that matters.
            start = config.folder.absolute()
            parts = [p if Path(p).is_absolute() else f"{start}/{p}" for p in _as_list(value)]
            value = parts if isinstance(value, list) else parts[0]
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[name] = value
    return USED_HEADING + libconf.dumps(tree)


def _as_list(value: str | list[str]) -> list[str]:
    return value if isinstance(value, list) else [value]
