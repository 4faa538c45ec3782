"""What the user knows or sets reaches the posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesloc
from bayesloc.errors.pick_errors import DelayCurves, PickErrorModel
from tests.bulletins import assert_located, epoch_s, locate, network

CORRECTIONS = {
    "phase_shifts": "phase_shift",
    "phase_slopes": "phase_slope",
    "station_terms": "station",
    "station_phase_terms": "station_phase",
    "event_terms": "event",
}
FACTORS = {
    f"{name}_factors": f"{name}_precision"
    for name in ("station", "station_phase", "event", "event_phase")
}
OTHER_SWITCHES = ("correlated_terms", "source_terms", "heavy_tails", "distance_growth")
NO_CORRECTIONS = dict.fromkeys([*CORRECTIONS, *OTHER_SWITCHES], False)
NO_FACTORS = dict.fromkeys([*FACTORS, "phase_factors", "heavy_tails"], False)


@pytest.fixture(scope="module")
def scene():
    return network()


def test_priors_on_any_subset_of_coordinates(scene):
    """Each is tighter than the data and a little off the truth, so it shows where it was used."""
    known = scene.truth.assign(
        latitude=scene.truth["latitude"] + 0.0005,
        depth_km=scene.truth["depth_km"] + 0.1,
        time=scene.truth["time"] + 0.02,
    )
    none = np.nan
    priors = known.assign(
        horizontal_sd_km=[0.0, 0.005, none, none, none, none],
        depth_sd_km=[0.0, none, 0.0, 0.01, none, none],
        time_sd_s=[0.0, none, none, none, 0.002, none],
    )[:5]
    for sd, columns in {
        "horizontal_sd_km": ["latitude", "longitude"],
        "depth_sd_km": ["depth_km"],
        "time_sd_s": ["time"],
    }.items():
        priors.loc[priors[sd].isna(), columns] = np.nan
    result = locate(scene, priors=priors, draws=400)
    events = result.events.assign(time=epoch_s(result.events["time"]))

    coordinates = ["latitude", "longitude", "depth_km", "time"]
    sds = ["north_sd_km", "east_sd_km", "depth_sd_km", "time_sd_s"]
    assert list(events.loc[0, coordinates]) == pytest.approx(
        list(known.loc[0, coordinates]), abs=1e-6
    )
    assert list(events.loc[0, sds]) == pytest.approx([0] * 4, abs=1e-9)
    assert events["status"][0] == "ok"
    assert events["latitude"][1] == pytest.approx(known["latitude"][1], abs=2e-5)
    assert events["north_sd_km"][1] == pytest.approx(0.005, rel=0.15)
    assert (result.draws("e2")["depth_km"] == known["depth_km"][2]).all()
    assert events["depth_km"][3] == pytest.approx(known["depth_km"][3], abs=0.005)
    assert events["depth_sd_km"][3] == pytest.approx(0.01, rel=0.15)
    assert events["time"][4] == pytest.approx(known["time"][4], abs=0.001)
    assert events["time_sd_s"][4] == pytest.approx(0.002, rel=0.15)
    assert (events.loc[5, sds] > 0.02).all()


def test_one_known_event_carries_the_cluster_with_it(scene):
    """Every station's delay mimics a shift of 0.4 km to the east, which only a prior can undo."""
    north_km, east_km = scene.offsets_km(scene.stations["latitude"], scene.stations["longitude"])
    sine = pd.Series(east_km / np.hypot(np.hypot(north_km, east_km), 8), scene.stations["station"])
    speed = scene.picks["phase"].map({"P": 6.0, "S": 3.5})
    picks = scene.picks.assign(
        time=scene.picks["time"] - 0.4 * scene.picks["station"].map(sine) / speed
    )
    priors = scene.truth[:1].assign(horizontal_sd_km=0.0, depth_sd_km=0.0, time_sd_s=0.0)

    def bias_km(result):
        found = scene.offsets_km(result.events["latitude"], result.events["longitude"])[1]
        return (
            found - scene.offsets_km(scene.truth["latitude"], scene.truth["longitude"])[1]
        ).mean()

    assert bias_km(locate(scene, picks)) == pytest.approx(0.4, abs=0.12)
    assert bias_km(locate(scene, picks, priors=priors)) == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize(("top_km", "bottom_km"), [(7.0, 9.0), (8.0, 8.0)])
def test_depth_bounds_hold_for_every_draw(scene, top_km, bottom_km):
    assert not scene.truth["depth_km"].between(7, 9).all()
    result = locate(scene, origins={"min_depth_km": top_km, "max_depth_km": bottom_km})
    depth_km = pd.concat(result.draws(event)["depth_km"] for event in scene.truth["event_id"])
    assert depth_km.between(top_km, bottom_km).all()
    assert (depth_km.min(), depth_km.max()) == pytest.approx((top_km, bottom_km), abs=0.05)


def test_trust_in_a_label_can_be_set_for_each_pick(scene):
    """Three S picks are named P, and their P picks are missing."""
    picks = scene.picks.assign(label_probability=np.nan, outlier_share=np.nan)
    certain, never_false, always_false = chosen = [5, 47, 89]
    assert (picks["phase"][chosen] == "S").all()
    picks.loc[chosen, ["phase", "label_probability", "outlier_share"]] = [
        ("P", 1.0, 0.5),
        ("P", 0.9, 0.0),
        ("P", 0.9, 1.0),
    ]
    picks = picks.drop(np.subtract(chosen, 1))
    found = locate(scene, picks).picks.set_index(picks.index)
    assert found["probability_as_given"][certain] == 1
    assert found["best_phase"][never_false] == "S"
    assert found["probability_outlier"][never_false] == 0
    assert found["best_phase"][always_false] == "outlier"


