"""Kills `bayesloc locate` at random moments, resumes it, and compares with an uninterrupted run.

Usage: python benchmarks/kills.py [KILLS]

Each trial is a new run, killed with SIGKILL at a moment drawn uniformly from the time between the
storing of its inputs and its end.
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from bayesloc.io.csv_output import write_csv
from bayesloc.runtime.checkpoint import held_draws
from bayesloc.simulate.regional import simulate_regional

COMMAND = [sys.executable, "-m", "bayesloc"]
DRAWS = 3000


def launch(folder: Path, out: Path) -> subprocess.Popen:
    """A run that has just stored its inputs."""
    words = ["locate", folder / "picks.csv", "--stations", folder / "stations.csv", "--out", out]
    options = ["--seed", "1", "--chains", "2", "--draws", str(DRAWS)]
    process = subprocess.Popen([*COMMAND, *words, *options], stderr=subprocess.DEVNULL)
    while not (out / "checkpoint" / "inputs.npz").exists():
        if process.poll() is not None:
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
    data, random = simulate_regional(seed=1, n_events=20), np.random.default_rng(1)
    for name in ("picks", "stations"):
        write_csv(getattr(data, name), folder / f"{name}.csv")
    # The first run may have to compile, so the second is the one that is timed.
    for name in ("first", "whole"):
        with launch(folder, folder / name):
            began = time.perf_counter()
        span_s = time.perf_counter() - began
    stages, identical, trial = Counter(), 0, 0
    while stages.total() < kills:
        out, trial = folder / f"trial{trial}", trial + 1
        with launch(folder, out) as process:
            time.sleep(random.uniform(0, span_s))
            process.kill()
        if process.returncode == 0:
            continue
        stages[stage(out)] += 1
        subprocess.run([*COMMAND, "resume", out], check=True, stderr=subprocess.DEVNULL)
        identical += is_identical(folder / "whole", out)
        print(f"{identical} of {stages.total()} identical; killed {dict(stages)}", flush=True)
    sys.exit(identical != kills)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 20, Path(scratch))
