"""NonLinLoc's grids: a text header `.hdr` beside a `.buf` of numbers in x, y, z order."""

import glob
import re
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj

from bayesloc.bulletin.positions import LocalOrigin
from bayesloc.exceptions import InputError
from bayesloc.traveltime.grid import Grid, Projection, local_projection
from bayesloc.traveltime.model import TravelTimeModel
from bayesloc.traveltime.time_grids import TimeGrid, TimeGridModel, TimeSectionModel
from bayesloc.traveltime.volume import VolumeModel
from bayesloc.traveltime.water import drain

_VELOCITY_NAME = re.compile(r"(?P<root>.*)\.(?P<phase>[PS])\.mod\.(hdr|buf)")
_TIME_NAME = re.compile(
    r"(?P<root>.*?)\.(?P<phase>[PSps][\w']*|Lg)\.(?P<station>.+)\.time\.(hdr|buf)"
)
# For each type of model grid, the factor and the power that turn its values into km/s.
_TO_VELOCITY = {
    "VELOCITY": (1.0, 1.0), "VELOCITY_METERS": (1e-3, 1.0), "SLOWNESS": (1.0, -1.0),
    "SLOW_LEN": (1.0, -1.0), "VEL2": (1.0, 0.5), "SLOW2": (1.0, -0.5), "SLOW2_METERS": (1e-3, -0.5),
}  # fmt: skip
_ELLIPSOIDS = {
    "WGS-84": "WGS84", "GRS-80": "GRS80", "WGS-72": "WGS72", "Australian": "aust_SA",
    "Krasovsky": "krass", "International": "intl", "Hayford-1909": "intl", "Clarke-1880": "clrk80",
    "Clarke-1866": "clrk66", "Airy": "airy", "Bessel": "bessel", "Hayford-1830": "evrst30",
    "Sphere": "sphere", "NAD-27": "clrk66", "NAD-83": "GRS80",
}  # fmt: skip
_SIMPLE_KM_PER_DEGREE = np.radians(6371.0087714)


class _Header(NamedTuple):
    path: Path
    shape: tuple[int, ...]
    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    kind: str
    item_size: int
    station: np.ndarray
    transform: tuple[str, ...]


def _read_header(path: Path) -> _Header:
    lines = [line.split() for line in path.read_text(errors="replace").splitlines() if line.strip()]
    line = 1
    try:
        words = lines[0]
        shape = tuple(int(word) for word in words[:3])
        numbers, kind = tuple(float(word) for word in words[3:9]), words[9]
        line += kind.startswith("TIME")
        station = np.array([lines[1][i] for i in (1, 2, 3)] if line == 2 else [], float)
    except (ValueError, IndexError):
        expected = "a station's name, x, y and z" if line == 2 else "3 counts, 6 lengths and a type"
        raise InputError(f"expected {expected}", path, line) from None
    if min(shape) < 1 or min(shape[1:]) < 2 or not min(numbers[3:]) > 0:
        raise InputError("a grid needs positive spacings and at least two nodes a side", path, 1)
    if any(words[0] == "CASCADING_GRID" for words in lines):
        raise InputError("cascading grids are not supported; write a regular one", path)
    transform = next((tuple(words[1:]) for words in lines if words[0].startswith("TRANSFORM")), ())
    size = 8 if words[10:11] == ["DOUBLE"] else 4
    return _Header(path, shape, numbers[:3], numbers[3:], kind, size, station, transform)


def _read_values(header: _Header) -> np.ndarray:
    path, count = header.path.with_suffix(".buf"), int(np.prod(header.shape))
    if not path.is_file() or path.stat().st_size < count * header.item_size:
        raise InputError(f"is missing, or too short for the {count} values in its header", path)
    values = np.fromfile(path, f"<f{header.item_size}", count).reshape(header.shape)
    # Numbers in the other byte order come out with absurd exponents.
    with np.errstate(invalid="ignore"):
        sane = [np.mean((abs(v) > 1e-12) & (abs(v) < 1e6)) for v in (values, values.byteswap())]
    return values if sane[0] >= sane[1] else values.byteswap()


