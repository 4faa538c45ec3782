"""Rodi's figure 1: 90% intervals on a depth that cannot be negative, from one direct estimate.

Usage: python benchmarks/depth_intervals.py [FIGURE.png]

The estimate has a standard error of 10 km. It is posed to `bayesloc.region` as one pick straight
above an event of known epicentre and time. Beside it, the same limits by plain quadrature.
"""

import logging
import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import bayesloc
from bayesloc.traveltime.layered import LayeredModel

SD_KM, SPEED_KM_S, HEIGHT_KM, LEVEL = 10.0, 5.0, 1.0, 0.9
MODEL = LayeredModel([0], [SPEED_KM_S])
ESTIMATES_KM = np.array([-20, -10, 0, 10, 20, 30])
SIMULATED = {"method": "neyman-pearson", "realizations": 2000, "seed": 1}
METHODS = {"exact": {**SIMULATED, "exact": True}, "approximate": SIMULATED, "Bayesian": {}}
LAWS = {"Gaussian": (2, stats.norm(0, SD_KM)), "Laplace": (1, stats.laplace(0, SD_KM / 2**0.5))}


def interval(estimate_km, order, options):
    place = {"event_id": ["e"], "station": "s", "latitude": 0.0, "longitude": 0.0}
    arrival = 1e9 + (estimate_km + HEIGHT_KM) / SPEED_KM_S
    region = bayesloc.region(
        pd.DataFrame(place)[["event_id", "station"]].assign(phase="P", time=arrival),
        pd.DataFrame(place).assign(elevation_m=1000 * HEIGHT_KM),
        model=MODEL,
        priors=pd.DataFrame(place).assign(horizontal_sd_km=0, time=1e9, time_sd_s=0),
        config={"origins": {"min_depth_km": 0}},
        event="e",
        of="depth",
        levels=[LEVEL],
        sigma_s=SD_KM / SPEED_KM_S,
        order=order,
        keep_outliers=True,
        **options,
    )
    spans = region.intervals_km[LEVEL]
    return spans[0][0], spans[-1][1]


def by_quadrature(estimate_km, law, method):
    def tau(depth, estimate):
        return law.logpdf(np.minimum(estimate, 0)) - law.logpdf(estimate - depth)

    depths, errors = np.arange(0, 100, 0.05), law.ppf((np.arange(1000) + 0.5) / 1000)
    observed = tau(depths, estimate_km)
    if method == "Bayesian":
        ranked = np.sort(observed)
        critical = np.interp(LEVEL, np.cumsum(np.exp(-ranked)) / np.exp(-ranked).sum(), ranked)
    else:
        truth = depths[:, None] if method == "exact" else np.array([[max(estimate_km, 0)]])
        critical = np.quantile(tau(truth, truth + errors), LEVEL, axis=1)
    return depths[observed <= critical + 1e-9][[0, -1]]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    for ax, (name, (order, law)) in zip(figure.subplots(1, 2), LAWS.items(), strict=True):
        table = {}
        for (method, options), style in zip(METHODS.items(), ("C2-", "C1o", "C0."), strict=True):
            limits = np.array([interval(estimate, order, options) for estimate in ESTIMATES_KM])
            expected = [by_quadrature(estimate, law, method) for estimate in ESTIMATES_KM]
            table[method] = [f"{top:.1f} to {bottom:.1f}" for top, bottom in limits]
            table[method].append(f"{np.abs(limits - expected).max():.2f}")
            ax.plot(limits, ESTIMATES_KM, style, label=[method, None])
        ax.set(title=name, xlabel="True depth (km)", ylabel="Depth estimate (km)")
        ax.legend()
        print(f"{name} errors; km")
        print(pd.DataFrame(table, [*ESTIMATES_KM, "worst miss of quadrature"]).to_string())
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1])
