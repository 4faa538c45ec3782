"""Kills `bayesloc locate` at random moments, resumes it, and compares with an uninterrupted run.

Usage: python benchmarks/kills.py [KILLS]

Each trial is a new run, killed with SIGKILL at a moment drawn uniformly from the CPU time between
the storing of its inputs and its end. The processes are forked, to spare each the imports.
"""

import io
import multiprocessing
import sys
import tempfile
import time
from collections import Counter
from contextlib import redirect_stderr, suppress
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from bayesloc.cli import app
from bayesloc.io.csv_output import write_csv
from bayesloc.runtime.checkpoint import held_draws
from bayesloc.simulate.regional import simulate_regional

DRAWS = 1500


def command(*words: object) -> None:
    with redirect_stderr(io.StringIO()):
        app.main([str(word) for word in words])


def locate(folder: Path, out: Path) -> None:
    inputs = [folder / "picks.csv", "--stations", folder / "stations.csv"]
    options = ["--seed", 1, "--chains", 2, "--threads", 1, "--draws", DRAWS]
    command("locate", *inputs, "--out", out, *options)


def fork(function, *arguments: object) -> multiprocessing.Process:
    process = multiprocessing.get_context("fork").Process(target=function, args=arguments)
    process.start()
    return process


def run_for(limit_s: float, folder: Path, out: Path) -> float:
    """Kill a run this many CPU seconds after it stored its inputs. Gives the seconds it had."""
    process = fork(locate, folder, out)
    while not (out / "checkpoint" / "inputs.npz").exists():
        if not process.is_alive():
            sys.exit("the run failed")
        time.sleep(0.01)
    watched, used_s = psutil.Process(process.pid), 0.0
    began_s = sum(watched.cpu_times()[:2])
    while used_s < limit_s and process.is_alive():
        used_s = sum(watched.cpu_times()[:2]) - began_s
        time.sleep(0.01)
    process.kill()
    process.join()
    return used_s


def stage(out: Path) -> str:
    if not (out / "checkpoint" / "state.npz").exists():
        return "from the inputs"
    draws = held_draws(out)
    return "from warm-up" if draws == 0 else "from sampling" if draws < DRAWS else "from the end"


def is_identical(one: Path, other: Path) -> bool:
    tables = ("events.csv", "picks.csv", "corrections.csv")
    with xr.open_datatree(one / "posterior.nc") as a, xr.open_datatree(other / "posterior.nc") as b:
        return all(a[group].equals(b[group]) for group in ("posterior", "labels")) and all(
            (one / name).read_bytes() == (other / name).read_bytes() for name in tables
        )


def main(kills: int, folder: Path) -> None:
    data, random = simulate_regional(seed=1, n_events=10), np.random.default_rng(1)
    for name in ("picks", "stations"):
        write_csv(getattr(data, name), folder / f"{name}.csv")
    with suppress(SystemExit):
        locate(folder, folder / "whole")
    span_s, stages, identical, trial = run_for(np.inf, folder, folder / "timed"), Counter(), 0, 0
    while stages.total() < kills:
        out, trial, moment_s = folder / f"trial{trial}", trial + 1, random.uniform(0, span_s)
        if run_for(moment_s, folder, out) < moment_s:
            continue
        stages[stage(out)] += 1
        fork(command, "resume", out).join()
        identical += is_identical(folder / "whole", out)
        print(f"{identical} of {stages.total()} identical; resumed {dict(stages)}", flush=True)
    sys.exit(identical != kills)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 20, Path(scratch))
