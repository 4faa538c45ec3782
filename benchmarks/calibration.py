"""Simulation-based calibration: how often the posterior's regions hold the truth.

Every unknown of a small bulletin is drawn from its prior, and the picks from the model, by the
plain reference in tests/sampler. The bulletin then goes through the real grid search, warm-up and
run. A right sampler covers at each level within binomial error.

Usage: python benchmarks/calibration.py [--bulletins 500] [--sweeps 2000]
"""

import argparse
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

sys.path.insert(0, str(Path(__file__).parent.parent))

from bayesloc.api.inputs import read_bulletin
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.leastsq.start import find_starts
from bayesloc.results.density import LEVELS, estimate_density
from bayesloc.results.diagnostics import rank_diagnostics
from bayesloc.results.modes import assign_modes
from bayesloc.sampler.chain.run import Run
from bayesloc.sampler.model.origins import chart_minima
from bayesloc.sampler.model.setup import Setup, set_up
from bayesloc.sampler.structures import DEPTH, NORTH, TIME, State
from bayesloc.settings import Settings, read_settings
from tests.sampler.reference import Reference, replicate
from tests.sampler.worlds import with_whole_label_priors
from tests.scenes import HALF_SPACE, Scene, scatter

NETWORKS, EVENTS, STATIONS = 10, 4, 8
DEPTHS_KM, WINDOW_S, FARTHEST_S = (0.0, 20.0), 30.0, 1000.0
# The default priors, but for those too vague to draw from: origins and the phases' precisions.
CONFIG = {
    "chains": 1,
    "origins": {"min_depth_km": DEPTHS_KM[0], "max_depth_km": DEPTHS_KM[1]},
    "noise": {"outlier_window_s": WINDOW_S, "phase_precision_prior": (3, 3 * 0.08**2)},
}


def random_network(rng: np.random.Generator, settings: Settings) -> tuple[Bulletin, Reference]:
    """Stations anywhere within 40 km, so that many events have wide gaps; a fifth of picks lost."""
    scene = Scene(scatter(rng, STATIONS, 40), scatter(rng, EVENTS, 15), 8.0)
    picks = scene.picks.sample(frac=0.8, random_state=rng).sort_index()
    priors = scene.truth.drop(columns="depth_km").assign(horizontal_sd_km=5.0, time_sd_s=2.0)
    bulletin = read_bulletin(picks, scene.stations, priors=priors)
    setup = with_whole_label_priors(set_up(bulletin, HALF_SPACE, settings))
    outliers = stats.uniform(setup.problem.arrivals.time_s - WINDOW_S / 2, WINDOW_S)
    return bulletin, Reference(setup, outliers)


def searched(bulletin: Bulletin, reference: Reference, time_s: np.ndarray) -> Setup:
    """The network's setup with simulated times, and starts that were found from those alone."""
    setup = reference.setup
    picks = bulletin.picks.assign(time_s=time_s[setup.arrival_of_pick])
    starts = find_starts(replace(bulletin, picks=picks), HALF_SPACE, DEPTHS_KM)
    return replace(
        setup,
        problem=reference.problems_with(time_s[None])[0],
        minima=chart_minima(bulletin.events, starts)[1],
        start_scale_s=np.maximum(starts.scale_s, setup.start_scale_s),
    )


def covered(run: Run, truth: State) -> Iterator[tuple[str, list[bool]]]:
    """Whether each level's region holds the truth. One event counts, so trials are independent."""
    position = run.stacked("position")
    first, true = position[:, :, 0], truth.position[0]
    ess = rank_diagnostics(first)[1].min()
    density = estimate_density(first[..., :DEPTH], assign_modes(first[..., :TIME]), ess)
    height = density.at(true[:DEPTH])
    yield "epicentre, highest density", [height >= density.threshold(level) for level in LEVELS]
    epicentres = first[0, :, :DEPTH]
    gap = true[:DEPTH] - epicentres.mean(axis=0)
    chance = stats.chi2.cdf(gap @ np.linalg.solve(np.cov(epicentres.T), gap), 2)
    yield "epicentre, Gaussian ellipse", [chance <= level for level in LEVELS]

    scalars = {
        "depth": (first[..., DEPTH], true[DEPTH]),
        "origin time": (first[..., TIME], true[TIME] - truth.event_term[0]),
        "separation of two events": (
            first[..., NORTH] - position[:, :, 1, NORTH],
            true[NORTH] - truth.position[1, NORTH],
        ),
        "P shift": (run.stacked("value")[..., 0], truth.value[0]),
        "P precision": (run.stacked("factor")[..., 0], truth.factor[0]),
        "first spread of terms": (run.stacked("spread")[..., 0], truth.spread[0]),
    }
    for name, (draws, value) in scalars.items():
        chance = abs(2 * np.mean(draws < value) - 1)
        yield name, [chance <= level for level in LEVELS]


def report(trials: list[tuple], least_ess: list[float], seconds: float) -> None:
    """The percentages so far; it is printed after each network."""
    count, levels = len(least_ess), np.array(LEVELS)
    shares = pd.DataFrame(trials, columns=["", *LEVELS]).groupby("", sort=False).mean()
    error = np.sqrt(levels * (1 - levels) / count)
    table = (100 * shares).assign(**{"worst |z|": ((shares - levels) / error).abs().max(axis=1)})
    table.loc["binomial standard error"] = [*100 * error, np.nan]
    print(
        f"\n{count} bulletins in {seconds:.0f} CPU s; the scored event's least ESS has median "
        f"{np.median(least_ess):.0f} and 5th percentile {np.quantile(least_ess, 0.05):.0f}."
    )
    print(table.round(1).to_string(na_rep=""), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bulletins", type=int, default=500)
    parser.add_argument("--sweeps", type=int, default=2000, help="after warm-up")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng, began = np.random.default_rng(options.seed), time.process_time()
    settings = read_settings(CONFIG, max_sweeps=options.sweeps)

    trials, least_ess = [], []
    for numbers in np.array_split(np.arange(options.bulletins), min(NETWORKS, options.bulletins)):
        bulletin, reference = random_network(rng, settings)
        truths = reference.draw(rng, 2 * len(numbers))
        times_s = reference.simulate(rng, truths)
        truths = reference.with_derived(truths, times_s)
        # A Gamma factor can be so small that its pick is years off. Choosing bulletins by their
        # data alone leaves the posterior's calibration as it is.
        sane = np.abs(times_s - reference.problem.arrivals.time_s).max(axis=1) < FARTHEST_S
        for index in np.flatnonzero(sane)[: len(numbers)]:
            time_s = times_s[index]
            seeded = settings.model_copy(update={"seed": int(rng.integers(2**31))})
            run = Run.start(searched(bulletin, reference, time_s), seeded)
            while not run.exhausted:
                run.advance()
            trials += [(name, *hits) for name, hits in covered(run, replicate(truths, index))]
            least_ess.append(rank_diagnostics(run.stacked("position")[:, :, 0])[1].min())
        report(trials, least_ess, time.process_time() - began)


if __name__ == "__main__":
    main()
