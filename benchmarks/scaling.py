"""How the cost of `locate` grows with the picks: CPU time by stage, and peak memory.

Usage: python benchmarks/scaling.py [--sweeps] [SETTING=NUMBER...] CASE...

A case is a number of simulated picks, such as 1e5, or `gulf_of_alaska`. Each runs from files to
files in a process of its own.

`--sweeps` is quick enough for millions of picks. It takes rough starts, gives every chain a few
sweeps, fits ridges and tangents once, and makes no result. Its sweeps take turns with those of a
baseline of 10,000 picks, so that their ratio holds on a busy machine.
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
from bayesloc.simulate.simulation import Simulation
from bayesloc.traveltime.earth import EarthModel

BASELINE_PICKS = 1e4
# A lone cluster has no regional terms, so its sweeps would be those of another model.
FEWEST_CLUSTERS, PICKS_PER_CLUSTER = 4, 7500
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


def simulate(picks: float) -> Simulation:
    clusters = max(round(picks / PICKS_PER_CLUSTER), FEWEST_CLUSTERS)
    # With seed 1, two of the baseline's clusters touch, and so are wide enough for smooth terms.
    return simulate_catalog(seed=2, n_events=round(picks / PICKS_PER_EVENT), n_clusters=clusters)


class Sweeper:
    """Chains from rough starts, with the problem from `tables` and the same from `tangents`."""

    def __init__(self, bulletin, settings, scratch: Path) -> None:
        model, began = EarthModel("ak135"), time.process_time()
        chosen = select(bulletin, model, settings, rough_starts)
        self.setup = setup = lay_out(chosen, bulletin, model, settings)
        del chosen
        self.chains = run.Run.start(setup, settings, scratch).chains
        self.set_up_s = time.process_time() - began
        self.picks, self.tables, chain = len(bulletin.picks), setup.problem, self.chains[0]
        for each in self.chains:
            each.sweep(self.tables, 1, first_draw=0)
        chain.sweep(self.tables, 2)
        fit_ridges(self.tables, chain, chain.state.position)
        linear, tangent = np.ones(len(setup.minima), bool), np.zeros((len(setup.rows), 4))
        anchors = self.tables.anchors._replace(linear=linear, tangent=tangent)
        self.tangents = self.tables._replace(anchors=anchors)
        set_tangents(self.tangents, chain.state.position, chain.tuning.reach_km)

    def sweep_ns(self, way: str, threads: int = 1, clock=time.process_time) -> float:
        """For each pick."""
        chain, sweeps = self.chains[0], max(600_000 // self.picks, 1)
        chain.threads, began = threads, clock()
        chain.sweep(getattr(self, way), sweeps, first_draw=0, thinning=sweeps)
        return 1e9 * (clock() - began) / (sweeps * self.picks)


def measure_sweeps(folder: Path, out: Path, config: dict) -> dict:
    settings, small = read_settings(config), simulate(BASELINE_PICKS)
    baseline = Sweeper(locate.read_bulletin(small.picks, small.stations), settings, out.parent)
    began = time.process_time()
    bulletin = locate.read_bulletin(folder / "picks.csv", folder / "stations.csv")
    reading_s, case = time.process_time() - began, Sweeper(bulletin, settings, out.parent)
    setup, picks = case.setup, case.picks
    line = {
        "picks": picks,
        "rows a pick": len(setup.rows) / picks,
        "regions": len(setup.problem.blocks.basis_size) - 1,
    }
    for way in ("tables", "tangents"):
        own, base = np.transpose([(case.sweep_ns(way), baseline.sweep_ns(way)) for _ in range(3)])
        line[f"ns a pick and sweep, from {way}"] = np.median(own)
        line[f"over the baseline's, from {way}"] = np.median(own / base)
    one, two = (case.sweep_ns("tangents", threads, time.perf_counter) for threads in (1, 2))
    needs = estimate(picks, len(setup.rows), len(setup.minima), settings, saves=True)
    return line | {
        "speed-up of a chain on two threads": one / two,
        "µs a pick: reading": 1e6 * reading_s / picks,
        "µs a pick: set-up": 1e6 * case.set_up_s / picks,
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
        data = simulate(float(words[1]))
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
