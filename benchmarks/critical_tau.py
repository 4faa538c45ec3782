"""Rodi's table 1 on the Nevada explosions: critical τ by simulation and by integration.

Usage: BAYESLOC_REFERENCE_DATA=... python benchmarks/critical_tau.py [table|coverage|speed]...

As in the paper: Pn picks of the Pahute and Rainier Mesa shots, iasp91, true depths, free origin
times, a target with six picks, and the best recorded Rainier Mesa shot as the calibration event.
"""

import logging
import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.path import Path as Outline

import bayesloc
from bayesloc import geodesy
from bayesloc.leastsq.problem import gt_radius_per_scale
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.query import travel_times

FOLDER = Path(os.environ["BAYESLOC_REFERENCE_DATA"]) / "nevada"
LEVELS = np.array([0.9, 0.95])
CASES = {"single": None, "joint GT0": 0, "joint GT2": 2, "joint GT5": 5}
REALIZATIONS, BULLETINS, SIGMA_S = 1000, 100, 0.2
FREE_TERM_SD_S = 15.0  # as in the paper, only the calibration event holds the cluster
MODEL = EarthModel("iasp91")

STATIONS = pd.read_csv(FOLDER / "stations.csv")
ALL_PICKS = pd.read_csv(FOLDER / "picks.csv")
TRUTH = pd.read_csv(FOLDER / "truth.csv").query("latitude > 37.16 and longitude < -116.17")
PICKS = ALL_PICKS[(ALL_PICKS["phase"] == "Pn") & ALL_PICKS["event_id"].isin(TRUTH["event_id"])]
TRUTH = TRUTH.set_index("event_id").assign(count=PICKS["event_id"].value_counts()).dropna()
TARGET = (TRUTH.query("longitude < -116.28")["count"] - 6).abs().idxmin()
CALIBRATION = TRUTH.query("longitude > -116.25")["count"].idxmax()


def region(picks, gt_km, known=None, **options):
    """The target's regions, and the CPU seconds they took from frames to contours."""
    priors = TRUTH[["depth_km"]].assign(depth_sd_km=0)
    if gt_km is not None:
        known = TRUTH.loc[CALIBRATION, ["latitude", "longitude"]] if known is None else known
        columns = ["latitude", "longitude", "horizontal_sd_km"]
        priors.loc[CALIBRATION, columns] = [*known, gt_km / gt_radius_per_scale(2)]
    options = {"joint": gt_km is not None, "priors": priors.reset_index(), **options}
    if gt_km is not None:
        options["term_sd_s"] = FREE_TERM_SD_S
    start = time.process_time()
    found = bayesloc.region(
        picks, STATIONS, model=MODEL, event=TARGET, seed=1, scheduler=map, **options
    )
    return found, time.process_time() - start


def pair(values, digits=2):
    return " / ".join(f"{value:.{digits}f}" for value in values)


def table():
    error = np.sqrt(LEVELS / (1 - LEVELS) / REALIZATIONS)
    print(f"90% / 95%. Theory: {pair(-np.log(1 - LEVELS))}; sampling error {pair(error)}")
    rows = {}
    for name, gt_km in CASES.items():
        full, _ = region(PICKS, gt_km)
        fast, _ = region(PICKS, gt_km, linearize=True)
        options = {"method": "neyman-pearson", "realizations": REALIZATIONS}
        fine = np.round(np.arange(0.8, 0.995, 0.01), 2)
        quantiles = region(PICKS, gt_km, levels=fine, **options)[0].critical_tau
        covered = np.interp(list(full.critical_tau.values()), list(quantiles.values()), fine)
        rows[name] = {
            "integration": pair(full.critical_tau.values()),
            "Monte Carlo": pair(quantiles[level] for level in LEVELS),
            "nuisance fixed": pair(
                region(PICKS, gt_km, fix_nuisance=True, **options)[0].critical_tau.values()
            ),
            "coverage": pair(covered, 3),
            "area km²": pair(full.area_km2.values(), 1),
            "linearized": pair(fast.area_km2.values(), 1),
        }
    print(pd.DataFrame(rows).T.to_string())


def coverage():
    """Fresh bulletins on the same paths, each with its own station terms and GT error."""
    position = TRUTH[["latitude", "longitude", "depth_km"]].to_numpy().T
    times, _ = travel_times(MODEL, STATIONS, ["Pn"], *position, extended=True)
    event = TRUTH.index.get_indexer(PICKS["event_id"])
    site = pd.Index(STATIONS["station"]).get_indexer(PICKS["station"])
    exact = 1e9 + 3600 * event + times[event, site, 0]
    chart = geodesy.charts_at(*TRUTH.loc[CALIBRATION, ["latitude", "longitude"]])
    true = TRUTH.loc[TARGET, ["longitude", "latitude"]].to_numpy(float)
    error = np.sqrt(LEVELS * (1 - LEVELS) / BULLETINS)
    rng, inside = np.random.default_rng(1), []
    for _ in range(BULLETINS):
        terms = rng.normal(0, 0.5, len(STATIONS))
        picks = PICKS.assign(time=exact + terms[site] + rng.normal(0, SIGMA_S, len(site)))
        slip = rng.normal(0, 2 / gt_radius_per_scale(2), 2)
        known = geodesy.latitude_longitude(geodesy.from_chart(chart, *slip))
        found, _ = region(picks, 2, known, sigma_s=SIGMA_S, linearize=True)
        inside.append(
            [
                sum(Outline(ring).contains_point(true) for piece in pieces for ring in piece) % 2
                for pieces in found.contours.values()
            ]
        )
    shares = pair(np.mean(inside, axis=0))
    print(f"Truths inside the GT2 contours of {BULLETINS} bulletins: {shares} ± {pair(error)}")


def speed():
    print("CPU seconds for a joint region at GT2")
    for name, picks, options in (
        ("these picks", PICKS, {}),
        ("all picks", ALL_PICKS, {"fix_depth_km": 0.6}),
    ):
        region(picks, 2, linearize=True, **options)
        seconds = [
            region(picks, 2, **options, **method)[1]
            for method in (
                {},
                {"linearize": True},
                {"method": "neyman-pearson", "realizations": 500},
            )
        ]
        print(f"  {name}: quasi-Bayesian / linearized / 500 realizations: {pair(seconds, 1)}")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    counts = TRUTH["count"].astype(int)
    print(
        f"{len(PICKS)} picks of {len(TRUTH)} events. Target {TARGET} has {counts[TARGET]}, ", end=""
    )
    print(f"calibration event {CALIBRATION} has {counts[CALIBRATION]}.")
    parts = {"table": table, "coverage": coverage, "speed": speed}
    for part in sys.argv[1:] or parts:
        parts[part]()
