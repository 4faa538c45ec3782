"""What ArviZ gets with `model_checks`, against closed forms and the sampler's own density."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesloc
from bayesloc.api.inputs import read_bulletin
from bayesloc.results import predictive
from bayesloc.sampler.chain.run import Run
from bayesloc.sampler.chain.sweep import LABELS
from bayesloc.sampler.model.setup import set_up
from bayesloc.settings import read_settings
from bayesloc.traveltime.layered import LayeredModel
from tests.scenes import HALF_SPACE, Scene, scatter

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az

NAME = "reduced_time_s"
SHORT = {"chains": 2, "draws": 60, "warmup_sweeps": 60, "threads": 1, "seed": 1}
NO_TERMS = dict.fromkeys(
    ("phase_shifts", "phase_slopes", "station_terms", "station_phase_terms"), False
)
TRUE = LayeredModel([0.0, 5.0], [4.6, 6.2], [2.6, 3.6])
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


def sequence(model, events=14, stations=10, seed=3, **options):
    rng = np.random.default_rng(seed)
    places = (scatter(rng, stations, 25), scatter(rng, events, 14), rng.uniform(1, 10, events))
    return Scene(*places, model=model, noise_s=0.02, seed=seed, **options)


def located(scene, model, config=None, **options):
    options = {"model": model, "config": SHORT | (config or {}), "model_checks": True} | options
    return bayesloc.locate(scene.picks, scene.stations, **options)


@pytest.fixture(scope="module")
def scene():
    return sequence(TRUE)


@pytest.fixture(scope="module")
def run(scene):
    return located(scene, TRUE)


def lead(true, wrong):
    """Of the true model, in standard errors."""
    table = az.compare({"wrong": wrong.inference_data, "true": true.inference_data})
    behind = table["elpd_diff"].abs()
    return (behind["wrong"] - behind["true"]) / table["dse"].max()


def test_the_true_model_wins(scene, run):
    assert lead(run, located(scene, LayeredModel([0.0], [5.6], [3.2]))) > 3


def test_with_few_corrections_it_wins_against_one_a_little_too_fast(scene):
    few = {"corrections": {"source_terms": False, "phase_slopes": False}}
    fast = LayeredModel(TRUE.depth_km, 1.04 * TRUE.vp, 1.04 * TRUE.vs)
    assert lead(located(scene, TRUE, few), located(scene, fast, few)) > 3


def test_with_known_origins_and_noise_each_pick_has_its_normal_density():
    scene, sd_s = sequence(HALF_SPACE, events=3), 0.02
    known = scene.truth.assign(horizontal_sd_km=0, depth_sd_km=0, time_sd_s=0)
    factors = dict.fromkeys(("station_factors", "station_phase_factors", "event_factors"), False)
    config = {
        "corrections": NO_TERMS | {"event_terms": False},
        "labels": {"sample": False},
        "noise": factors | {"heavy_tails": False, "phase_precision_prior": (1e8, 1e8 * sd_s**2)},
    }
    data = located(scene, HALF_SPACE, config, priors=known).inference_data
    noise_s = np.random.default_rng(3).normal(0, sd_s, len(scene.picks))
    assert data.observed_data[NAME].to_numpy() == pytest.approx(noise_s, abs=3e-4)
    found = data.log_likelihood[NAME].mean(["chain", "draw"]).to_numpy()
    assert found == pytest.approx(stats.norm.logpdf(noise_s, 0, sd_s), abs=0.05)
    replicas_s = data.posterior_predictive[NAME].to_numpy().ravel()
    assert stats.kstest(replicas_s, "norm", (0, sd_s)).pvalue > 0.001


def test_the_densities_add_up_to_the_samplers_own():
    """With outliers, wrong names, heavy tails, and a station that only one event has."""
    scene = sequence(TRUE, events=4)
    picks = scene.picks[scene.picks["station"].str[1].astype(int) % 2 == scene.picks.index % 2]
    picks = picks[(picks["station"] != "s0") | (picks["event_id"] == "e0")].reset_index(drop=True)
    picks.loc[5, "time"] += 3.0
    settings = read_settings(SHORT)
    setup = set_up(read_bulletin(picks, scene.stations), TRUE, settings)
    chain, problem = Run.start(setup, settings).chains[0], setup.problem
    assert problem.blocks.slot_private.any()
    chain.sweep(problem, 30)
    chain.sweep(problem, 1, LABELS)
    state, events = chain.state, problem.events
    arrival = np.arange(len(problem.arrivals.time_s))
    found = predictive.Mixture(problem, state, arrival).log_density()
    below_km = state.position[:, 2] - events.depth_centre_km
    prior = -np.sum(state.prior_precision * (state.position - events.prior_mean) ** 2, axis=1) / 2
    prior -= events.depth_power * np.log1p(events.depth_taper * below_km**2)
    by_event = np.add.reduceat(found, events.first_arrival[:-1])
    assert by_event + prior == pytest.approx(state.log_density, abs=1e-3)


def test_the_replicas_have_the_noise_and_the_uncertainty_of_the_fit(run):
    """What a fit takes from the variance of its residuals, it adds to that of its predictions."""
    data = run.inference_data
    expected_s = np.sqrt(2 * 0.02**2 - data.observed_data[NAME].to_numpy().var())
    replicas_s = data.posterior_predictive[NAME].to_numpy().ravel()
    assert np.quantile(abs(replicas_s), 0.9) / 1.645 == pytest.approx(expected_s, rel=0.2)
    assert abs(np.median(replicas_s)) < 0.002


def test_the_prior_is_the_one_that_was_asked_for():
    known = pd.DataFrame({"event_id": ["e0", "e1"], "depth_km": 6.0, "depth_sd_km": [0.5, 0.0]})
    config = {
        "draws": 8,
        "corrections": {"phase_shift_sd_s": 0.3, "station_precision_prior": (4.0, 0.01)},
        "noise": {"phase_precision_prior": (3.0, 0.002)},
    }
    prior = located(sequence(TRUE, events=3), TRUE, config, priors=known).inference_data.prior
    laws = [
        (prior["depth_km"].sel(event="e0"), stats.norm(6, 0.5)),
        (prior["phase_shift_s"].sel(phase="S"), stats.norm(0, 0.3)),
        (prior["station_spread_s"] ** -2, stats.gamma(4, scale=100)),
        (prior["phase_precision"].sel(phase="P"), stats.gamma(3, scale=500)),
        (prior["outlier_share"], stats.beta(1, 19)),
    ]
    for draws, law in laws:
        assert stats.kstest(draws.to_numpy().ravel(), law.cdf).pvalue > 0.001, draws.name
    assert (prior["depth_km"].sel(event="e1") == 6).all()


def test_a_saved_run_has_described_variables_that_arviz_draws(run, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesloc.api.report.render_report", lambda result: "")
    with bayesloc.load(run.save(tmp_path / "run")) as loaded:
        data = loaded.inference_data
        pd.testing.assert_frame_equal(loaded.picks, run.picks)
        for group in ("posterior", "sample_stats", "prior", "log_likelihood", "observed_data"):
            for name, variable in data[group].data_vars.items():
                assert variable.attrs["units"] and variable.attrs["long_name"], name
        assert set(data.prior.data_vars) < set(data.posterior.data_vars)
        if az.__version__.startswith("0."):
            az.plot_ppc(data, num_pp_samples=5)
            az.plot_dist_comparison(data, var_names=["depth_km"], coords={"event": ["e0"]})
            plt.close("all")


def test_groups_repeats_and_the_limit_keep_each_picks_row(monkeypatch):
    near, far = sequence(HALF_SPACE, 10, 6), sequence(HALF_SPACE, 10, 6, place=(41, 22))
    renamed = {name: "x" + far.picks[name] for name in ("event_id", "station")}
    picks = pd.concat([near.picks, far.picks.assign(**renamed)]).sample(frac=1, random_state=1)
    repeat = picks[:1].assign(time=picks["time"].iloc[0] + 0.002)
    near.picks = pd.concat([picks, repeat], ignore_index=True)
    near.picks.loc[7, "time"] += 0.6
    far_stations = far.stations.assign(station="x" + far.stations["station"])
    near.stations = pd.concat([near.stations, far_stations])
    result = located(near, HALF_SPACE, {"draws": 10})
    observed_s = result.inference_data.observed_data[NAME].to_series()
    assert result.inference_data.prior.sizes["group"] == 2
    assert observed_s.index.tolist() == list(range(len(picks))) and observed_s.idxmax() == 7

    monkeypatch.setattr(predictive, "MOST_PICKS", 30)
    assert len(predictive.choose_picks(read_bulletin(near.picks, near.stations))) == 30


def test_asking_for_them_changes_no_draw():
    scene = sequence(HALF_SPACE, events=3)
    asked, plain = (located(scene, HALF_SPACE, {"draws": 8}, model_checks=on) for on in (1, 0))
    assert asked.inference_data.posterior.equals(plain.inference_data.posterior)
    assert "prior" not in plain._tree


def test_a_resumed_run_has_the_checks_of_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setattr("bayesloc.api.report.render_report", lambda result: "")
    scene = sequence(HALF_SPACE, events=3)
    whole = located(scene, HALF_SPACE, {"draws": 16}).inference_data
    located(scene, HALF_SPACE, {"draws": 8}, out=tmp_path)
    resumed = bayesloc.resume(tmp_path, draws=16, threads=2).inference_data
    for group in ("log_likelihood", "posterior_predictive", "prior"):
        assert resumed[group].equals(whole[group]), group
