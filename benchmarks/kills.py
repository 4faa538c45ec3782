"""Kills `bayesloc locate` at random moments, resumes it, and compares with an uninterrupted run.

Usage: python benchmarks/kills.py [KILLS]

Each trial is a new run, killed with SIGKILL at a moment drawn uniformly from the time between the
storing of its inputs and its end. The processes are forked, to spare each the imports.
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


def launch(folder: Path, out: Path) -> multiprocessing.Process:
    """A run that has just stored its inputs."""
    process = fork(locate, folder, out)
    while not (out / "checkpoint" / "inputs.npz").exists():
        if not process.is_alive():
            sys.exit("the run failed")
        time.sleep(0.01)
    return process


def stage(out: Path) -> str:
    if not (out / "checkpoint" / "state.npz").exists():
        return "before the first checkpoint"
    draws = held_draws(out)
    return "in warm-up" if draws == 0 else "sampling" if draws < DRAWS else "writing results"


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
    process, began = launch(folder, folder / "timed"), time.perf_counter()
    process.join()
    span_s, stages, identical, trial = time.perf_counter() - began, Counter(), 0, 0
    while stages.total() < kills:
        out, trial = folder / f"trial{trial}", trial + 1
        process, began = launch(folder, out), time.perf_counter()
        process.join(random.uniform(0, span_s))
        process.kill()
        process.join()
        if process.exitcode == 0:
            span_s = time.perf_counter() - began
            continue
        stages[stage(out)] += 1
        fork(command, "resume", out).join()
        identical += is_identical(folder / "whole", out)
        print(f"{identical} of {stages.total()} identical; killed {dict(stages)}", flush=True)
    sys.exit(identical != kills)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 20, Path(scratch))
