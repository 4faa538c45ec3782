"""Microseismicity in a stimulated reservoir 500 m across, recorded on borehole strings."""

import numpy as np
import pandas as pd

from bayesloc.exceptions import InputError
from bayesloc.simulate import media, readings, simulation
from bayesloc.simulate.simulation import Simulation
from bayesloc.traveltime.layered import LayeredModel

CENTRE_DEPTH_KM = 2.0
_HALF_WIDTH_KM = 0.3
_WELLS = 4
_VELOCITY = {"depth_km": 0.0, "vp": 4.9, "vs": 2.85, "vp_gradient": 0.4, "vs_gradient": 0.23}
_ERRORS = readings.Errors(
    pick_sd_s=0.0004, lateness_s=(0.004, 0.02), correlation_sd_s=0.00006, period_s=0.002
)


def _strings(random: np.random.Generator, count: int) -> np.ndarray:
    """Sensors in km east, north and down from the centre, in slightly deviated wells around it."""
    well, level = np.arange(count) % _WELLS, np.arange(count) // _WELLS
    azimuth = 2 * np.pi * (np.arange(_WELLS) + random.uniform(0, 0.5, _WELLS)) / _WELLS
    heads = random.uniform(0.18, 0.25, _WELLS) * np.array([np.sin(azimuth), np.cos(azimuth)])
    down = 0.35 * level / max(level.max(), 1) + random.uniform(-0.25, -0.12, _WELLS)[well]
    sideways = heads[:, well] + random.uniform(-0.1, 0.1, (2, _WELLS))[:, well] * down
    return np.round(np.column_stack([*sideways, down]), 5)


def simulate_reservoir(
    *,
    seed: int,
    n_events: int = 300,
    n_stations: int = 32,
    outlier_share: float = 0.02,
    heterogeneity: float = 0.005,
    thickness_m: float = 0.0,
    strike_deg: float = 40.0,
    dip_deg: float = 70.0,
    pick_sd_s: float = _ERRORS.pick_sd_s,
    spacing_km: float = 0.015,
) -> Simulation:
    """Events on a disc 300 m across at 2 km depth, in local metres.

    `thickness_m` is the standard deviation of their distance from the disc: zero plants a plane,
    and more a cloud. With one seed, the two differ in nothing else.
    """
    simulation.check_options(
        {"events": (n_events, 1), "stations": (n_stations, _WELLS)},
        {"outliers": outlier_share},
        heterogeneity,
    )
    if not 0 <= thickness_m <= 50:
        raise InputError(f"the thickness must be from 0 to 50 m, not {thickness_m:g}")
    random, well_random, medium_random = np.random.default_rng(seed).spawn(3)
    sensors = _strings(well_random, n_stations)
    radius, angle = 0.15 * np.sqrt(random.random(n_events)), random.uniform(0, 2 * np.pi, n_events)
    across = thickness_m / 1000 * random.standard_normal(n_events)
    offsets = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), across])
    sources = offsets @ simulation.plane_axes(strike_deg, dip_deg)

    velocity = pd.DataFrame([_VELOCITY])
    gradients = {name: velocity[name] for name in ("vp_gradient", "vs_gradient")}
    model = LayeredModel(velocity["depth_km"], velocity["vp"], velocity["vs"], **gradients)
    count = int(np.ceil(2 * _HALF_WIDTH_KM / spacing_km)) + 1
    depths = CENTRE_DEPTH_KM - _HALF_WIDTH_KM + spacing_km * np.arange(count)
    background = np.array([model.velocity(wave, depths) for wave in "PS"])
    medium = (background, heterogeneity, (0.1, 0.1, 0.04), (count,) * 3, spacing_km)
    times = media.first_arrivals(
        medium_random, *medium, sources + _HALF_WIDTH_KM, sensors + _HALF_WIDTH_KM
    )

    def metres(places: np.ndarray) -> dict[str, np.ndarray]:
        return {"east_m": 1000 * places[:, 0], "north_m": 1000 * places[:, 1]}

    stations = pd.DataFrame(
        {
            "station": [f"W{n % _WELLS + 1}-{n // _WELLS + 1:02d}" for n in range(n_stations)],
            **metres(sensors),
            "elevation_m": 0.0,
            "sensor_depth_m": 1000 * (CENTRE_DEPTH_KM + sensors[:, 2]),
        }
    )
    origin = simulation.origin_seconds(random, n_events)
    truth = simulation.truth_frame(metres(sources), CENTRE_DEPTH_KM + sources[:, 2], origin)
    picked = random.random(times.shape) < random.uniform(0.45, 0.9, (n_events, 1, 1))
    errors = _ERRORS._replace(pick_sd_s=pick_sd_s)
    observed = (
        random,
        truth,
        stations,
        origin[:, None, None] + times,
        picked,
        errors,
        outlier_share,
    )
    picks, true_phase = readings.make_picks(*observed)
    differential = readings.make_differential(*observed, sources, reach_km=0.06)
    return Simulation(picks, stations, truth, true_phase, model, differential, velocity)
