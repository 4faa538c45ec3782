"""How the cost of `locate` grows with the picks: CPU time by stage, and peak memory.

Usage: python benchmarks/scaling.py [--sweeps] [SETTING=NUMBER...] CASE...

A case is a number of simulated picks, such as 1e5, or `gulf_of_alaska`. Each runs from files to
files in a process of its own. The baseline is the smallest case.

`--sweeps` is quick enough for millions of picks. It takes rough starts, gives every chain a few
sweeps, fits ridges and tangents once, and makes no result.
"""

import functools
import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bayesloc
from bayesloc.api import driver, locate, result, resume, sampling
from bayesloc.io.csv_output import write_csv
from bayesloc.leastsq.start import Starts, find_starts
from bayesloc.runtime import checkpoint
from bayesloc.runtime.resources import estimate
from bayesloc.sampler import run
from bayesloc.sampler.anchoring import set_tangents
from bayesloc.sampler.build.selection import select
from bayesloc.sampler.build.setup import lay_out
from bayesloc.sampler.ridges import fit_ridges
from bayesloc.settings import read_settings
from bayesloc.simulate.catalog import PICKS_PER_EVENT, simulate_catalog
from bayesloc.simulate.regional import simulate_regional
from bayesloc.simulate.scoring import score
from bayesloc.traveltime.earth import EarthModel

# A stage's time leaves out that of the stages which it calls.
STAGES = [
    ("reading", locate, "read_bulletin"),
    ("starts", checkpoint, "find_starts"),
    ("set-up", sampling, "prepare"),
    ("warm-up", run.Run, "advance"),
    ("sampling", run.Run, "draw_up_to"),
    ("checkpoints", checkpoint.Checkpoint, "save"),
    ("diagnostics", driver, "convergence"),
    ("summaries", sampling, "collect_draws"),
    ("summaries", resume, "build_result"),
    ("writing", result.Result, "save"),
]


def peak_gb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def timed(function, stage: str, seconds: Counter, peaks: dict):
    @functools.wraps(function)
    def wrapper(*arguments, **options):
        began, inner, before = time.process_time(), seconds.total(), peak_gb()
        value = function(*arguments, **options)
        seconds[stage] += time.process_time() - began - (seconds.total() - inner)
        if peak_gb() > before:
            peaks[stage] = peak_gb()
        return value

    return wrapper


def rough_starts(bulletin, model, bounds_km) -> Starts:
    """Search only for one of the events that share one of their two earliest stations."""
    early = bulletin.picks.sort_values(["event", "time_s"]).drop_duplicates(["event", "site"])
    sites = early.groupby("event").head(2).groupby("event")["site"].min().to_numpy()
    _, leaders, group = np.unique(sites, return_index=True, return_inverse=True)
    status = np.where(np.isin(np.arange(len(sites)), leaders), "ok", "")
    some = replace(bulletin, events=bulletin.events.assign(status=status))
    return Starts(*(array[leaders[group]] for array in find_starts(some, model, bounds_km)))