def _read_times(header: _Header) -> np.ndarray:
    times = _read_values(header)[: 1 if header.kind == "TIME2D" else None]
    return np.where((times >= 0) & (times < 1e6), times, np.nan)


def _short_distance_scales(origin_latitude: float) -> tuple[float, float]:
    """Kilometres in a degree of longitude at the equator, and of latitude, in the SDC transform."""
    here, next_degree = _geocentric(np.array([origin_latitude, origin_latitude + 1]))
    radius = 6378.135 * (1 - np.sin(here) ** 2 / 298.26)
    across = 2 * np.arcsin(np.sin(np.radians(0.5)) * np.cos(here))
    return radius * across / np.cos(here), radius * (next_degree - here)


def _geocentric(latitude: np.ndarray) -> np.ndarray:
    return np.arctan(0.99330647 * np.tan(np.radians(latitude)))


def _proj(kind: str, given: dict[str, str]) -> pyproj.Proj:
    common: dict[str, Any] = {
        "lat_0": float(given["LatOrig"]),
        "lon_0": float(given["LongOrig"]),
        "units": "km",
    }
    common["ellps"] = _ELLIPSOIDS[given["RefEllipsoid"]]
    if kind == "LAMBERT":
        first, second = float(given["FirstStdParal"]), float(given["SecondStdParal"])
        return pyproj.Proj(proj="lcc", lat_1=first, lat_2=second, **common)
    if kind == "TRANS_MERC":
        easting = float(given.get("FalseEasting", 5e5)) * int(given.get("UseFalseEasting", 0))
        return pyproj.Proj(
            proj="tmerc", x_0=easting, k=float(given.get("ScaleFactor", 1)), **common
        )
    # NonLinLoc's azimuthal projection is spherical, with the equatorial radius.
    radius = pyproj.Geod(ellps=common.pop("ellps")).a
    return pyproj.Proj(proj="aeqd", R=radius, **common)


