"""Accuracy, coverage and cost of `locate_new`, beside a joint run of old and new events together.

Usage: python benchmarks/new_events.py [regional|local] [SEEDS]
"""

import logging
import sys
import time

import numpy as np
import pandas as pd

import bayesloc
from bayesloc.simulate.local import simulate_local
from bayesloc.simulate.regional import simulate_regional
from bayesloc.simulate.scoring import score

FIGURES = ["mean_km", "relative_mean_km", "depth_mean_km", "in_90_ellipse", "in_95_ellipsoid"]


def trial(scenario: str, seed: int) -> list[dict]:
    if scenario == "regional":
        data = simulate_regional(seed=seed, n_events=60)
    else:
        data = simulate_local(seed=seed, n_events=150, spacing_km=2)
    truth = data.truth.iloc[::3]
    is_new = data.picks["event_id"].isin(truth["event_id"])
    options = {"model": data.model, "seed": seed, "chains": 2, "draws": 400}
    run = bayesloc.locate(data.picks[~is_new], data.stations, **options)
    first = data.picks["event_id"] == truth["event_id"].iloc[0]
    ways = {
        "joint run of all": lambda: bayesloc.locate(data.picks, data.stations, **options),
        "locate_new": lambda: bayesloc.locate_new(
            run, data.picks[is_new], data.stations, seed=seed
        ),
        "locate_new, one event": lambda: bayesloc.locate_new(
            run, data.picks[first], data.stations, seed=seed
        ),
    }
    lines = []
    for way, locate in ways.items():
        began = time.process_time()
        events = locate().events.merge(truth[["event_id"]])
        figures = score(events, truth)
        lines.append(
            {"way": way, **{name: figures[name] for name in FIGURES}}
            | {
                "sd_km": np.hypot(events["north_sd_km"], events["east_sd_km"]).mean(),
                "ok": (events["status"] == "ok").mean(),
                "cpu_s_per_new_event": (time.process_time() - began) / len(events),
            }
        )
    return lines


if __name__ == "__main__":
    logging.getLogger("bayesloc").setLevel(logging.ERROR)
    scenario, seeds = [*sys.argv[1:], *["regional", "10"][len(sys.argv) - 1 :]]
    table = pd.DataFrame([line for seed in range(int(seeds)) for line in trial(scenario, seed)])
    print(table.groupby("way", sort=False).mean().round(3).to_string())
