"""The error models as `fit` uses them, on a local network in a uniform medium."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import genextreme

import bayesloc
from bayesloc.errors import PickErrorModel, Variogram, VariogramModel
from bayesloc.errors.pick_errors import DelayCurves
from bayesloc.simulate.scoring import score

EVENTS = 200
RING = 30 * np.exp(2j * np.pi * np.arange(8) / 8)
ARRAY = 25 + np.random.default_rng(0).normal(0, 2, (32, 2)) @ [1, 1j]
SITES_KM = np.column_stack([np.append(RING, ARRAY).real, np.append(RING, ARRAY).imag])


def scores(error_s, snr=np.nan, **options):
    event, site = np.indices(error_s.shape).reshape(2, -1)
    travel_s = np.hypot(np.linalg.norm(SITES_KM, axis=1), 5) / 6
    time = 1.6e9 + 100 * event + (travel_s + error_s).ravel()
    names = {"event_id": event.astype(str), "station": site, "phase": "P"}
    picks = pd.DataFrame({**names, "time": time, "snr": np.broadcast_to(snr, 40)[site]})
    stations = pd.DataFrame(1000 * SITES_KM, columns=["east_m", "north_m"])
    stations["station"] = stations.index
    model = pd.DataFrame({"depth_km": [0], "vp": 6})
    events = bayesloc.fit(picks, stations, model=model, fix_depth_km=5, **options).events
    return score(events, events[["event_id"]].assign(east_m=0.0, north_m=0.0, depth_km=5.0))


def test_a_variogram_restores_coverage_on_an_unbalanced_network():
    covariance = 0.009 * np.exp(-cdist(SITES_KM, SITES_KM) / 15) + 0.001 * np.eye(40)
    error_s = np.random.default_rng(1).multivariate_normal(np.zeros(40), covariance, EVENTS)
    nodes = np.linspace(0, 150, 301)
    model = VariogramModel({"P": Variogram(nodes, 0.01 - 0.009 * np.exp(-nodes / 15), 0.01)})
    correlated, independent = scores(error_s, variogram=model), scores(error_s, sigma_s=0.1)
    assert 0.84 < correlated["in_90_ellipse"] < 0.96
    assert independent["in_90_ellipse"] < 0.7
    assert correlated["mean_km"] < independent["mean_km"]


def test_a_pick_error_model_removes_the_pull_of_late_picks():
    weak = SITES_KM[:, 0] > 10
    law = -0.1, np.where(weak, 0.3, 0.02), np.where(weak, 0.1, 0.02)
    error_s = genextreme.rvs(*law, size=(EVENTS, 40), random_state=2)
    model = PickErrorModel({"P": DelayCurves([4, 50], [0.3, 0.02], [0.1, 0.02], [0.1, 0.1])})
    snr = np.where(weak, 4, 50)
    corrected, plain = scores(error_s, snr, pick_errors=model), scores(error_s, snr)
    assert corrected["shift_km"] < 0.05 < 0.5 < plain["shift_km"]
    assert 0.84 < corrected["in_90_ellipse"] < 0.96
