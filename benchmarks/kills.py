"""Kills `bayesloc locate` at random moments, resumes it, and compares with an uninterrupted run.

Usage: python benchmarks/kills.py [KILLS]

Each trial is a new run, killed with SIGKILL. The trials take the stages of a run in turn, and draw
a moment uniformly from that stage's CPU time. The processes are forked, to spare each the imports.
Such a short run would hardly write a checkpoint, so it is made to write one after every short step.
"""

import io
import multiprocessing
import sys
import tempfile
import time
from contextlib import redirect_stderr, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

from bayesloc.api import driver, resume, sampling
from bayesloc.cli import app
from bayesloc.io.tables.csv_output import write_csv
from bayesloc.runtime.checkpoint import STATE, Checkpoint, held_draws, stored_files
from bayesloc.sampler.chain.run import Run
from bayesloc.simulate.regional import simulate_regional

DRAWS, SLICE_ROWS = 1500, 50_000
# Each stage lasts from the first call of its function. Until then there is nothing to resume.
STAGES = [
    ("set-up", resume, "sample"),
    ("warm-up", Run, "advance"),
    ("sampling", Run, "draw_up_to"),
    ("summaries", sampling, "collect_draws"),
    ("writing", resume, "write_result"),
]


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


def locate_and_tell(folder: Path, out: Path, stage) -> None:
    """Keeps the number of the present stage in the shared value `stage`."""

    def telling(number: int, function):
        def call(*arguments, **options):
            stage.value = max(stage.value, number)
            return function(*arguments, **options)

        return call

    for number, (_, owner, name) in enumerate(STAGES):
        setattr(owner, name, telling(number, getattr(owner, name)))
    locate(folder, out)


def run_until(
    target: int, moment_s: float, folder: Path, out: Path
) -> tuple[np.ndarray, int | None]:
    """Kill a run this many CPU seconds into a stage, or at that stage's end.

    Gives the seconds that each stage had, and the stage that was killed, if the run did not end.
    """
    stage, used_s = multiprocessing.RawValue("i", -1), np.zeros(len(STAGES))
    process = fork(locate_and_tell, folder, out, stage)
    watched, before_s = psutil.Process(process.pid), 0.0
    while process.is_alive() and (stage.value, used_s[stage.value]) <= (target, moment_s):
        now_s = sum(watched.cpu_times()[:2])
        if stage.value >= 0:
            used_s[stage.value] += now_s - before_s
        before_s = now_s
        time.sleep(0.01)
    process.kill()
    process.join()
    if process.exitcode > 0:
        sys.exit("the run failed")
    return used_s, stage.value if process.exitcode else None


def checkpoint_reached(out: Path) -> str:
    if not stored_files(out, STATE):
        return "inputs"
    draws = held_draws(out)
    return "warm-up" if draws == 0 else "sampling" if draws < DRAWS else "last draw"


def is_identical(one: Path, other: Path) -> bool:
    tables = ("events.csv", "picks.csv", "corrections.csv", "stations.csv", "catalog.xml")
    with xr.open_datatree(one / "posterior.nc") as a, xr.open_datatree(other / "posterior.nc") as b:
        return all(a[group].equals(b[group]) for group in ("posterior", "labels")) and all(
            (one / name).read_bytes() == (other / name).read_bytes() for name in tables
        )


def main(kills: int, folder: Path) -> None:
    Checkpoint.is_due, driver._SLICE_ROWS = True, SLICE_ROWS
    data, random = simulate_regional(seed=1, n_events=10), np.random.default_rng(1)
    for name in ("picks", "stations"):
        write_csv(getattr(data, name), folder / f"{name}.csv")
    with suppress(SystemExit):
        locate(folder, folder / "whole")
    spans_s, _ = run_until(len(STAGES), 0, folder, folder / "timed")
    print(
        {name: round(float(s), 2) for (name, *_), s in zip(STAGES, spans_s, strict=True)}, "CPU s"
    )
    trials = []
    while len(trials) < kills:
        target, out = len(trials) % len(STAGES), Path(tempfile.mkdtemp(dir=folder))
        used_s, killed = run_until(target, random.uniform(0, spans_s[target]), folder, out)
        if killed is None:
            continue
        trial = {"killed in": STAGES[killed][0], "resumed from": checkpoint_reached(out)}
        fork(command, "resume", out).join()
        trials.append(trial | {"identical": is_identical(folder / "whole", out)})
        print(f"after {used_s.sum():.2f} CPU s: {trials[-1]}", flush=True)
    table = pd.DataFrame(trials)
    print(table.value_counts(sort=False).to_string())
    sys.exit(not table["identical"].all())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 20, Path(scratch))