def measure_sweeps(folder: Path, out: Path, config: dict) -> dict:
    settings, began = read_settings(config), time.process_time()
    bulletin = locate.read_bulletin(folder / "picks.csv", folder / "stations.csv")
    read = time.process_time()
    setup = lay_out(
        select(bulletin, model := EarthModel("ak135"), settings, rough_starts),
        *(bulletin, model, settings),
    )
    chains, picks = run.Run.start(setup, settings, out.parent).chains, len(bulletin.picks)
    built, sweeps = time.process_time(), max(300_000 // picks, 1)
    for chain in chains:
        chain.sweep(setup.problem, 1, first_draw=0)
    problem, chain = setup.problem, chains[0]
    chain.sweep(problem, 2)
    fit_ridges(problem, chain, chain.state.position)

    def sweep_ns(problem, clock=time.process_time) -> float:
        began = clock()
        chain.sweep(problem, 3 * sweeps, first_draw=0, thinning=sweeps)
        return 1e9 * (clock() - began) / (3 * sweeps * picks)

    from_tables, linear = sweep_ns(problem), np.ones(len(setup.minima), bool)
    anchors = problem.anchors._replace(linear=linear, tangent=np.zeros((len(setup.rows), 4)))
    problem = problem._replace(anchors=anchors)
    set_tangents(problem, chain.state.position, chain.tuning.reach_km, blurred=True)
    from_tangents, wall_ns = sweep_ns(problem), {}
    for threads in (1, 2) * 2:
        chain.threads = threads
        wall_ns[threads] = min(sweep_ns(problem, time.perf_counter), wall_ns.get(threads, np.inf))
    needs = estimate(picks, len(setup.rows), len(setup.minima), settings, saves=True)
    return {
        "picks": picks,
        "rows a pick": len(setup.rows) / picks,
        "regions": len(setup.problem.blocks.basis_size) - 1,
        "ns a pick and sweep, from tables": from_tables,
        "ns a pick and sweep, from tangents": from_tangents,
        "speed-up of a chain on two threads": wall_ns[1] / wall_ns[2],
        "µs a pick: reading": 1e6 * (read - began) / picks,
        "µs a pick: set-up": 1e6 * (built - read) / picks,
        "peak GB": peak_gb(),
        "estimated GB": needs.memory / 1e9,
    }


def measure(folder: Path, out: Path, config: dict) -> dict:
    seconds, peaks, began = Counter(), {}, time.perf_counter()
    for stage, owner, name in STAGES:
        setattr(owner, name, timed(getattr(owner, name), stage, seconds, peaks))
    found = bayesloc.locate(
        next(folder.glob("picks.csv*")), folder / "stations.csv", config=config, out=out
    )
    events, picks, sweeps = found.events, len(found.picks), found.run["sweeps"]
    line = {
        "picks": picks,
        "events": len(events),
        "sweeps": sweeps,
        "ns a pick and sweep": 1e9 * seconds["sampling"] / (picks * sweeps * found.run["chains"]),
        **{f"µs a pick: {stage}": 1e6 * value / picks for stage, value in seconds.items()},
        "CPU s": seconds.total(),
        "wall s": time.perf_counter() - began,
        **{f"peak GB after {stage}": value for stage, value in peaks.items()},
        "peak GB": peak_gb(),
        "disk GB": sum(file.stat().st_size for file in out.rglob("*") if file.is_file()) / 1e9,
    }
    line["share with R-hat <= 1.05"] = (events["r_hat"] <= 1.05).mean()
    line["median R-hat"] = events["r_hat"].median()
    if (folder / "truth.csv").exists():
        figures = score(events, pd.read_csv(folder / "truth.csv"))
        line |= {name: figures[name] for name in ("mean_km", "in_90_ellipse")}
    return line


def run_case(case: str, flags: list[str]) -> dict:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if case.isidentifier():
            folder = Path(os.environ["BAYESLOC_REFERENCE_DATA"]) / case
        else:
            subprocess.run([sys.executable, __file__, "--simulate", case, folder], check=True)
        words = [sys.executable, __file__, "--measure", folder, f"{scratch}/run", *flags]
        return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def main(words: list[str]) -> None:
    # Children inherit their parent's peak memory, so the parent does no work of its own.
    if words[0] == "--simulate":
        data = simulate_catalog(seed=1, n_events=round(float(words[1]) / PICKS_PER_EVENT))
        for name in ("picks", "stations", "truth"):
            write_csv(getattr(data, name), Path(words[2], f"{name}.csv"))
    elif words[0] == "--measure":
        logging.getLogger("bayesloc").setLevel(logging.ERROR)
        tiny = simulate_regional(seed=1, n_events=3)
        # This loads the compiled code.
        bayesloc.locate(tiny.picks, tiny.stations, config={"warmup_sweeps": 20}, chains=1, draws=4)
        config = {"seed": 1} | dict(word.split("=") for word in words[3:] if "=" in word)
        job = measure_sweeps if "--sweeps" in words else measure
        with threadpool_limits(1):
            print(json.dumps(job(Path(words[1]), Path(words[2]), config)))
    else:
        flags, table = [word for word in words if word == "--sweeps" or "=" in word], {}
        for case in (word for word in words if word not in flags):
            table[case] = run_case(case, flags)
            print(pd.DataFrame(table).to_string(float_format="{:.5g}".format), "\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["--sweeps", "1e4", "1e5", "1e6", "3e6"])
