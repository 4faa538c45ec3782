"""Velocity volumes in netCDF: `vp` and `vs` by depth and either degrees or metres."""

from pathlib import Path

import numpy as np
import pyproj
import xarray as xr
from scipy.interpolate import make_interp_spline
from scipy.ndimage import map_coordinates

from bayesloc.bulletin.positions import LocalOrigin
from bayesloc.exceptions import InputError
from bayesloc.traveltime.grid import Grid, Projection, local_projection
from bayesloc.traveltime.volume import VolumeModel
from bayesloc.traveltime.water import drain

_ALIASES = {"lat": "latitude", "lon": "longitude", "depth": "depth_km"}
_METRES = ("m", "meter", "meters", "metre", "metres", "m/s", "m s-1", "m.s-1")
# Coarser volumes are refined to about this many nodes, which fast marching crosses in a second.
_NODES = 400_000


def _load(path: Path) -> xr.Dataset:
    try:
        data = xr.load_dataset(path, decode_times=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read as netCDF ({error})", path) from error
    names = {name: str(name).lower() for name in data.variables}
    return data.rename({old: _ALIASES.get(name, name) for old, name in names.items()})


def _in_kilometres(variable: xr.DataArray) -> np.ndarray:
    in_metres = str(variable.attrs.get("units", "")).lower() in _METRES
    return variable.to_numpy().astype(float) / (1000 if in_metres else 1)


def _fill_air(values: np.ndarray, name: str, path: Path) -> np.ndarray:
    """Missing values above the ground take the velocity below them."""
    rock = np.isfinite(values)
    first = rock.argmax(axis=2)[:, :, None]
    values = np.where(
        np.arange(values.shape[2]) < first, np.take_along_axis(values, first, 2), values
    )
    if not np.isfinite(values).all():
        raise InputError(f"{name} has missing values below the ground", path)
    return values


def _projection(crs: pyproj.CRS) -> Projection:
    transformer = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)

    def project(latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = transformer.transform(longitude, latitude)
        return np.divide(x, 1000), np.divide(y, 1000)

    return project


def _even_axes(axes: list[np.ndarray]) -> list[np.ndarray]:
    """Evenly spaced axes over the same spans, which keep the given nodes if those are even."""
    target = (np.prod([np.ptp(axis) for axis in axes]) / _NODES) ** (1 / 3)
    even = []
    for axis in axes:
        steps = np.diff(axis)
        if np.ptp(steps) < 1e-3 * steps[0]:
            count = len(steps) * max(round(steps[0] / target), 1)
        else:
            count = int(np.ceil(np.ptp(axis) / np.clip(steps.min(), target / 2, target)))
        even.append(np.linspace(axis[0], axis[-1], count + 1))
    return even


def _inner_box(proj: pyproj.Proj, longitude: np.ndarray, latitude: np.ndarray) -> list[np.ndarray]:
    """x and y axes, in km, of the largest upright box inside a box of degrees."""
    x, y = np.divide(proj(*np.meshgrid(longitude, latitude, indexing="ij")), 1000)
    return [
        np.linspace(x[0].max(), x[-1].min(), len(longitude)),
        np.linspace(y[:, 0].max(), y[:, -1].min(), len(latitude)),
    ]


def _metre_frame(
    data: xr.Dataset, middle_m: list[float], local_origin: LocalOrigin, path: Path
) -> tuple[Projection, tuple[float, float]]:
    if local_origin is not None:
        return local_projection(local_origin), (0.0, 0.0)
    if "crs" not in data.attrs:
        cause = "is in metres but the stations are in degrees; give it a crs attribute (EPSG:32611)"
        raise InputError(cause, path)
    try:
        crs = pyproj.CRS(data.attrs["crs"])
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"has a crs that is not understood ({error})", path) from error
    if crs.axis_info[0].unit_name != "metre":
        raise InputError("has a crs that is not in metres", path)
    near = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(
        middle_m[0], middle_m[1]
    )
    return _projection(crs), (near[1], near[0])


