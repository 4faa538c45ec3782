"""Effective samples per CPU second of the default kernel, the classic one and NUTS.

All three sample the same posterior with four chains, from states that the default kernel's warm-up
reached. That is the posterior of the corrections and the stand-ins, which is the hard part; drawing
the events given those is left out. Neither warm-up nor compilation is timed.

NUTS runs if NumPyro is installed:
`pip install -e ".[benchmarks]"`. It compiles for about a minute, tunes its step size for
at most its SECONDS, and draws for as long again. However short those are, it makes 20 tuning draws
of up to 63 gradients, and 16 timed ones of up to 1,023.

Usage: BAYESLOC_REFERENCE_DATA=... python benchmarks/efficiency/compare.py [--help]
"""

import argparse
import copy
import logging
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[2]))

from bayesloc.api.inputs import read_bulletin, read_model
from bayesloc.results.diagnostics import rank_diagnostics
from bayesloc.sampler.chain.allocation import new_trace, new_tuning
from bayesloc.sampler.chain.chain import Chain
from bayesloc.sampler.chain.run import Run
from bayesloc.sampler.chain.smooth_fit import fit_smooth_move
from bayesloc.sampler.solve.prepare import prepare
from bayesloc.sampler.structures import DEPTH, SMOOTH_STEP, TIME, Problem, State
from bayesloc.settings import read_settings

MODELS = {"nevada": "ak135", "wells": "ak135", "hengill": "velocity.csv"}
MOST_DRAWS = 10_000
# Below this, the estimate mostly counts chains that started apart, and overstates the efficiency.
TRUSTED_ESS = 30


