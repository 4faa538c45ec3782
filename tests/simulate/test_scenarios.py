import numpy as np
import pandas as pd
import pytest

from bayesloc import geodesy
from bayesloc.simulate.catalog import simulate_catalog
from bayesloc.simulate.local import simulate_local
from bayesloc.simulate.media import von_karman
from bayesloc.simulate.regional import simulate_regional
from bayesloc.simulate.reservoir import simulate_reservoir
from bayesloc.traveltime.naming import table_phase
from bayesloc.traveltime.query import travel_times


def in_degrees(frame):
    if "latitude" in frame:
        return frame
    latitude, longitude = geodesy.from_local(frame["north_m"], frame["east_m"])
    return frame.assign(latitude=latitude, longitude=longitude)


def model_times(made, event_ids, codes, names):
    """Arrival times at the true origins, in the model that is handed to the locator."""
    truth, stations = in_degrees(made.truth), in_degrees(made.stations)
    phase, labels = pd.factorize(np.asarray(names))
    tables = [table_phase(label, made.model) for label in labels]
    origins = truth["latitude"], truth["longitude"], truth["depth_km"]
    times = travel_times(made.model, stations, tables, *origins, extended=True)[0]
    event = pd.Index(truth["event_id"]).get_indexer(event_ids)
    start = (truth["time"] - truth["time"][0]).dt.total_seconds().to_numpy()
    return start[event] + times[event, pd.Index(stations["station"]).get_indexer(codes), phase]


def residuals(made):
    picks = made.picks
    names = np.where(made.true_phase == "", picks["phase"], made.true_phase)
    seconds = (picks["time"] - made.truth["time"][0]).dt.total_seconds()
    return seconds - model_times(made, picks["event_id"], picks["station"], names)


def test_regional_has_the_faults_asked_for_and_repeats():
    made = simulate_regional(seed=1, outlier_share=0.1, mislabel_share=0.2)
    good, residual = made.true_phase != "", residuals(made)
    assert (~good).mean() == pytest.approx(0.1, abs=0.025)
    assert (made.true_phase != made.picks["phase"])[good].mean() == pytest.approx(0.2, abs=0.03)
    assert 0.2 < residual[good].std() < 1 and residual[~good].abs().median() > 5
    again = simulate_regional(seed=1, outlier_share=0.1, mislabel_share=0.2)
    pd.testing.assert_frame_equal(made.picks, again.picks)


def test_local_medium_makes_the_layered_model_wrong():
    plain, rough = (
        simulate_local(seed=2, n_events=200, n_stations=8, heterogeneity=share, spacing_km=2.0)
        for share in (0.0, 0.04)
    )
    p_waves = [residuals(made)[made.true_phase == "P"] for made in (plain, rough)]
    assert p_waves[0].std() < 0.04 < 0.05 < p_waves[1].std() < 0.3
    assert abs(p_waves[0].mean()) < 0.03
    assert residuals(plain)[plain.true_phase == ""].min() > 0.15
    assert plain.stations["elevation_m"].std() > 100


def test_reservoir_has_its_plane_and_signed_differential_times():
    options = {"seed": 3, "n_events": 60, "n_stations": 8, "heterogeneity": 0.0, "spacing_km": 0.05}
    plane, cloud = simulate_reservoir(**options), simulate_reservoir(thickness_m=10, **options)
    # A plane striking 40° and dipping 70° has its upward pole 70° from vertical, towards 130°.
    pole = [np.sin(np.radians(70)) * f(np.radians(130)) for f in (np.sin, np.cos)] + [
        -np.cos(np.radians(70))
    ]
    across = [
        (m.truth[["east_m", "north_m", "depth_km"]] * [1, 1, 1000] @ pole).std()
        for m in (plane, cloud)
    ]
    assert across == [pytest.approx(0, abs=1e-6), pytest.approx(10, rel=0.25)]
    assert residuals(plane)[plane.true_phase == "P"].std() == pytest.approx(0.0004, rel=0.3)
    pairs = plane.differential
    a, b = (
        model_times(plane, pairs[end], pairs["station"], pairs["phase"])
        for end in ("event_a", "event_b")
    )
    error = np.abs(pairs["dt_s"] - (a - b))
    assert error.median() < 1e-4
    assert (error > 1e-3).mean() == pytest.approx(0.02, abs=0.012)


def test_catalog_station_errors_depend_on_the_region():
    made = simulate_catalog(seed=4, n_events=600, n_clusters=12)
    assert len(made.picks) == pytest.approx(600 * 30, rel=0.1)
    assert not made.picks.duplicated(["event_id", "station", "phase"]).any()
    frame = made.picks.assign(residual=residuals(made)).merge(made.truth[["event_id", "cluster"]])
    frame = frame[made.true_phase == "P"]
    by_station, by_region = (
        frame.groupby(keys)["residual"].var().median()
        for keys in (["station"], ["station", "cluster"])
    )
    assert by_region < 0.5 * by_station


def test_random_field_has_the_exponential_correlation_of_hurst_one_half():
    field = von_karman(np.random.default_rng(5), (600, 600), (12, 6), hurst=0.5)
    along = np.mean(field[12:] * field[:-12]), np.mean(field[:, 6:] * field[:, :-6])
    np.testing.assert_allclose(along, np.exp(-1), atol=0.07)