def read_volume(path: Path, local_origin: LocalOrigin) -> VolumeModel:
    """A model whose velocities vary linearly between the file's nodes."""
    data = _load(path)
    geographic = "latitude" in data.dims
    names = (*(("longitude", "latitude") if geographic else ("east_m", "north_m")), "depth_km")
    for name in ("vp", *(["vs"] if "vs" in data else [])):
        if name not in data or set(data[name].dims) != set(names) or set(names) - set(data.coords):
            cause = "depth, and either latitude and longitude or east_m and north_m"
            raise InputError(f"needs a variable {name} whose coordinates are {cause}", path)
    if geographic:
        if local_origin is not None:
            raise InputError("is in degrees, but the stations are in metres", path)
        data = data.assign_coords(longitude=np.unwrap(data["longitude"].to_numpy(), period=360))
    data = data.sortby(list(names)).transpose(*names, ...)
    axes = [data[name].to_numpy().astype(float) for name in names[:2]] + [
        _in_kilometres(data["depth_km"])
    ]
    for name, axis in zip(names, axes, strict=True):
        if len(axis) < 2 or not (np.diff(axis) > 0).all():
            raise InputError(f"{name} needs two or more values, all different", path)
    waves = {
        wave: _in_kilometres(data[name])
        for wave, name in (("P", "vp"), ("S", "vs"))
        if name in data
    }
    # Before any interpolation, which would mix water and rock.
    rock, ground, water_vp = drain(waves, axes[2], str(path))
    if "elevation_m" in data:
        if data["elevation_m"].dims != names[:2] or data["elevation_m"].isnull().any():
            raise InputError(f"elevation_m needs a value at every {names[0]} and {names[1]}", path)
        ground = data["elevation_m"].to_numpy() / -1000
    elif ground is None and np.isnan(waves["P"]).any():
        ground = axes[2][np.isfinite(waves["P"]).argmax(axis=2)]
    waves = {wave: _fill_air(values, f"v{wave.lower()}", path) for wave, values in rock.items()}

    middle = [(axis[0] + axis[-1]) / 2 for axis in axes[:2]]
    if geographic:
        proj = pyproj.Proj(proj="aeqd", lon_0=middle[0], lat_0=middle[1], ellps="WGS84")
        project, near = _projection(proj.crs), (middle[1], middle[0])
        box = _inner_box(proj, *axes[:2])
        if not all(axis[-1] > axis[0] for axis in box):
            raise InputError("covers too much of the globe for a flat grid", path)
        even = _even_axes([*box, axes[2]])
        x, y = np.meshgrid(1000 * even[0], 1000 * even[1], indexing="ij")
        east, north = proj(x, y, inverse=True)
        columns = [(east - middle[0] + 180) % 360 - 180 + middle[0], north]
    else:
        project, near = _metre_frame(data, middle, local_origin, path)
        even = _even_axes([axes[0] / 1000, axes[1] / 1000, axes[2]])
        columns = list(np.meshgrid(1000 * even[0], 1000 * even[1], indexing="ij"))
    index = [
        np.interp(at, axis, np.arange(len(axis))) for at, axis in zip(columns, axes, strict=False)
    ]

    def across(plane: np.ndarray) -> np.ndarray:
        return map_coordinates(plane, index, order=1, mode="nearest")

    for wave, values in waves.items():
        planes = np.stack([across(plane) for plane in np.moveaxis(values, 2, 0)], axis=2)
        waves[wave] = make_interp_spline(axes[2], planes, 1, axis=2)(even[2])
    origin, spacing = (
        tuple(float(f(axis)) for axis in even) for f in (np.min, lambda a: a[1] - a[0])
    )
    grid = Grid(origin, spacing, waves["P"].shape, project, near)
    ground_km = None if ground is None else across(ground)
    return VolumeModel(grid, waves, ground_km=ground_km, water_vp=water_vp, name=str(path))