def timed_draws(
    problem: Problem, chains: list[Chain], seconds: float
) -> tuple[np.ndarray, float, int]:
    """Positions (chain, draw, event, 4), their CPU seconds, and the sweeps of all chains."""
    chains[0].sweep(problem, 1)
    began = time.process_time()
    chains[0].sweep(problem, 100)
    sweeps = max(int(100 * seconds / (time.process_time() - began) / len(chains)), 8)
    thinning = -(-sweeps // MOST_DRAWS)
    draws, positions, began = sweeps // thinning, [], time.process_time()
    for chain in chains:
        recorder = replace(chain, trace=new_trace(problem, draws))
        recorder.sweep(problem, draws * thinning, first_draw=0, thinning=thinning)
        positions.append(recorder.trace.position)
    return np.stack(positions), time.process_time() - began, len(chains) * draws * thinning


def as_classic(problem: Problem, chain: Chain) -> Chain:
    """A classic chain that starts where a default one stands, with its random walks tuned."""
    tuning = new_tuning(problem, chain.tuning.reach_km, classic=True)
    classic = replace(copy.deepcopy(chain), tuning=tuning)
    if problem.smooth.steady:
        fit_smooth_move(problem, classic, classic.state.position)
        tuning.scalar_step[SMOOTH_STEP] = chain.tuning.scalar_step[SMOOTH_STEP]
    for rate in (0.3, 0.05):
        tuning.rate[0] = rate
        classic.sweep(problem, 150)
    tuning.rate[0] = 0.0
    return classic


def posterior_states(problem: Problem, chains: list[Chain]) -> list[State]:
    """Enough of them to estimate a mass matrix for NUTS."""
    states = []
    for chain in chains:
        for _ in range(200):
            chain.sweep(problem, 2)
            states.append(copy.deepcopy(chain.state))
    return states


def thread_speed_up(problem: Problem, chains: list[Chain], sweeps: int) -> float:
    """By the wall clock, so it needs two idle cores. The best of three tries each."""
    seconds = {1: [], 2: []}
    for threads in (1, 2) * 3:
        with ThreadPoolExecutor(threads) as pool:
            began = time.perf_counter()
            list(pool.map(lambda chain: chain.sweep(problem, sweeps), chains))
            seconds[threads].append(time.perf_counter() - began)
    return min(seconds[1]) / min(seconds[2])


def efficiency(position: np.ndarray, seconds: float, default: np.ndarray) -> dict[str, float]:
    """The worst of all four coordinates, and the median over events of the worse horizontal one."""
    r_hat, ess = rank_diagnostics(position.reshape(*position.shape[:2], -1))
    ess = ess.reshape(-1, 4)
    gap = (position.mean(axis=(0, 1)) - default.mean(axis=(0, 1))) / default.std(axis=(0, 1))
    return {
        "CPU s": seconds,
        "least ESS": ess.min(),
        "worst R-hat": r_hat.max(),
        "worst/s": ess.min() / seconds,
        "worst without time/s": ess[:, :TIME].min() / seconds,
        "median epicentre/s": np.median(ess[:, :DEPTH].min(axis=1)) / seconds,
        "rms gap, sd": np.sqrt(np.mean(gap**2)),
    }


def compare(folder: Path, options: argparse.Namespace) -> None:
    bulletin = read_bulletin(folder / "picks.csv", folder / "stations.csv")
    name = MODELS[folder.name]
    model = read_model(folder / name if name.endswith(".csv") else name, bulletin)
    settings = read_settings(seed=options.seed, draws=4)
    run = Run.start(prepare(bulletin, model, settings), settings)
    while not run.warmed_up:
        run.advance()
    problem, picks = run.setup.problem, (run.setup.arrival_of_pick >= 0).sum()
    print(f"\n{folder.name}: {len(problem.events.chart)} events, {picks} picks", flush=True)

    default, seconds, sweeps = timed_draws(problem, run.chains, options.default)
    cost = "ns/pick/sweep"
    rows = {
        "default": efficiency(default, seconds, default) | {cost: 1e9 * seconds / sweeps / picks}
    }
    if options.threads:
        speed_up = thread_speed_up(problem, run.chains, max(int(sweeps / seconds / 4), 1))
        print(f"Two threads are {speed_up:.2f} times as fast as one.", flush=True)
    if options.classic:
        chains = [as_classic(problem, chain) for chain in run.chains]
        position, seconds, sweeps = timed_draws(problem, chains, options.classic)
        rows["classic"] = efficiency(position, seconds, default) | {
            cost: 1e9 * seconds / sweeps / picks
        }
    if options.nuts:
        from nuts import run_nuts

        states = posterior_states(problem, run.chains)
        for mass in options.nuts_mass:
            name = f"NUTS, {mass}"
            print(f"Compiling, tuning and running {name}.", file=sys.stderr)
            position, seconds, facts = run_nuts(
                run.setup, states, len(run.chains), options.nuts, mass == "low-rank", options.seed
            )
            rows[name] = efficiency(position, seconds, default)
            details = ", ".join(f"{fact} {value:.4g}" for fact, value in facts.items())
            print(f"{name}: {position.shape[1]} draws a chain, {details}.", flush=True)

    table = pd.DataFrame(rows)
    print(table.to_string(float_format="{:.4g}".format, na_rep=""))
    for other in table.columns[1:]:
        gain = (table["default"] / table[other]).filter(like="/s").drop(cost)
        bound = "at least " if table[other]["least ESS"] < TRUSTED_ESS else ""
        gains = ", ".join(f"{name[:-2]} {value:.3g}×" for name, value in gain.items())
        print(f"Default against {other}: {bound}{gains}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", nargs="+", choices=MODELS, default=list(MODELS))
    has_nuts = find_spec("numpyro") is not None
    for kernel, seconds in (("default", 20), ("classic", 300), ("nuts", 120 if has_nuts else 0)):
        parser.add_argument(
            f"--{kernel}",
            type=float,
            default=seconds,
            metavar="SECONDS",
            help=f"CPU time for each data set; {seconds} by default"
            + ("" if kernel == "default" else ", and 0 leaves it out"),
        )
    parser.add_argument(
        "--nuts-mass",
        nargs="+",
        choices=("low-rank", "diagonal"),
        default=["low-rank"],
        help="a run for each: diagonal plus low rank (the default), or diagonal as in NumPyro",
    )
    parser.add_argument("--threads", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if not has_nuts:
        missing = 'NUTS needs NumPyro: pip install -e ".[benchmarks]"'
        if options.nuts:
            parser.error(missing)
        print(missing, file=sys.stderr)
    logging.getLogger("bayesloc").setLevel(logging.ERROR)
    with threadpool_limits(1):
        for name in options.data:
            compare(Path(os.environ["BAYESLOC_REFERENCE_DATA"]) / name, options)


if __name__ == "__main__":
    main()
