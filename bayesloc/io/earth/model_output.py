"""Writes a layered model and station delays for VELEST and NonLinLoc."""

import logging
import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesloc.bulletin.table import some_of
from bayesloc.exceptions import InputError
from bayesloc.io.bulletins import export
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.model import sensor_depth_km

_LARGEST_STEP = 0.04  # of the speed, between the uniform layers that stand for a gradient
_MOST_VELEST_LAYERS, _MOST_VELEST_STATIONS, _VELEST_CODE_WIDTHS = 100, 999, (4, 8)
_DENSITY = 2.7  # NonLinLoc asks for one, and travel times do not depend on it
_PROBES = 100

logger = logging.getLogger("bayesloc")


def _top_km(model: LayeredModel, stations: pd.DataFrame) -> float:
    """Both programs need a model that begins above every sensor."""
    highest_km = sensor_depth_km(stations).min()
    if model.depth_km[0] < highest_km:
        return model.depth_km[0]
    return math.floor(10 * highest_km - 0.5) / 10


def _mean_slowness(
    model: LayeredModel, wave: str, upper_km: np.ndarray, lower_km: np.ndarray
) -> np.ndarray:
    shares = (np.arange(_PROBES) + 0.5) / _PROBES
    probes_km = upper_km[:, None] + (lower_km - upper_km)[:, None] * shares
    return np.mean(1 / model.velocity(wave, probes_km), axis=1)


def _velest_layers(model: LayeredModel, stations: pd.DataFrame) -> LayeredModel:
    """Uniform layers, each with the vertical travel time of the rock that it stands for."""
    cuts_km = [model.depth_km[-1]]
    for top, bottom in pairwise(model.depth_km):
        inside_km = top + (bottom - top) * np.array([1e-6, 1 - 1e-6])
        change = max(np.ptp(np.log(model.velocity(wave, inside_km))) for wave in "PS")
        cuts_km += np.linspace(top, bottom, 1 + int(change / _LARGEST_STEP), False).tolist()
    # VELEST lets only the first layer begin above sea level.
    below_km = np.unique(np.unique(np.round(cuts_km, 2))[1:].clip(0)) + 0.0
    tops_km = np.append(math.floor(round(100 * _top_km(model, stations), 6)) / 100, below_km)
    if len(tops_km) > _MOST_VELEST_LAYERS:
        raise InputError(f"the model needs {len(tops_km)} uniform layers, too many for VELEST")
    lower_km = np.append(below_km, max(tops_km[-1], model.depth_km[-1]) + 0.01)
    # What the first layer has above the highest sensor is air.
    upper_km = np.append(min(sensor_depth_km(stations).min(), lower_km[0] - 0.01), below_km)
    speeds = [1 / _mean_slowness(model, wave, upper_km, lower_km) for wave in "PS"]
    return LayeredModel(tops_km, *speeds)


def velest_model_lines(model: LayeredModel, stations: pd.DataFrame) -> Iterator[str]:
    layers = _velest_layers(model, stations)
    bottom_km = np.append(layers.depth_km, np.inf)[1]
    if (buried := sensor_depth_km(stations) > bottom_km).any():
        logger.warning(
            "VELEST takes every sensor to be in the first layer, which ends at %g km. These are "
            "deeper, and its times to them will be off: %s",
            *(bottom_km, some_of(stations["station"][buried].tolist())),
        )
    yield " Layered model from bayesloc\n"
    for speeds in (layers.vp, layers.vs):
        yield f"{len(speeds):3d}        vel,depth,vdamp,phase (f5.2,5x,f7.2,2x,f7.3,3x,a1)\n"
        for speed, top_km in zip(speeds, layers.depth_km, strict=True):
            yield f"{speed:5.2f}     {top_km:7.2f}  {1:7.3f}\n"


def _lost_in_first_layer_s(
    model: LayeredModel, stations: pd.DataFrame, sensor_km: np.ndarray
) -> np.ndarray:
    """The vertical time (sensor, wave) that VELEST's one uniform top layer leaves to the delays."""
    layers = _velest_layers(model, stations)
    lower_km = np.maximum(sensor_km, layers.depth_km[:2][-1])
    ends = (sensor_km, lower_km)
    lost = [_mean_slowness(model, w, *ends) - _mean_slowness(layers, w, *ends) for w in "PS"]
    return np.transpose(lost) * (lower_km - sensor_km)[:, None]


def velest_station_lines(
    model: LayeredModel, delays: pd.DataFrame, stations: pd.DataFrame
) -> Iterator[str]:
    """The station with most picks has the highest number, which makes it VELEST's reference."""
    if "latitude" not in stations:
        raise InputError("the run is in a local frame, but VELEST needs latitude and longitude")
    sites = stations.sort_values("n_picks", kind="stable").drop_duplicates("station", keep="last")
    if len(sites) > _MOST_VELEST_STATIONS:
        raise InputError(f"VELEST's station file cannot number {len(sites)} stations")
    table = delays.pivot(index="station", columns="phase", values="delay_s")
    table = table.reindex(index=sites["station"], columns=["P", "S"]).fillna(0.0).to_numpy()
    table = table + _lost_in_first_layer_s(model, stations, sensor_depth_km(sites))
    least, most = _VELEST_CODE_WIDTHS
    codes = export.plain_codes(sites[["station"]], "VELEST", least)["station"]
    width = min(max(least, *map(len, codes)), most)
    yield f"(a{width},f7.4,a1,1x,f8.4,a1,1x,i5,1x,i1,1x,i3,1x,f6.3,1x,f6.3)\n"
    rows = zip(codes, sites.itertuples(), sensor_depth_km(sites), table, strict=True)
    for number, (code, site, depth_km, (p_s, s_s)) in enumerate(rows, start=1):
        longitude = (site.longitude + 180) % 360 - 180
        yield (
            f"{export.word(code, 'station', width)}"
            f"{abs(site.latitude):7.4f}{'S' if site.latitude < 0 else 'N'} "
            f"{abs(longitude):8.4f}{'W' if longitude < 0 else 'E'} "
            f"{round(-1000 * depth_km):5d} 1 {number:3d} "
            f"{export.fixed(p_s, 6, 3)} {export.fixed(s_s, 6, 3)}\n"
        )
    yield "\n"


def nonlinloc_lines(
    model: LayeredModel | None, delays: pd.DataFrame, stations: pd.DataFrame
) -> Iterator[str]:
    """LAYER and LOCDELAY statements, for a control file to INCLUDE."""
    if model is not None:
        yield "# LAYER depth VpTop VpGrad VsTop VsGrad rhoTop rhoGrad\n"
        columns = [model.depth_km, model.vp, model.vp_gradient, model.vs, model.vs_gradient]
        rows = np.column_stack(columns).tolist()
        if (top_km := _top_km(model, stations)) < model.depth_km[0]:
            rows.insert(0, [top_km, model.vp[0], 0.0, model.vs[0], 0.0])
        for row in rows:
            yield f"LAYER {' '.join(f'{value:9.5f}' for value in row)} {_DENSITY} 0.0\n"
    yield "# LOCDELAY code phase numReadings delay\n"
    for row in export.plain_codes(delays, "NonLinLoc").itertuples():
        code, phase = export.word(row.station, "station"), export.word(row.phase, "phase")
        yield f"LOCDELAY {code:8} {phase:5} {row.n_picks:6d} {row.delay_s:10.6f}\n"
