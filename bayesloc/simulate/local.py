"""An earthquake sequence on faults under a local network, in a random 3-D crust with hills."""

import numpy as np
import pandas as pd
import pyproj
from scipy.ndimage import map_coordinates

from bayesloc.simulate import media, readings, simulation
from bayesloc.simulate.simulation import Simulation
from bayesloc.traveltime.layered import LayeredModel

# The medium spans this far each side of the centre, and these depths, in km.
_HALF_WIDTH_KM, _TOP_KM, _BOTTOM_KM = 40.0, -2.0, 22.0
_LAYER_TOPS_KM = np.array([-2.0, 0, 1, 2, 3, 4.5, 6, 8, 11, 15, 20])
_VP_VS = 1.73
_ERRORS = readings.Errors(
    pick_sd_s=0.025, lateness_s=(0.3, 1.0), correlation_sd_s=0.003, period_s=0.1
)


def _background_vp(depth_km: np.ndarray) -> np.ndarray:
    below = depth_km - _TOP_KM
    return 5.85 + 0.025 * below - 2.0 * np.exp(-below / 3.5)


def _faults(random: np.random.Generator, count: int) -> np.ndarray:
    """East, north and depth in km: a main fault 50 km long, six that cross it, and a scatter."""
    main = random.uniform(0, 180)
    fault = random.choice(7, count, p=[0.52] + [0.08] * 6)
    strike = np.append(main, main + random.uniform(40, 140, 6))[fault]
    dip = random.uniform(60, 90, 7)[fault]
    along_main = np.append(0, random.uniform(-20, 20, 6))[fault]
    length = np.append(50, random.uniform(6, 14, 6))[fault]
    axes = simulation.plane_axes(strike, dip)
    depth = 1.5 + 12.5 * random.beta(2.5, 2.5, count)
    scattered = random.random(count) < 0.08
    offsets = [
        length * random.uniform(-0.5, 0.5, count),
        (depth - 8) / np.sin(np.radians(dip)),
        random.normal(0, np.where(scattered, 2.5, 0.05)),
    ]
    places = (
        np.einsum("an,anc->nc", offsets, axes)
        + along_main[:, None] * simulation.plane_axes(main, 90)[0]
    )
    places[:, 2] = depth
    return places


def _spread_out(random: np.random.Generator, count: int) -> np.ndarray:
    """East and north of stations, each the loneliest of a few tries, as in a planned network."""
    places = random.uniform(-5, 5, (1, 2))
    while len(places) < count:
        tries = random.uniform(-0.92, 0.92, (4, 2)) * _HALF_WIDTH_KM * random.uniform(0.5, 1)
        room = np.linalg.norm(tries[:, None] - places, axis=2).min(axis=1)
        places = np.vstack([places, tries[room.argmax()]])
    return places


def simulate_local(
    *,
    seed: int,
    n_events: int = 1000,
    n_stations: int = 28,
    outlier_share: float = 0.02,
    heterogeneity: float = 0.04,
    correlation_km: tuple[float, float] = (8.0, 3.0),
    spacing_km: float = 0.8,
    latitude: float = 36.0,
    longitude: float = -117.5,
) -> Simulation:
    """A sequence made in 3-D, with the layered model that averages the medium.

    Each event is picked at a little over half of its stations and waves, the nearer ones first.
    Velocities vary by `heterogeneity` over about `correlation_km` sideways and in depth.
    """
    simulation.check_options(
        {"events": (n_events, 1), "stations": (n_stations, 4)},
        {"outliers": outlier_share},
        heterogeneity,
    )
    # Separate streams, so that a seed's medium does not depend on the number of events.
    random, ground_random, medium_random = np.random.default_rng(seed).spawn(3)
    corner = np.array([-_HALF_WIDTH_KM, -_HALF_WIDTH_KM, _TOP_KM])
    far_corner = np.array([_HALF_WIDTH_KM, _HALF_WIDTH_KM, _BOTTOM_KM])
    shape = (np.ceil((far_corner - corner) / spacing_km).astype(int) + 1).tolist()
    hills = media.von_karman(ground_random, shape[:2], [15 / spacing_km] * 2, hurst=0.8)
    sites = _spread_out(ground_random, n_stations)
    height = 0.8 + 0.35 * map_coordinates(hills, (sites - corner[:2]).T / spacing_km, order=1)
    sensors = np.column_stack([sites, -np.round(np.clip(height, 0, -_TOP_KM), 3)])
    sources = _faults(random, n_events)

    vp = _background_vp(_TOP_KM + spacing_km * np.arange(shape[2]))
    lengths_km = (correlation_km[0], *correlation_km)
    medium = (np.array([vp, vp / _VP_VS]), heterogeneity, lengths_km, shape, spacing_km)
    times = media.first_arrivals(medium_random, *medium, sources - corner, sensors - corner)

    to_degrees = pyproj.Proj(
        proj="aeqd", lat_0=latitude, lon_0=longitude, ellps="WGS84", units="km"
    )

    def degrees(places: np.ndarray) -> dict[str, np.ndarray]:
        east, north = to_degrees(places[:, 0], places[:, 1], inverse=True)
        return {"latitude": north, "longitude": east}

    stations = pd.DataFrame(
        {
            "station": simulation.names("ST", n_stations),
            **degrees(sensors),
            "elevation_m": np.round(-1000 * sensors[:, 2]),
        }
    )
    origin = simulation.origin_seconds(random, n_events)
    truth = simulation.truth_frame(degrees(sources), sources[:, 2], origin)

    # Larger events reach more stations, and S is lost sooner than P.
    faintness = (
        np.log(times[:, :, :1] + 1) + np.array([0, 0.25]) + random.normal(0, 0.45, times.shape)
    )
    rank = faintness.reshape(n_events, -1).argsort().argsort().reshape(times.shape)
    share = 0.25 + 0.7 * random.beta(2, 3, n_events)
    picked = rank < np.maximum(2 * n_stations * share, 6)[:, None, None]
    observed = (
        random,
        truth,
        stations,
        origin[:, None, None] + times,
        picked,
        _ERRORS,
        outlier_share,
    )
    picks, true_phase = readings.make_picks(*observed)
    differential = readings.make_differential(*observed, sources, reach_km=2.0)

    middles = (_LAYER_TOPS_KM + np.append(_LAYER_TOPS_KM[1:], _BOTTOM_KM)) / 2
    velocity = pd.DataFrame({"depth_km": _LAYER_TOPS_KM, "vp": _background_vp(middles)})
    velocity = velocity.assign(vs=velocity["vp"] / _VP_VS).round(3)
    model = LayeredModel(velocity["depth_km"], velocity["vp"], velocity["vs"])
    return Simulation(picks, stations, truth, true_phase, model, differential, velocity)
