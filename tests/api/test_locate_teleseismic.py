"""A few explosions, as the bulletins of the 1960s report them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import chi2

import bayesloc
from bayesloc import geodesy
from bayesloc.simulate import simulation
from bayesloc.simulate.scoring import covariances, offsets_km
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.query import travel_times
from tests.bulletins import SHORT

PHASES = np.array(["P", "Pdif", "PKPdf"])
KM_PER_DEGREE = 111.2


def _explosions(rng, n_events, n_stations):
    """True first arrivals at 20 to 150 degrees, with station delays and noise."""
    chart = geodesy.charts_at(50.0, 79.0)
    epicentres = simulation.geographic(chart, *rng.normal(0, 10, (2, n_events)))
    origin_s = simulation.origin_seconds(rng, n_events)
    truth = simulation.truth_frame(epicentres, rng.uniform(0.2, 1.0, n_events), origin_s)
    # Two fifths of the stations crowd into one quadrant, as Europe's do.
    crowded = rng.random(n_stations) < 0.4
    azimuth = np.radians(np.where(crowded, rng.normal(300, 15, n_stations), 0))
    azimuth += ~crowded * rng.uniform(0, 2 * np.pi, n_stations)
    arc = np.radians(20 + np.where(crowded, 35, 130) * rng.random(n_stations))
    north, east, up = np.sin(arc) * np.cos(azimuth), np.sin(arc) * np.sin(azimuth), np.cos(arc)
    sine, cosine = np.sin(np.radians(50.0)), np.cos(np.radians(50.0))
    longitude = 79.0 + np.degrees(np.arctan2(east, up * cosine - north * sine))
    stations = pd.DataFrame(
        {
            "station": simulation.names("ST", n_stations),
            "latitude": np.degrees(np.arcsin(up * sine + north * cosine)),
            "longitude": (longitude + 180) % 360 - 180,
        }
    )
    model = EarthModel("ak135")
    travel_s, distance_km = travel_times(
        model, stations, list(PHASES), truth["latitude"], truth["longitude"], truth["depth_km"]
    )
    event, site = np.nonzero(rng.random(distance_km.shape) < 0.7)
    degrees = distance_km[event, site] / KM_PER_DEGREE
    # The diffracted wave is too weak to read once the core phase exists.
    phase = np.where(degrees > 118, 2, np.isnan(travel_s[event, site, 0]))
    seconds = origin_s[event] + travel_s[event, site, phase] + rng.normal(0, 0.6, n_stations)[site]
    seconds += rng.normal(0, 0.25, len(event))
    picks = simulation.pick_frame(truth, stations, event, site, PHASES[phase], seconds)
    return simulation.Simulation(picks, stations, truth, PHASES[phase], model), site, degrees


def old_bulletin(seed, n_events=5, n_stations=50):
    """With old names, times rounded to a second or a tenth, blunders and repeated readings."""
    rng = np.random.default_rng(seed)
    exact, site, degrees = _explosions(rng, n_events, n_stations)
    # A second agency reads a sixth of the onsets again.
    source = np.append(np.arange(len(site)), np.flatnonzero(rng.random(len(site)) < 1 / 6))
    picks, true, count = exact.picks.iloc[source], exact.true_phase[source], len(source)
    names = np.select(
        [true == "PKPdf", degrees[source] < 28],
        [
            rng.choice(["PKP", "PKP", "P/PKP", "PKIKP", ""], count),
            rng.choice(["P", "PN", "P*", ""], count),
        ],
        rng.choice(["P", "P", "P", "iP", "eP", "P/PKP", ""], count),
    )
    blunder = rng.random(count) < 0.05
    error_s = blunder * rng.choice([-60, -10, 10, 20, 60], count) + rng.normal(0, 0.15, count)
    time = picks["time"] + pd.to_timedelta(error_s, unit="s")
    coarse = (rng.random(n_stations) < 0.4)[site[source]]
    time = time.dt.round("100ms").mask(coarse, time.dt.round("s"))
    picks = picks.assign(phase=names, time=time).reset_index(drop=True)
    return replace(exact, picks=picks, true_phase=np.where(blunder, "outlier", true))


def test_a_cluster_of_explosions_with_old_names():
    bulletin = old_bulletin(seed=1)
    assert {"P", "P/PKP", "PKP", "PN", "P*", ""} <= set(bulletin.picks["phase"])
    result = bayesloc.locate(bulletin.picks, bulletin.stations, config=SHORT)
    repeated = bulletin.picks.duplicated()
    assert (result.picks["status"] == np.where(repeated, "duplicate", "used")).all()
    # These branches come within a second or two of each other.
    found = result.picks["best_phase"].replace({"Pn": "P", "PKiKP": "PKPdf"})
    right = (found == bulletin.true_phase)[~repeated]
    assert right.groupby(bulletin.true_phase[~repeated]).mean().drop("Pdif").min() > 0.9
    assert right.groupby(bulletin.picks["phase"]).mean().min() > 0.8

    error_km = offsets_km(result.events, bulletin.truth)[:, :2]
    precision = np.linalg.inv(covariances(result.events)[:, :2, :2])
    assert np.einsum("ei,eij,ej->e", error_km, precision, error_km).max() < chi2.ppf(0.998, 2)
    assert result.events["ellipse_major_km"].max() < 20
    # The station delays cancel between events.
    assert np.hypot(*(error_km - error_km.mean(axis=0)).T).mean() < 4