def test_labels_are_kept_if_they_are_not_sampled(scene):
    picks = scene.picks.assign(time=scene.picks["time"] + 0.8 * (scene.picks.index == 7))
    result = locate(scene, picks, labels={"sample": False})
    assert (result.picks["probability_as_given"] == 1).all()
    assert result.picks["residual_s"][7] > 0.4


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [("sigma_s", 0.02, 0.16), ("weight", 1, 0.125), ("quality_class", 0, 3)],
)
def test_stated_errors_are_used(column, good, bad):
    scene, rng = network(noise_s=0.0), np.random.default_rng(0)
    poor = rng.random(len(scene.picks)) < 0.5
    picks = scene.picks.assign(time=scene.picks["time"] + rng.normal(0, np.where(poor, 0.16, 0.02)))
    result = locate(scene, picks.assign(**{column: np.where(poor, bad, good)}))
    assert_located(scene, result)
    sd_s = result.picks["sd_s"]
    assert sd_s[poor].median() / sd_s[~poor].median() == pytest.approx(8, rel=0.25)
    assert sd_s[~poor].median() == pytest.approx(0.02, rel=0.4)


@pytest.mark.parametrize("skewed", [True, False])
def test_weak_signals_are_expected_late(tmp_path, skewed):
    """The events to the north are weak at the northern stations, so their picks there are late."""
    scene, rng = network(noise_s=0.0), np.random.default_rng(0)
    curves = DelayCurves(snr=[2, 50], location_s=[0.5, 0.0], scale_s=[0.1, 0.02], shape=[0.2, 0.0])
    PickErrorModel({"all": curves}).save(tmp_path / "delays.json")
    weak = scene.picks["event_id"].isin(["e0", "e1", "e2"])
    weak &= scene.picks["station"].isin(["s1", "s2", "s3", "s9"])
    snr = np.where(weak, 2.0, 50.0)
    law = curves(snr)
    delay_s = stats.genextreme.rvs(-law.shape, law.location_s, law.scale_s, random_state=rng)
    picks = scene.picks.assign(time=scene.picks["time"] + delay_s, snr=snr)
    noise = {"pick_errors": str(tmp_path / "delays.json"), "skewed": skewed}
    result = locate(scene, picks, noise=noise)
    assert_located(scene, result, within_km=0.3)
    assert result.picks["probability_outlier"][weak].mean() < 0.1
    assert result.picks["sd_s"][weak].median() > 3 * result.picks["sd_s"][~weak].median()


@pytest.mark.parametrize("kernel", ["default", "classic"])
def test_every_term_can_be_switched_off(scene, kernel):
    result = locate(scene, corrections=NO_CORRECTIONS, noise=NO_FACTORS, kernel=kernel)
    assert_located(scene, result, within_km=0.3)
    terms = result.corrections.query("mean != 0 or sd != 0")
    assert list(terms["term"]) == ["phase_precision"]
    assert terms["mean"].item() ** -0.5 == pytest.approx(0.05, rel=0.2)


@pytest.mark.parametrize(
    ("correction", "factor"), list(zip(CORRECTIONS, [*FACTORS, "phase_factors"], strict=True))
)
def test_each_term_can_be_the_only_one_on(scene, correction, factor):
    result = locate(
        scene, corrections=NO_CORRECTIONS | {correction: True}, noise=NO_FACTORS | {factor: True}
    )
    assert_located(scene, result)
    expected = {CORRECTIONS[correction], FACTORS.get(factor, "phase_precision"), "phase_precision"}
    assert set(result.corrections["term"]) - {"station_phase_total"} == expected


@pytest.mark.parametrize(
    ("switch", "spread"),
    [("correlated_terms", "correlated_spread"), ("source_terms", "source_spread_s")],
)
def test_smooth_corrections_work_without_independent_ones(scene, switch, spread):
    result = locate(scene, corrections=NO_CORRECTIONS | {switch: True})
    assert_located(scene, result)
    assert spread in result.inference_data.posterior


def test_planted_station_delays_are_recovered(scene):
    delay_s = pd.Series(np.tile([0.15, -0.15], 5), scene.stations["station"])
    picks = scene.picks.assign(time=scene.picks["time"] + scene.picks["station"].map(delay_s))
    terms = locate(scene, picks).corrections.query("term == 'station_phase_total' and phase == 'P'")
    found_s = terms.set_index("station")["mean"]
    assert np.corrcoef(found_s[delay_s.index], delay_s)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"labels": {"probability": 1.5}}, "labels.probability"),
        ({"noise": {"heavy_tail": True}}, "noise.heavy_tail: no such setting"),
        ({"origins": {"min_depth_km": 9, "max_depth_km": 2}}, "min_depth_km"),
        ({"origins": {"min_depth_km": 5000}}, "depth bounds"),
        ({"labels": {"phases": ["P", "PKiKP"]}}, "PKiKP"),
        ({"noise": {"pick_errors": "absent.json"}}, "absent.json"),
        ({"corrections": {"variogram": "absent.json"}}, "absent.json"),
    ],
)
def test_bad_settings_are_named(scene, config, cause):
    with pytest.raises(bayesloc.InputError, match=cause):
        locate(scene, **config)
