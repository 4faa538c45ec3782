"""What `bayesloc tables` does: single travel times, text tables, and the cache."""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.api.inputs import read_model
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.exceptions import InputError
from bayesloc.io.earth.locsat import write_table
from bayesloc.io.folders.folder import expanded
from bayesloc.traveltime import cache, spherical
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.layered import FLAT_RANGE_KM, LayeredModel
from bayesloc.traveltime.lookup import predict_gradient
from bayesloc.traveltime.model import HIGHEST_GROUND_KM, Tables, TravelTimeModel
from bayesloc.traveltime.naming import table_phase
from bayesloc.traveltime.tabulated import NodeTable

_DEPTHS_KM = np.r_[0:40:2.5, 40:100:10, 100:701:25]
_DISTANCES_DEG = np.r_[0:50, 50:300:5, 300:3000:25, 3000:18001:50] / 100
_LOCAL_REACH_DEG, _LOCAL_BOTTOM_KM = 5.0, 100.0


def _one_dimensional(model: str, names: Sequence[str]) -> tuple[TravelTimeModel, dict[str, str]]:
    """The model, and the table for each phase name; all its phases if none is named."""
    nothing = pd.DataFrame()
    found = read_model(model, Bulletin(nothing, nothing, pd.DataFrame({"phase": names or ["S"]})))
    if not isinstance(found, spherical.SphericalModel | LayeredModel):
        raise InputError("has its own times for each station; this needs a 1-D model", model)
    tables = {name: table_phase(name, found) for name in names}
    found.require([name for name, table in tables.items() if table is None])
    if not names:
        return found, {phase: phase for phase in found.phases}
    return found, {name: str(table) for name, table in tables.items()}


def _along_equator(
    model: TravelTimeModel,
    phases: Sequence[str],
    distance_km: np.ndarray,
    deepest_km: float,
    elevation_m: float = 0.0,
) -> Tables:
    """Tables without ellipticity, for a source at 0°E and a station at each distance."""
    radius = geodesy.EARTH_RADIUS_KM if model.is_global else geodesy.EQUATORIAL_RADIUS_KM
    # Two more stations make a local model's tables wide and deep enough.
    longitude = np.degrees(np.append(distance_km, [0.0, max(deepest_km, 1.0)]) / radius)
    stations = pd.DataFrame({"latitude": 0.0, "longitude": longitude, "elevation_m": elevation_m})
    tables = model.tables(stations, phases)
    return tables._replace(ellipticity=tables.ellipticity[:0])


def _predict(tables: Tables, depth_km: float) -> tuple[np.ndarray, np.ndarray]:
    """Times shaped (distance, phase), and their gradients."""
    shape = (len(tables.sites) - 2, tables.slab.shape[1])
    site, phase = np.indices(shape, np.int32).reshape(2, -1)
    (time, distance), gradient = np.empty((2, len(site))), np.empty((len(site), 3))
    source = (geodesy.charts_at(0, 0), 0.0, 0.0, float(depth_km))
    predict_gradient(tables, *source, site, phase, 0, len(site), time, distance, gradient)
    return time.reshape(shape), gradient.reshape(*shape, 3)


def arrivals(
    model: str, names: Sequence[str], distance_km: float, depth_km: float, elevation_m: float
) -> pd.DataFrame:
    """Each phase's time and derivatives, earliest first; NaN where it does not exist."""
    found, phases = _one_dimensional(model, names)
    farthest = spherical.ANTIPODE_KM if found.is_global else FLAT_RANGE_KM
    if not 0 <= distance_km <= farthest * (1 + 1e-12):
        raise InputError(f"the distance must be from 0 to {farthest:.0f} km", model)
    if not (HIGHEST_GROUND_KM <= depth_km <= 800 and abs(elevation_m) <= 12000):
        raise InputError("the depth must be from -9 to 800 km, and the elevation within 12,000 m")
    tables = _along_equator(
        found, list(phases.values()), np.array([distance_km]), abs(depth_km) * 2, elevation_m
    )
    (time,), (gradient,) = _predict(tables, depth_km)
    # The chart's kilometres are those of a sphere, a little shorter than the equator's.
    scale = 1 if found.is_global else geodesy.EARTH_RADIUS_KM / geodesy.EQUATORIAL_RADIUS_KM
    columns = {
        "time_s": time,
        "slowness_s_km": 0.0 - scale * gradient[:, 1],
        "by_depth_s_km": gradient[:, 2],
    }
    return pd.DataFrame({"phase": list(phases), **columns}).sort_values("time_s", kind="stable")


