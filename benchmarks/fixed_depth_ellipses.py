"""Ballard's figure 5: fixed-depth ellipses against the depth at which they are fixed.

Usage: python benchmarks/fixed_depth_ellipses.py

An event deep in a half-space with small errors makes the problem linear.
"""

import logging

import numpy as np
import pandas as pd

import bayesloc
from bayesloc.api.fit_tables import modified_ellipses
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.query import travel_times

STATIONS, SIGMA_S, LEVEL = 27, 0.005, 0.95

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    rng, model = np.random.default_rng(1), LayeredModel([0], [6.0])
    place = {
        "latitude": rng.uniform(0, 0.6, STATIONS),
        "longitude": rng.uniform(-0.3, 0.3, STATIONS),
    }
    stations = pd.DataFrame({"station": range(STATIONS), **place})
    times = travel_times(model, stations, ["P"], 0.0, 0.0, 20.0)[0].ravel()
    arrival = 1e9 + times + rng.normal(0, SIGMA_S, STATIONS)
    picks = stations[["station"]].assign(event_id="e", phase="P", time=arrival)
    options = {"model": model, "sigma_s": SIGMA_S}

    free = bayesloc.fit(picks, stations, **options)
    axes = free.ellipsoids(level=LEVEL).query("region == 'hypocentre'")
    spans = axes[["north", "east", "depth"]].to_numpy() * axes[["semi_axis"]].to_numpy()
    shape = spans.T @ spans
    widest_km2 = np.pi / np.sqrt(np.linalg.det(np.linalg.inv(shape)[:2, :2]))
    rows = {}
    for share in (-1.1, -0.8, -0.4, 0, 0.4, 0.8, 1.1):
        depth_km = free.events["depth_km"][0] + share * np.sqrt(shape[2, 2])
        fixed = bayesloc.fit(picks, stations, fix_depth_km=depth_km, **options)
        classical = fixed.ellipsoids(level=LEVEL).query("region == 'epicentre'")["semi_axis"]
        rows[share] = {
            "ellipsoid's slice": widest_km2 * max(1 - share**2, 0),
            "modified": np.pi * modified_ellipses(fixed._solution, LEVEL).prod(),
            "classical": np.pi * classical.prod(),
        }
    areas = pd.DataFrame(rows).T.rename_axis("offset / half-height") * 1e6
    print(f"Areas of {LEVEL:.0%} ellipses in m²\n{areas.round().to_string()}")
    smaller = 1 - np.sqrt(areas.loc[0, "classical"] / areas.loc[0, "modified"])
    print(f"At the hypocentre's depth the classical ellipse's axes are {smaller:.1%} shorter.")
