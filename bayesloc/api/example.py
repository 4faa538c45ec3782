"""Fetches public example data sets."""

import hashlib
import logging
import re
import tarfile
from pathlib import Path
from typing import NamedTuple

import pooch

from bayesloc.api.staging import Output, staged
from bayesloc.compiler import cache_folder
from bayesloc.exceptions import InputError
from bayesloc.io.folders.folder_record import digest
from bayesloc.io.folders.swap import settled


class Example(NamedTuple):
    """An archive. `members` matches the files to unpack, and its group is their new name."""

    url: str
    sha256: str
    members: str
    credit: str
    command: str


_NAME = r"[A-Za-z0-9][\w.+-]*"
EXAMPLES = {
    "nevada": Example(
        url="https://raw.githubusercontent.com/roseseismo/roses2020/"
        "356cb16abef6ba659d2c1da60728691b79ba80b5/unit09/ROSES_Exercise.tar.gz",
        sha256="18b7f957209ef1abc027608ad13ced5043f7904db364bf8485b5cb474beb9a24",
        members=rf"(?:\./)?Exercise/ROSES_DataSet/((?:{_NAME}/)*{_NAME}\.(?:dat|cfg|Pn|Pg|Lg))",
        credit="74 Nevada Test Site explosions, from Steve Myers's (LLNL) class at ROSES 2020",
        command="bayesloc locate {0}/arrival_74ev.dat --stations {0}/station.dat --out {0}/run",
    )
}

logger = logging.getLogger("bayesloc")


def fetch_example(name: str, folder: Path, *, overwrite: bool = False) -> list[Path]:
    """Download an example once, check its hash, and unpack its data files into a folder."""
    if name not in EXAMPLES:
        raise InputError(f"there is no example {name!r}; choose from {', '.join(EXAMPLES)}")
    example, folder = EXAMPLES[name], settled(folder)
    with tarfile.open(_download(name, example)) as archive:
        # The pattern lets no name lead out of the folder, and links are never followed.
        wanted = {
            found[1]: archive.extractfile(member).read()  # type: ignore[union-attr]
            for member in archive
            if member.isfile() and (found := re.fullmatch(example.members, member.name))
        }
    # A file that is already right need not be replaced, whoever put it there.
    needed = {
        file: content
        for file, content in wanted.items()
        if not overwrite or digest(folder / file) != hashlib.sha256(content).hexdigest()
    }
    outputs = (Output("example", [file], is_input=True) for file in needed)
    with staged(folder, overwrite, *outputs) as scratch:
        for file, content in needed.items():
            (scratch / file).parent.mkdir(parents=True, exist_ok=True)
            (scratch / file).write_bytes(content)
    logger.info("%d files in %s: %s", len(wanted), folder, example.credit)
    logger.info("Try: %s", example.command.format(folder))
    return [folder / file for file in wanted]


def _download(name: str, example: Example) -> str:
    try:
        return pooch.retrieve(
            example.url,
            known_hash=f"sha256:{example.sha256}",
            fname=f"{name}.tar.gz",
            path=cache_folder() / "examples",
        )
    except (OSError, ValueError) as error:
        raise OSError(f"could not download {example.url}: {error}") from error