def _projection(header: _Header) -> tuple[Projection, tuple[float, float]]:
    kind, *words = header.transform or ("NONE",)
    if kind == "NONE":
        cause = "has no map transform, so the stations must give east_m and north_m in its frame"
        raise InputError(cause, header.path)
    if kind not in ("SIMPLE", "SDC", "LAMBERT", "TRANS_MERC", "AZIMUTHAL_EQUIDIST"):
        raise InputError(f"the {kind} transform is not supported", header.path)
    given = dict(zip(words[::2], words[1::2], strict=False))
    try:
        north, east = float(given["LatOrig"]), float(given["LongOrig"])
        turn = np.exp(-1j * np.radians(float(given["RotCW"])))
        proj = None if kind in ("SIMPLE", "SDC") else _proj(kind, given)
    except (KeyError, ValueError, pyproj.exceptions.CRSError) as error:
        raise InputError(f"the {kind} transform lacks or cannot use {error}", header.path) from None

    def project(latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = (longitude - east + 180) % 360 - 180, latitude - north
        if proj is not None:
            x, y = proj(longitude, latitude)
        elif kind == "SIMPLE":
            x, y = (
                x * _SIMPLE_KM_PER_DEGREE * np.cos(np.radians(latitude)),
                y * _SIMPLE_KM_PER_DEGREE,
            )
        else:
            across, along = _short_distance_scales(north)
            x, y = x * across * np.cos(_geocentric((latitude + north) / 2)), y * along
        turned = (x + 1j * y) * turn
        return turned.real, turned.imag

    return project, (north, east)


def _grid(headers: list[_Header], local_origin: LocalOrigin) -> Grid:
    first = headers[0]
    for header in headers:
        if (header[1:4], header.transform) != (first[1:4], first.transform):
            raise InputError(f"is not on the same grid as {first.path.name}", header.path)
    if first.kind == "TIME2D":
        if "GLOBAL" in first.transform:
            raise InputError(
                "the GLOBAL transform is not supported; use ak135 or tables", first.path
            )
        origin, shape = (0.0, 0.0, first.origin[2]), (1, *first.shape[1:])
        return Grid(origin, first.spacing, shape, local_projection((0, 0)), (0, 0))
    if first.shape[0] < 3:
        cause = "holds a 1-D model; give its layers, or the time grids made from it"
        raise InputError(cause, first.path)
    placed = (
        _projection(first) if local_origin is None else (local_projection(local_origin), (0, 0))
    )
    return Grid(first.origin, first.spacing, first.shape, *placed)


def _cell_velocities(header: _Header) -> np.ndarray:
    if header.kind not in _TO_VELOCITY:
        raise InputError(f"is a {header.kind} grid, not one of velocity or time", header.path, 1)
    factor, power = _TO_VELOCITY[header.kind]
    values = _read_values(header)[:-1, :-1, :-1].astype(float)
    # A zero stands for no velocity, as that of S in water.
    powers = np.power(values, power, out=np.zeros_like(values), where=values > 0)
    return powers * (header.spacing[0] if header.kind == "SLOW_LEN" else factor)


def _velocity_model(grid: Grid, headers: list[_Header], name: str) -> VolumeModel:
    by_wave = {header.path.name.split(".")[-3]: header for header in headers}
    if "P" not in by_wave:
        raise InputError("has no grid of P velocities", name)
    cells = {wave: _cell_velocities(header) for wave, header in by_wave.items()}
    rock, floor_km, water_vp = drain(cells, grid.origin[2] + grid.axes()[2][:-1], name)
    waves = {wave: _node_velocities(rock[wave], header) for wave, header in by_wave.items()}
    ground_km = None if floor_km is None else np.pad(floor_km, (0, 1), mode="edge")
    return VolumeModel(grid, waves, ground_km=ground_km, water_vp=water_vp, name=name)


def _node_velocities(cells: np.ndarray, header: _Header) -> np.ndarray:
    if not (cells > 0).all():
        raise InputError("holds values that are not positive", header.path.with_suffix(".buf"))
    slowness = 1 / cells
    # A value fills the cell that starts at its node, so a node takes the mean of those around it.
    for axis in range(3):
        slowness = np.moveaxis(slowness, axis, 0)
        padded = np.concatenate([slowness[:1], slowness, slowness[-1:]])
        slowness = np.moveaxis((padded[1:] + padded[:-1]) / 2, 0, axis)
    return 1 / slowness


def find_headers(path: Path) -> list[Path]:
    """The headers of the set that a file, or a root such as `time/layer`, belongs to."""
    for pattern, ending in ((_TIME_NAME, ".*.*.time.hdr"), (_VELOCITY_NAME, ".[PS].mod.hdr")):
        member = pattern.fullmatch(path.name)
        if member or not path.is_file():
            root = member["root"] if member else path.name.rstrip(".")
            found = sorted(path.parent.glob(glob.escape(root) + ending))
            found = [
                file
                for file in found
                if (name := pattern.fullmatch(file.name)) and name["root"] == root
            ]
            if found:
                return found
    return []


def read_grids(path: Path, local_origin: LocalOrigin) -> TravelTimeModel:
    """A model from `ROOT.PHASE.STATION.time` grids or, failing those, `ROOT.P.mod` and `.S.mod`.

    Stations in local metres are taken to be in the grid's own x and y.
    """
    headers = [_read_header(file) for file in find_headers(path)]
    grid, name = _grid(headers, local_origin), str(path)
    if _VELOCITY_NAME.fullmatch(headers[0].path.name):
        return _velocity_model(grid, headers, name)
    grids = {}
    for header in headers:
        if header.kind != headers[0].kind or header.kind not in ("TIME", "TIME2D"):
            raise InputError(
                f"is a {header.kind} grid; all must be TIME, or all TIME2D", header.path, 1
            )
        member, buffer = _TIME_NAME.fullmatch(header.path.name), header.path.with_suffix(".buf")
        if member is None or not buffer.is_file():
            raise InputError("is missing", buffer)
        place = (header.station - grid.origin) * ([0, 0, 1] if header.kind == "TIME2D" else 1)
        status = buffer.stat()
        identity = f"{buffer.resolve()} {status.st_size} {status.st_mtime_ns}"
        grids[member["phase"], member["station"]] = TimeGrid(
            place, partial(_read_times, header), identity
        )
    return (TimeSectionModel if headers[0].kind == "TIME2D" else TimeGridModel)(
        grid, grids, name=name
    )