def export(model: str, names: Sequence[str], prefix: str, overwrite: bool) -> list[Path]:
    """Write LLNL text tables named `prefix` + phase and, for a global model, `ec_` ones beside."""
    # Slow to import, and of no use to `tables time`.
    from bayesloc.api.staging import Output, staged

    found, phases = _one_dimensional(model, names)
    if not prefix.endswith((".", "/")):
        prefix += "."
    folder, stem = os.path.split(prefix)
    files = {name: stem + name.replace("/", "") for name in phases}
    starts = ("", "ec_") if isinstance(found, spherical.SphericalModel) else ("",)
    # One for each phase, so that exporting a phase again leaves the others.
    outputs = [
        Output("tables export", [start + file for start in starts], is_input=True)
        for file in dict.fromkeys(files.values())
    ]
    with staged(folder or ".", overwrite, *outputs) as scratch:
        written = _write_tables(found, phases, {name: scratch / files[name] for name in files})
    return [expanded(folder) / path.name for path in written]


def _write_tables(
    found: TravelTimeModel, phases: dict[str, str], paths: dict[str, Path]
) -> list[Path]:
    depths, degrees = _DEPTHS_KM, _DISTANCES_DEG
    if not found.is_global:
        depths = np.union1d(np.r_[0:10:0.5], depths[depths <= _LOCAL_BOTTOM_KM])
        degrees = degrees[degrees <= _LOCAL_REACH_DEG]
    tables = _along_equator(found, list(phases.values()), degrees * geodesy.KM_PER_DEGREE, 100.0)
    times = np.array([_predict(tables, depth)[0] for depth in depths])
    written = []
    for column, (name, path) in enumerate(paths.items()):
        exists = np.isfinite(times[:, :, column])
        rows, nodes = (
            slice(np.argmax(any_), len(any_) - np.argmax(any_[::-1]))
            for any_ in (exists.any(axis=1), exists.any(axis=0))
        )
        table = NodeTable(depths[rows], degrees[nodes], times[rows, nodes, column])
        write_table(path, f"{found.name} travel times of {name}", table)
        written.append(path)
        if isinstance(found, spherical.SphericalModel):
            terms = found.phase_tables([phases[name]])[0].ellipticity[:, :-1]
            if terms.any():
                distances = spherical.ELLIPTICITY_DISTANCES_KM[:-1] / geodesy.KM_PER_DEGREE
                written.append(path.with_name(f"ec_{path.name}"))
                table = NodeTable(spherical.ELLIPTICITY_DEPTHS_KM, distances, terms)
                write_table(written[-1], f"{found.name} ellipticity coefficients of {name}", table)
    return written


def build(model: str, names: Sequence[str]) -> list[str]:
    """Fill the cache for a whole-Earth model; gives the tables it now holds."""
    found, phases = _one_dimensional(model, names)
    if not isinstance(found, EarthModel):
        raise InputError("only ak135, iasp91, .tvel and .nd models are built ahead of a run", model)
    wanted = list(dict.fromkeys([*phases.values(), *([] if names else ["P1", "S1"])]))
    found.phase_tables(wanted)
    return wanted


def cached(clear: bool) -> tuple[Path, dict[str, int]]:
    """The cache's folder and the bytes in each entry, which are deleted if `clear`."""
    folder = cache.tables_folder()
    # BAYESLOC_CACHE may name a folder in which the user keeps tables too.
    named = (entry for entry in folder.glob("*") if re.search(r"-v\d+-[0-9a-f]{16}$", entry.name))
    entries = sorted(entry for entry in named if entry.is_dir())
    sizes = {entry.name: sum(file.stat().st_size for file in entry.iterdir()) for entry in entries}
    for entry in entries if clear else ():
        shutil.rmtree(entry)
    return folder, sizes
