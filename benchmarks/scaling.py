"""How the cost of `locate` grows with the picks: CPU time by stage, and peak memory.

Usage: python benchmarks/scaling.py [--short] CASE...

A case is a number of simulated picks, such as 1e5, or `gulf_of_alaska`. Each runs from files to
files in a process of its own, with default settings. `--short` makes only 20 sweeps of warm-up and
20 draws, which shows the costs but not convergence. The baseline is the smallest case.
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
from pathlib import Path

import pandas as pd

import bayesloc
from bayesloc.api import locate, result, resume, sampling
from bayesloc.io.csv_output import write_csv
from bayesloc.runtime import checkpoint
from bayesloc.sampler import run
from bayesloc.simulate.catalog import PICKS_PER_EVENT, simulate_catalog
from bayesloc.simulate.regional import simulate_regional
from bayesloc.simulate.scoring import score

SHORT = {"warmup_sweeps": 20, "draws": 20}
# A stage's time leaves out that of the stages which it calls.
STAGES = [
    ("reading", locate, "read_bulletin"),
    ("starts", checkpoint, "find_starts"),
    ("set-up", sampling, "prepare"),
    ("warm-up", run.Run, "advance"),
    ("sampling", run.Run, "draw_up_to"),
    ("checkpoints", checkpoint.Checkpoint, "save"),
    ("diagnostics", sampling, "convergence"),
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


def measure(folder: Path, out: Path, short: bool) -> dict:
    logging.getLogger("bayesloc").setLevel(logging.ERROR)
    tiny = simulate_regional(seed=1, n_events=3)
    bayesloc.locate(tiny.picks, tiny.stations, config=SHORT, chains=1)  # loads the compiled code
    seconds, peaks, began = Counter(), {}, time.perf_counter()
    for stage, owner, name in STAGES:
        setattr(owner, name, timed(getattr(owner, name), stage, seconds, peaks))
    found = bayesloc.locate(
        folder / "picks.csv",
        folder / "stations.csv",
        config=SHORT if short else {},
        seed=1,
        out=out,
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
    if not short:
        line["share with R-hat <= 1.05"] = (events["r_hat"] <= 1.05).mean()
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
        print(json.dumps(measure(Path(words[1]), Path(words[2]), "--short" in words)))
    else:
        flags, table = [word for word in words if word == "--short"], {}
        for case in (word for word in words if word not in flags):
            table[case] = run_case(case, flags)
            print(pd.DataFrame(table).to_string(float_format="{:.5g}".format), "\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["--short", "1e4", "1e5", "1e6", "3e6"])
