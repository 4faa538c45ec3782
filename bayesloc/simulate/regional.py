"""A cluster of shallow events seen by a regional network, with the faults of a real bulletin."""

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.simulate import simulation
from bayesloc.simulate.simulation import Simulation
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.query import travel_times

# Neighbours in this list are the ones an analyst confuses.
_PHASES = ("Pn", "Pg", "Sn", "Sg")
_PICK_SD_S = np.array([0.1, 0.15, 0.35, 0.4])
_PATH_SD_S = np.array([0.2, 0.2, 0.35, 0.35])
_PICKED_SHARE = np.array([0.85, 0.7, 0.35, 0.45])
# Head waves are picked only where they stand clear of the direct wave.
_NEAREST_KM = np.array([180.0, 0.0, 180.0, 0.0])
_FARTHEST_KM = np.array([np.inf, 500.0, np.inf, 500.0])


def simulate_regional(
    *,
    seed: int,
    n_events: int = 40,
    n_stations: int = 24,
    outlier_share: float = 0.05,
    mislabel_share: float = 0.03,
    latitude: float = 39.0,
    longitude: float = 28.0,
) -> Simulation:
    """Events within about 30 km of a centre, and stations 25 to 700 km from it.

    Times are ak135's, plus errors that the locator is not told: a velocity error for each phase,
    a delay for each station and for each station and phase, and noise whose size varies by
    station and event. Outliers are 3 to 30 s off, mostly late.
    """
    simulation.check_options(
        {"events": (n_events, 1), "stations": (n_stations, 4)},
        {"outliers": outlier_share, "wrong labels": mislabel_share},
    )
    random, chart = np.random.default_rng(seed), geodesy.charts_at(latitude, longitude)
    azimuth = 2 * np.pi * (np.arange(n_stations) + random.random(n_stations)) / n_stations
    radius = 25 + 675 * random.permutation(np.linspace(0, 1, n_stations)) ** 1.5
    stations = pd.DataFrame(
        {
            "station": simulation.names("ST", n_stations),
            **simulation.geographic(chart, radius * np.cos(azimuth), radius * np.sin(azimuth)),
            "elevation_m": np.round(random.uniform(50, 1800, n_stations)),
        }
    )
    origin = simulation.origin_seconds(random, n_events)
    epicentres = simulation.geographic(chart, *random.normal(0, 12, (2, n_events)))
    truth = simulation.truth_frame(epicentres, random.uniform(2, 16, n_events), origin)
    model = EarthModel("ak135")
    time, distance = travel_times(
        model, stations, _PHASES, truth["latitude"], truth["longitude"], truth["depth_km"]
    )
    distance = distance[:, :, None]
    picked = (random.random(time.shape) < _PICKED_SHARE) & np.isfinite(time)
    picked &= (distance >= _NEAREST_KM) & (distance <= _FARTHEST_KM)

    time *= 1 + random.normal(0, 0.005, len(_PHASES))
    time += random.normal(0, 0.1, (n_stations, 1))
    time += random.normal(0, _PATH_SD_S, time.shape[1:]) * np.sqrt(radius / 300)[:, None]
    quality = random.lognormal(0, 0.3, (n_events, 1, 1)) * random.lognormal(0, 0.3, (n_stations, 1))
    time += random.normal(0, _PICK_SD_S * quality)

    event, site, phase = np.nonzero(picked)
    outlier = random.random(len(event)) < outlier_share
    blunder = random.uniform(3, 30, len(event)) * random.choice([-1, 1, 1, 1], len(event))
    seconds = np.round(origin[event] + time[picked] + outlier * blunder, 3)
    given = phase ^ (random.random(len(event)) < mislabel_share)
    labels = np.array(_PHASES)
    picks = simulation.pick_frame(truth, stations, event, site, labels[given], seconds)
    return Simulation(picks, stations, truth, np.where(outlier, "", labels[phase]), model)
