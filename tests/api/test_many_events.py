"""More events, or a useless station, must leave a cluster where it is."""

import numpy as np
import pandas as pd
import pytest

import bayesloc
from bayesloc.simulate.regional import simulate_regional
from bayesloc.traveltime.earth import EarthModel
from tests.bulletins import locate, network
from tests.scenes import Scene, scatter

BRIEF = {"draws": 150, "warmup_sweeps": 100}


def distant_cluster(count):
    """At a depth of 15 km, seen only in Pn and Pg from 1 to 8 degrees, with station delays."""
    rng = np.random.default_rng(3)
    azimuth, distance_km = rng.uniform(0, 2 * np.pi, 14), rng.uniform(130, 900, 14)
    stations_km = distance_km[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    delay_s = pd.Series(rng.normal(0, 0.3, 14), [f"s{number}" for number in range(14)])
    options = {"model": EarthModel("ak135"), "phases": ("Pn", "Pg"), "noise_s": 0.15}
    scene = Scene(stations_km, scatter(rng, count, 15), np.full(count, 15.0), **options)
    scene.picks["time"] += scene.picks["station"].map(delay_s)
    return scene


def test_a_poorly_resolved_depth_neither_drifts_nor_narrows_as_events_are_added():
    few, many = (locate(distant_cluster(count), **BRIEF).events for count in (10, 150))
    for events in (few, many):
        assert (np.abs(events["depth_km"] - 15) < 1.645 * events["depth_sd_km"]).mean() > 0.9
    sd_km = few["depth_sd_km"].median()
    assert many["depth_km"].median() == pytest.approx(few["depth_km"].median(), abs=0.7 * sd_km)
    assert many["depth_sd_km"].median() > 0.6 * sd_km


def test_a_cluster_is_neither_shrunk_nor_stretched_in_depth():
    scene = network(n_events=60, noise_s=0.02)
    events = locate(scene, **BRIEF).events.set_index("event_id").loc[scene.truth["event_id"]]
    slope = np.polyfit(scene.truth["depth_km"], events["depth_km"], 1)[0]
    assert slope == pytest.approx(1, abs=0.05)


def moves_in_sd(before, after):
    """The root mean square over the events of `before` and their three coordinates."""
    after = after.set_index("event_id").loc[before["event_id"]].reset_index()
    moves_km = [
        111.2 * (after["latitude"] - before["latitude"]),
        111.2 * np.cos(np.radians(40)) * (after["longitude"] - before["longitude"]),
        after["depth_km"] - before["depth_km"],
    ]
    sd_km = before[["north_sd_km", "east_sd_km", "depth_sd_km"]].to_numpy().T
    return np.sqrt(np.mean((np.array(moves_km) / sd_km) ** 2))


@pytest.mark.parametrize("count", [5, 8, 15])
def test_one_more_event_moves_the_others_little(count):
    scene = network(n_events=count + 1)
    scene.picks["time"] += 0.1 * np.sin(scene.picks["station"].str[1:].astype(int))
    fewer = scene.picks[scene.picks["event_id"] != f"e{count}"]
    assert moves_in_sd(locate(scene, fewer).events, locate(scene).events) < 0.4


def test_stations_with_one_weightless_pick_move_nothing():
    scene = network(n_events=12, n_stations=26)
    scene.picks["time"] += 0.1 * np.sin(scene.picks["station"].str[1:].astype(int))
    is_extra = scene.picks["station"].isin(["s5", "s10", "s15", "s20"])
    usual = scene.picks[~is_extra].assign(weight=1.0)
    extra = scene.picks[is_extra].drop_duplicates("station").assign(weight=0.01)
    before, after = (locate(scene, picks).events for picks in (usual, pd.concat([usual, extra])))
    assert moves_in_sd(before, after) < 0.3


def test_the_terms_of_a_rare_label_do_not_throw_its_events_about():
    """A few false picks pass for Pb or Sb, whose corrections then swing by seconds."""
    made = simulate_regional(seed=0)
    events = bayesloc.locate(made.picks, made.stations, seed=1, chains=2, draws=500).events
    sd_km = events["relative_north_sd_km"]
    assert sd_km.max() < 2.5 * sd_km.median()
