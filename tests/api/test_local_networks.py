"""Differential times, and the corrections that vary with the source."""

import numpy as np
import pytest

import bayesloc
from bayesloc.sampler.model import origins
from bayesloc.simulate.scoring import offsets_km
from tests.scenes import Scene, scatter

EVENTS, WAVEFORM_SD_S, PAIR_SD_S, PERIOD_S = 16, 0.002, 0.001, 0.1
RELATIVE_SD = [f"relative_{axis}_sd_km" for axis in ("north", "east", "depth")]


def cluster(radius_km=0.4, **options):
    """Under one station, with six more in a ring 12 km away."""
    rng = np.random.default_rng(3)
    azimuth = np.arange(6) * np.pi / 3
    ring = 12 * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    sources = scatter(rng, EVENTS, radius_km)
    return Scene([(1, 0), *ring], sources, rng.uniform(5.7, 6.3, EVENTS), **options)


def locate(scene, picks=None, *, sweeps=150, **inputs):
    picks = scene.picks if picks is None else picks
    config = {"seed": 1, "chains": 1, "draws": sweeps, "warmup_sweeps": sweeps}
    return bayesloc.locate(picks, scene.stations, model=scene.model, config=config, **inputs)


def relative_errors_km(scene, result):
    events = result.events.set_index("event_id").loc[scene.truth["event_id"]]
    offset = offsets_km(events, scene.truth)
    return offset - np.median(offset, axis=0)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def scene():
    return cluster()


@pytest.fixture(scope="module")
def pairs(scene):
    """Every pair at every station. Most of the error is each waveform's own."""
    pairs = cluster(noise_s=WAVEFORM_SD_S, seed=1).pairs()
    noise_s = np.random.default_rng(2).normal(0, PAIR_SD_S, len(pairs))
    return pairs.assign(dt_s=pairs["dt_s"] + noise_s)


@pytest.fixture(scope="module")
def with_all_pairs(scene, pairs):
    return locate(scene, differential=pairs)


def test_differential_times_sharpen_relative_locations(scene, with_all_pairs):
    errors_km = relative_errors_km(scene, with_all_pairs)
    assert rms(errors_km) < 0.012
    assert rms(errors_km) < rms(relative_errors_km(scene, locate(scene))) / 8
    assert 0.5 < rms(errors_km / with_all_pairs.events[RELATIVE_SD].to_numpy()) < 1.5


def test_redundant_pairs_do_not_shrink_the_error_bars(scene, pairs, with_all_pairs):
    """Were the pairs independent, four times as many would halve them."""
    a, b = (pairs[f"event_{end}"].str[1:].astype(int) for end in "ab")
    # Four partners each, near and far. A chain of neighbours would be cut as too thin.
    sparse = locate(scene, differential=pairs[(b - a).isin([1, 4, EVENTS - 4, EVENTS - 1])])
    ratio = with_all_pairs.events[RELATIVE_SD].mean() / sparse.events[RELATIVE_SD].mean()
    assert ratio.between(0.75, 1.25).all()


def test_cycle_skips_and_false_matches_do_no_harm(scene, pairs, with_all_pairs):
    rng = np.random.default_rng(4)
    luck = rng.random(len(pairs))
    error_s = (luck < 0.08) * rng.choice([-PERIOD_S, PERIOD_S], len(pairs))
    error_s += (luck > 0.95) * rng.uniform(-1, 1, len(pairs))
    # A waveform that is a cycle off in all its pairs contradicts no loop.
    error_s += PERIOD_S * pairs.eval("event_a == 'e0' and station == 's2' and phase == 'P'")
    result = locate(scene, differential=pairs.assign(dt_s=pairs["dt_s"] + error_s))
    errors_km, clean_km = (relative_errors_km(scene, run) for run in (result, with_all_pairs))
    assert rms(errors_km) < 1.3 * rms(clean_km)
    assert np.linalg.norm(errors_km[0]) < 0.03


def test_events_with_two_picks_or_none_are_located(scene, pairs):
    picks = scene.picks.query("event_id != 'e0' and (event_id != 'e1' or station == 's0')")
    start = scene.truth[:1].assign(latitude=40.02, longitude=20.02, depth_km=9.0)
    result = locate(scene, picks, differential=pairs, start=start.assign(time=start["time"] + 0.3))
    assert (np.linalg.norm(relative_errors_km(scene, result)[:2], axis=1) < 0.03).all()


def test_a_run_without_its_state_is_made_again_to_the_same_draws(scene, tmp_path):
    first = locate(scene, sweeps=20, out=tmp_path)
    (tmp_path / "checkpoint" / "state.npz").unlink()
    longer = bayesloc.resume(tmp_path, draws=30)
    before, after = (run.inference_data.posterior["depth_km"] for run in (first, longer))
    assert (after[:, :20] == before).all()


def test_a_chain_in_parts_resumes_to_the_same_draws_on_other_threads(scene, tmp_path, monkeypatch):
    monkeypatch.setattr(origins, "_PART_ARRIVALS", 50)
    whole = locate(scene, sweeps=20, threads=1, draws=40)
    locate(scene, sweeps=20, threads=3, out=tmp_path)
    resumed = bayesloc.resume(tmp_path, draws=40, threads=2)
    assert resumed.inference_data.posterior.equals(whole.inference_data.posterior)
