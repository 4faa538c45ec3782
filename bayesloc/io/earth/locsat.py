"""Travel-time and ellipticity tables in the text layout of LLNL Bayesloc and LocSAT.

A file holds a title line, the count and list of depths, the count and list of distances in degrees,
and for each depth a caption line and the values. Whatever follows (a model-error block) is skipped.
"""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from bayesloc.exceptions import InputError
from bayesloc.io.parsing.fields import Lines
from bayesloc.traveltime.tabulated import DEFAULT_ELEVATION_VELOCITY, NodeTable, TabulatedModel

TableFiles = str | Path | Mapping[str, str | Path]
"""A prefix to which each phase's name is appended, or the path for each phase."""

_LABEL = re.compile(r"[A-Za-z][\w']*")
_REMARK = re.compile(r"#|(?!(?i:nan|inf)$)[A-Za-z]")
# LocSAT keeps its magnitude and region tables under the same prefix.
_NOT_PHASES = ("ms", "qfvc", "path", "reg", "corr_dir")
_COUNT = re.compile(rb"\s*\d+(\s|$)")

logger = logging.getLogger("bayesloc")


class _Reader:
    """Takes numbers from the lines of a table, and knows which line it is on."""

    def __init__(self, path: Path) -> None:
        numbered = islice(enumerate(Lines(path), 1), 1, None)
        self._lines: Iterator[tuple[int, str]] = (item for item in numbered if item[1].strip())
        self._path, self._line = path, 1

    def fault(self, cause: str) -> InputError:
        return InputError(cause, self._path, self._line)

    def words(self, expected: str) -> list[str]:
        try:
            self._line, text = next(self._lines)
        except StopIteration:
            raise self.fault(f"the table ends before {expected}") from None
        return text.split()

    def numbers(self, count: int, what: str) -> np.ndarray:
        values: list[float] = []
        while len(values) < count:
            words = self.words(f"all {count} {what} are given")
            # SeisComP's tables name the branch after each time.
            if len(words) > 1 and _REMARK.match(words[1]):
                del words[1:]
            for word in words:
                try:
                    values.append(float(word))
                except ValueError:
                    cause = f"found {word!r} after {len(values)} of the {count} {what}"
                    raise self.fault(cause) from None
        if len(values) > count:
            raise self.fault(f"there are more than {count} {what}")
        return np.array(values)

    def axis(self, what: str) -> np.ndarray:
        word = self.words(f"the number of {what}")[0]
        if not word.isdecimal() or len(word) > 9 or int(word) < 1:
            raise self.fault(f"expected the number of {what}, not {word!r}")
        values = self.numbers(int(word), what)
        if not (np.isfinite(values).all() and (np.diff(values) > 0).all()):
            raise self.fault(f"the {what} must increase")
        return values


def _read_table(path: Path, width: int, undefined: float | None) -> NodeTable | None:
    """None if too few values are defined to interpolate."""
    reader = _Reader(path)
    depths, distances = reader.axis("depths"), reader.axis("distances")
    if distances[0] < 0 or distances[-1] > 360:
        raise reader.fault("distances must be in degrees, from 0 to 360")
    blocks = []
    for depth in depths:
        reader.words(f"the block for {depth:g} km")
        blocks.append(reader.numbers(len(distances) * width, f"values for {depth:g} km"))
    values = np.array(blocks)
    values[~np.isfinite(values)] = np.nan
    if undefined is None:
        values = values.reshape(len(depths), len(distances), width)
        usable = np.isfinite(values).all(axis=2).any()
    else:
        values[(values == undefined) | (values < 0)] = np.nan
        usable = (np.isfinite(values).sum(axis=1) > 1).any()
    return NodeTable(depths, distances, values) if usable else None


def _read_all(paths: dict[str, Path], width: int, undefined: float | None) -> dict[str, NodeTable]:
    tables = {phase: _read_table(path, width, undefined) for phase, path in paths.items()}
    empty = [paths[phase] for phase, table in tables.items() if table is None]
    if empty and len(empty) == len(tables):
        raise InputError("the table has too few defined values to interpolate", empty[0])
    if empty:
        names = ", ".join(path.name for path in empty)
        logger.warning(
            "%s: these tables hold no times, and are passed over: %s", empty[0].parent, names
        )
    return {phase: table for phase, table in tables.items() if table is not None}


def _looks_like_table(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        file.readline(4096)
        return bool(_COUNT.match(file.readline(4096)))


def find_tables(prefix: str | Path) -> dict[str, Path]:
    """The tables named `prefix` + phase, by phase; the dot that ends a prefix may be left out."""
    folder, start = (str(prefix), "") if Path(prefix).is_dir() else os.path.split(prefix)
    if not Path(folder).is_dir():
        return {}
    paths = sorted(Path(folder).iterdir())
    for stem in (f"{start}.", start):
        found = {
            # SeisComP writes pP_, since some file systems would take pP for PP.
            path.name[len(stem) :].removesuffix("_"): path
            for path in paths
            if path.name.startswith(stem)
            and _LABEL.fullmatch(path.name[len(stem) :])
            and path.name[len(stem) :] not in _NOT_PHASES
            and _looks_like_table(path)
        }
        if found:
            return found
    return {}


def _paths(files: TableFiles) -> dict[str, Path]:
    if isinstance(files, Mapping):
        paths = {phase: Path(path) for phase, path in files.items()}
    else:
        paths = find_tables(files)
    if not paths:
        raise InputError("found no tables; each is named by this prefix and its phase", files)
    return paths


def read_tables(
    files: TableFiles,
    *,
    ellipticity: TableFiles | None = None,
    elevation_velocity: float | None = DEFAULT_ELEVATION_VELOCITY,
    undefined: float = -1.0,
) -> TabulatedModel:
    """A model from text tables. None switches the ellipticity or elevation correction off.

    Negative times, NaN and `undefined` mark holes.
    """
    paths = _paths(files)
    terms = {} if ellipticity is None else _paths(ellipticity)
    return TabulatedModel(
        _read_all(paths, 1, undefined),
        ellipticity=_read_all(terms, 3, None),
        elevation_velocity=elevation_velocity,
        name="the given tables" if isinstance(files, Mapping) else str(files),
    )


def write_table(path: Path, title: str, table: NodeTable) -> None:
    """Write times, with -1 for holes, or ellipticity coefficients."""
    lines = [f"# {title}"]
    for axis, what in ((table.depths_km, "depths (km)"), (table.distances_deg, "distances (deg)")):
        lines.append(f"{len(axis)}  {what}")
        lines += [" ".join(f"{x:9.4f}" for x in axis[i : i + 10]) for i in range(0, len(axis), 10)]
    for depth, block in zip(table.depths_km, np.nan_to_num(table.values, nan=-1.0), strict=True):
        lines.append(f"# z = {depth:g}")
        lines += [" ".join(f"{x:.4f}" for x in np.atleast_1d(value)) for value in block]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
