"""Accuracy, coverage and convergence of `bayesloc locate` on bulletins with known locations.

    BAYESLOC_REFERENCE_DATA=... python benchmarks/accuracy.py [CASE ...] [--seeds 1 2] [--short]

Each case runs the real command with default settings, and any velocity model in its folder.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bayesloc.simulate.scoring import offsets_km, score

# Folder, picks, priors.
CASES = {
    "nevada": ("nevada", "picks.csv", None),
    "nevada-known": ("nevada", "picks.csv", "priors_one_known.csv"),
    "nevada-corrupted": ("nevada", "picks_corrupted.csv", None),
    "wells": ("wells", "picks.csv", None),
    "wells-far": ("wells", "picks_far.csv", None),
    "spitak": ("spitak", "picks.csv", None),
    "central-us": ("central_us", "picks.csv", None),
    "helsinki-far": ("helsinki", "picks_far.csv", None),
    "parkfield-far": ("parkfield", "picks_far.csv", None),
    "italy-sparse": ("italy", "picks_sparse.csv", None),
}
SHORT = ("--chains", "2", "--draws", "400")


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype={"event_id": str, "station": str, "phase": str})


def run_command(folder: Path, picks: str, priors: str | None, options: list[str], out: Path) -> str:
    """Gives the time and memory that it took."""
    command = [sys.executable, "-m", "bayesloc", "locate", folder / picks, *options]
    command += ["--stations", folder / "stations.csv", "--out", out]
    command += ["--priors", folder / priors] if priors else []
    command += ["--model", folder / "velocity.csv"] if (folder / "velocity.csv").exists() else []
    began = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, stderr=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"this failed: {' '.join(map(str, command))}")
    cpu_s = usage.ru_utime + usage.ru_stime
    return (
        f"{time.perf_counter() - began:.0f} s, {cpu_s:.0f} CPU s, {usage.ru_maxrss / 1024:.0f} MB"
    )


def shifted_picks_found(folder: Path, picks: pd.DataFrame) -> str:
    clean, corrupted = (
        pd.to_datetime(read(folder / name)["time"]) for name in ("picks.csv", "picks_corrupted.csv")
    )
    shifted = picks[(corrupted - clean).dt.total_seconds().abs() > 10]
    found = (shifted["probability_outlier"] > 0.5) | (shifted["best_phase"] != shifted["phase"])
    return f"{found.sum()} of {len(shifted)} picks shifted by over 10 s are outliers or relabelled"


def disagreement(first: pd.DataFrame, second: pd.DataFrame) -> str:
    """Differences between two seeds' means, in units of their Monte Carlo error."""
    axes = ["north_sd_km", "east_sd_km", "depth_sd_km"]
    variance = sum(run[axes].to_numpy() ** 2 / run[["ess"]].to_numpy() for run in (first, second))
    scores = offsets_km(first, second)[variance > 0] / np.sqrt(variance[variance > 0])
    rms, most = np.sqrt(np.mean(scores**2)), np.abs(scores).max()
    return f"seeds differ by {rms:.2f} Monte Carlo errors (rms), at most {most:.1f}"


def run_case(data: Path, case: str, seeds: list[int], short: bool) -> None:
    name, picks, priors = CASES[case]
    runs = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as scratch:
            options = ["--seed", str(seed), *SHORT * short]
            cost = run_command(data / name, picks, priors, options, Path(scratch))
            events, used = (read(Path(scratch) / table) for table in ("events.csv", "picks.csv"))
        figures = score(events, read(data / name / "truth.csv"))
        print(
            f"{case}, seed {seed}: mean error {figures['mean_km']:.2f} km,",
            f"median {figures['median_km']:.2f} km, depth {figures['depth_mean_km']:.2f} km;",
            f"{figures['in_90_ellipse']:.0%} in the 90% ellipse,",
            f"{figures['in_95_ellipsoid']:.0%} in the 95% ellipsoid,",
            f"median semi-major axis {events['ellipse_major_km'].median():.1f} km;",
            f"worst R-hat {events['r_hat'].max():.3f},",
            f"{events['status'].value_counts().to_dict()}; {cost}",
            flush=True,
        )
        if case == "nevada-corrupted":
            print(" ", shifted_picks_found(data / name, used))
        runs.append(events)
    if len(runs) > 1:
        print(" ", disagreement(*runs[:2]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1])
    parser.add_argument("--short", action="store_true", help=" ".join(SHORT))
    arguments = parser.parse_args()
    data = Path(os.environ["BAYESLOC_REFERENCE_DATA"])
    for case in arguments.cases:
        run_case(data, case, arguments.seeds, arguments.short)


if __name__ == "__main__":
    main()
