"""Small bulletins for `locate`, and runs just long enough to judge them."""

import numpy as np
import pandas as pd

import bayesloc
from tests.scenes import Scene, scatter

SHORT = {"seed": 1, "chains": 2, "draws": 200, "warmup_sweeps": 200}


def network(n_events=6, n_stations=10, **options):
    """A ring of stations 30 km wide of a cluster, with one in its middle; P and S at each."""
    rng = np.random.default_rng(7)
    azimuth = np.linspace(0, 2 * np.pi, n_stations - 1, endpoint=False)
    ring = rng.uniform(18, 40, (n_stations - 1, 1)) * np.column_stack(
        [np.cos(azimuth), np.sin(azimuth)]
    )
    depth_km = rng.uniform(5, 11, n_events)
    return Scene([(1, -1), *ring], scatter(rng, n_events, 5), depth_km, **options)


def locate(scene, picks=None, *, priors=None, start=None, **config):
    picks = scene.picks if picks is None else picks
    return bayesloc.locate(
        picks, scene.stations, model=scene.model, priors=priors, start=start, config=SHORT | config
    )


def errors_km(scene, result):
    """Of each epicentre."""
    events = result.events.set_index("event_id").loc[scene.truth["event_id"]]
    return scene.errors_km(events["latitude"], events["longitude"])


def epoch_s(times):
    return (times - pd.Timestamp(0, tz=times.dt.tz)).dt.total_seconds()


def assert_located(scene, result, within_km=0.6):
    """Near the truth, with error bars that hold it and are no wider than they need be."""
    events = result.events.set_index("event_id").loc[scene.truth["event_id"]]
    error_km = errors_km(scene, result)
    assert error_km.max() < within_km
    assert (error_km < 2 * events["ellipse_major_km"]).all()
    assert events["ellipse_major_km"].max() < 3 * within_km
    depth_error_km = np.abs(events["depth_km"] - scene.truth["depth_km"].to_numpy())
    assert (depth_error_km <= 4 * events["depth_sd_km"]).all()
