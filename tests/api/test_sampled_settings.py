"""`locate` and `locate_new` in volcanoes, mines, sea floors and slabs: right, or flagged."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesloc
from bayesloc.api.driver import only_strays_are_left
from bayesloc.report.verdict import judge
from bayesloc.sampler.solve.joint import JointSolver
from tests import terrains
from tests.terrains import SHORT, Terrain, crustal, rock, with_source, write_ground

BRIEF = SHORT | {"draws": 100, "warmup_sweeps": 60}


def flags(events):
    """The statuses, but for what only the shortness of these chains causes."""
    return events["status"].replace("not_converged", "ok").tolist()


@pytest.mark.parametrize("kind", ["volcano", "mine", "sea_floor", "slab", "offshore", "core"])
def test_events_are_found_in_each_setting(kind):
    terrain = getattr(terrains, kind)(0, count=5)
    events = terrain.locate(config=BRIEF).events
    assert flags(events) == ["ok"] * 5
    assert terrain.scores(events)[2].max() < 3
    reach_km = np.linalg.norm(terrain.sources[:, None] - terrain.sensors, axis=2).mean()
    assert np.abs(terrain.errors_km(events)).max() < 0.2 * reach_km


def test_a_summit_above_the_guessed_top_is_flagged_until_the_top_is_given(caplog):
    terrain = terrains.summit_over_low_stations(1)
    assert set(terrain.locate(config=BRIEF).events["status"]) == {"above_stations"}
    assert "give --topography or min_depth_km" in caplog.text
    events = terrain.locate(config=BRIEF | {"origins": {"min_depth_km": -3.5}}).events
    assert set(flags(events)) == {"ok"}
    assert np.abs(terrain.errors_km(events)).max() < 0.6


def test_no_draw_is_in_the_air_and_an_airquake_is_named(tmp_path):
    on_ground = [[2 * np.cos(k), 2 * np.sin(k), terrains.cone_km(2, 0)] for k in range(4)]
    terrain = with_source(terrains.volcano(2, count=3), [*on_ground, [3, 0, -4.0]])
    path = write_ground(tmp_path / "cone.nc", terrains.cone_km)
    run = terrain.locate(config=BRIEF, topography=path)
    new = bayesloc.locate_new(run, terrain.picks, terrain.stations, seed=1, draws=100)
    for result in (run, new):
        assert flags(result.events) == ["ok"] * 7 + ["airquake"]
        draws = pd.concat(result.draws(f"e{number}") for number in range(3, 8))
        ground_km = terrains.cone_km(draws["north_m"] / 1000, draws["east_m"] / 1000)
        assert (draws["depth_km"] > ground_km - 0.002).all()


def test_draws_that_spread_over_a_slope_stay_beneath_it(tmp_path):
    terrain = crustal(count=1)
    terrain = replace(terrain, sources=np.array([[0.0, 0.0, 0.3]]), phases="P", noise_s=0.2)
    path = write_ground(tmp_path / "slope.nc", lambda north, east: np.clip(2 * north, -3, 3), 30)
    draws = terrain.locate(topography=path).draws("e0")
    below_km = draws["depth_km"] - np.clip(2 * draws["north_m"] / 1000, -3, 3)
    assert -0.2 < below_km.min() < 0.2


def test_mirror_images_about_a_level_array_are_flagged():
    terrain = terrains.mine(0)
    terrain = replace(terrain, sensors=terrain.sensors * [1, 1, 0] + [0, 0, 1.3])
    assert set(terrain.locate(config=BRIEF).events["status"]) == {"ambiguous"}
    events = terrain.locate(config=BRIEF | {"origins": {"max_depth_km": 1.3}}).events
    assert set(flags(events)) == {"ok"}


def test_an_event_beyond_the_largest_tables_is_named():
    terrain = with_source(crustal(), [1300, 0, 300])
    assert flags(terrain.locate(config=BRIEF).events) == ["ok"] * 6 + ["at_model_edge"]


def test_a_hopeless_event_is_named_and_does_not_use_up_the_budget():
    terrain = terrains.with_hopeless_event(crustal())
    result = terrain.locate(config={"chains": 2, "threads": 1, "max_sweeps": 16_000})
    assert result.events["status"].tolist() == ["ok"] * 6 + ["poor_fit"]
    assert terrain.scores(result.events)[2][:6].max() < 3
    assert result.run["sweeps"] <= 8000


@pytest.mark.parametrize(
    ("ess", "troubled", "stops"),
    [
        ([900, 900, 5], False, True),
        ([900, 900, 50], False, False),
        ([900, 900, 50], True, True),
        ([900, 200, 5], False, False),
        ([900, 5, 5], False, False),
    ],
)
def test_a_run_waits_for_all_but_a_few_strays(ess, troubled, stops):
    ess, troubled = np.outer(ess, np.ones(4)), np.array([False, False, troubled])
    assert only_strays_are_left(np.ones(ess.shape), ess, troubled, growth=10) is stops


def test_two_onsets_under_one_name_each_find_their_label():
    terrain = terrains.two_onsets(0)
    result = terrain.locate(config=BRIEF)
    assert set(flags(result.events)) == {"ok"}
    assert terrain.scores(result.events)[2].max() < 3
    picks = result.picks.sort_values("time")
    lag_s = picks.groupby(["event_id", "station", "phase"])["time"].diff().dt.total_seconds()
    second = picks[lag_s > 0.3]
    assert (lag_s[second.index] < 2).sum() > 40
    assert (second["best_phase"] == second["phase"] + "g").mean() > 0.9
    assert picks["residual_s"].std() < 0.08


def test_a_second_onset_that_the_model_lacks_is_an_outlier_and_a_repeat_is_not():
    terrain = crustal()
    picks = terrain.picks
    again = picks[::3].assign(time=picks["time"][::3] + pd.Timedelta(10, "ms"))
    echo = picks[1::3].assign(time=picks["time"][1::3] + pd.Timedelta(200, "ms"))
    terrain.picks = pd.concat([picks, again, echo], ignore_index=True)
    found = terrain.locate(config=BRIEF)
    is_outlier = (found.picks["best_phase"] == "outlier").to_numpy()
    assert is_outlier[-len(echo) :].mean() > 0.9
    assert is_outlier[: -len(echo)].mean() < 0.03
    assert set(flags(found.events)) == {"ok"}


def test_answers_scale_with_the_bulletin():
    def solved(scale):
        plain = crustal()
        sensors, sources = (scale / 30 * km for km in (plain.sensors, plain.sources))
        terrain = Terrain(sensors, sources, rock(), scale * 0.001)
        terrain.picks.loc[0, "time"] += pd.to_timedelta(scale * 0.05, "s")
        result = terrain.locate()
        assert set(flags(result.events)) == {"ok"}
        assert np.flatnonzero(result.picks["best_phase"] == "outlier").tolist() == [0]
        sds = result.events[["north_sd_km", "east_sd_km", "depth_sd_km", "time_sd_s"]].to_numpy()
        return terrain.errors_km(result.events) / scale, sds / scale

    errors, sds = solved(1)
    for factor in (1e-4, 10):
        other_errors, other_sds = solved(factor)
        assert np.abs((other_errors - errors) / sds[:, :3]).max() < 0.5
        assert np.median(other_sds / sds, axis=0) == pytest.approx(1, abs=0.25)


def test_a_cluster_that_has_left_its_plain_fits_is_flagged(tmp_path, monkeypatch, caplog):
    solution = JointSolver.solution

    def overconfident(solver):
        found = solution(solver)
        return found._replace(explained_sd_km=0 * found.explained_sd_km)

    # Stations to the north are late, and one known event takes the cluster back to its place.
    terrain = replace(crustal(), noise_s=0.002)
    north_km = terrain.picks["station"].map(terrain.stations.set_index("station")["north_m"]) / 1000
    terrain.picks["time"] += pd.to_timedelta(0.025 * north_km, "s")
    north_m, east_m, _ = 1000 * terrain.sources[0]
    known = {"event_id": ["e0"], "north_m": north_m, "east_m": east_m, "horizontal_sd_km": 0.0}
    options = {"config": BRIEF, "priors": pd.DataFrame(known)}
    assert set(flags(terrain.locate(**options).events)) == {"ok"}
    monkeypatch.setattr(JointSolver, "solution", overconfident)
    terrain.locate(**options).save(tmp_path)
    caplog.clear()
    with bayesloc.load(tmp_path) as result:
        assert set(result.events["status"][1:]) == {"unexplained_shift"}
        assert judge(result, result.run).grade != "good"
    assert "have status unexplained_shift" in caplog.text


def test_a_depth_from_the_prior_is_told_of_in_its_own_group(tmp_path, caplog):
    # Mantle waves alone leave every depth alike. The second network has near stations.
    far, near = terrains.two_onsets(0, count=10), terrains.two_onsets(1, count=10)
    far = replace(far, sensors=far.sensors[3:] * 2)
    first = far.picks.sort_values("time").drop_duplicates(["event_id", "station"])
    named = {name: "n" + near.picks[name] for name in ("event_id", "station")}
    picks = pd.concat([first.assign(phase="Pn"), near.picks.assign(**named)]).sort_values("time")
    others = near.stations.assign(station="n" + near.stations["station"])
    config = BRIEF | {"origins": {"max_depth_km": 28.0}}
    stations = pd.concat([far.stations, others])
    bayesloc.locate(picks, stations, model=far.velocity, config=config, seed=1).save(tmp_path)
    caplog.clear()
    with bayesloc.load(tmp_path) as result:
        events, verdict = result.events, judge(result, result.run)
    assert events["group"].nunique() == 2
    assert events["depth_from_prior"].tolist() == events["event_id"].str.startswith("e").tolist()
    assert set(flags(events)) == {"ok"}
    assert "10 of 20 events have depth_from_prior" in caplog.text
    assert "sets the depth of 10 events" in verdict.explanation
