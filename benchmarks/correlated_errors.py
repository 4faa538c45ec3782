"""The two validation experiments of Bondár, McLaughlin and Israelsson (2006), through `fit`.

Path errors are sums of random plane waves, so no covariance matrix or variogram of the package
has a part in making them. The variogram that `fit` gets is estimated from other, known events.

    python benchmarks/correlated_errors.py [redundancy] [random] [wide] [real]
"""

import logging
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Geod

import bayesloc
from bayesloc import errors, geodesy
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.query import travel_times

WGS84 = Geod(ellps="WGS84")
LATITUDE, LONGITUDE, DEPTH_KM = 45.0, 20.0, 1.0
# The variance in s² and the range in km of each part of the path errors.
SCALES = ((0.2, 60.0), (0.6, 400.0))
READING_SD_S = 0.5
TOTAL_SD_S = np.sqrt(READING_SD_S**2 + sum(variance for variance, _ in SCALES))


def unbalanced_network(rng, spread_km):
    """40 scattered stations and three dense networks, with the best spread ones first."""
    scattered = rng.uniform(250, 1300, 40) * np.exp(2j * np.pi * rng.random(40))
    dense = [
        km * np.exp(1j * np.radians(azimuth)) + rng.normal(0, spread_km, (count, 2)) @ [1, 1j]
        for km, azimuth, count in ((500, 230, 200), (800, 280, 110), (600, 100, 50))
    ]
    points, order = np.concatenate([scattered, *dense]), [0]
    while len(order) < len(points):
        order.append(abs(points[:, None] - points[order]).min(axis=1).argmax())
    return pd.DataFrame({"station": [f"S{row}" for row in order], **places(points[order])})


def places(north_east_km):
    centre = np.full((2, north_east_km.size), [[LONGITUDE], [LATITUDE]])
    azimuth = np.angle(north_east_km, deg=True)
    longitude, latitude, _ = WGS84.fwd(*centre, azimuth, 1000 * abs(north_east_km))
    return {"latitude": latitude, "longitude": longitude}


def path_errors(position_km, rng, waves=300):
    """A Gaussian field with exponential covariances: its wave vectors have a Cauchy law."""
    total = np.zeros(len(position_km))
    for variance, range_km in SCALES:
        vectors = rng.standard_normal((3, waves)) / abs(rng.standard_normal(waves)) / range_km
        phase = position_km @ vectors + rng.uniform(0, 2 * np.pi, waves)
        total += np.cos(phase) @ rng.rayleigh(np.sqrt(variance / waves), waves)
    return total


def simulate(stations, choose, n_events, rng):
    """Picks and origins. Each event has its own errors, at the stations that `choose` gives."""
    truth = pd.DataFrame(
        {
            "event_id": [f"E{event}" for event in range(n_events)],
            **places(rng.normal(0, 10, (n_events, 2)) @ [1, 1j]),
            "depth_km": DEPTH_KM,
            "time": 1.6e9 + 3600.0 * np.arange(n_events),
        }
    )
    source = truth.latitude, truth.longitude, truth.depth_km
    arrival = (
        truth.time.to_numpy()[:, None]
        + travel_times(EarthModel(), stations, ["P1"], *source)[0][..., 0]
    )
    position = geodesy.EARTH_RADIUS_KM * geodesy.normals_at(stations.latitude, stations.longitude)
    parts = []
    for event, name in enumerate(truth.event_id):
        rows = choose()
        error = path_errors(position[rows], rng) + rng.normal(0, READING_SD_S, len(rows))
        picks = {"event_id": name, "station": stations.station[rows], "phase": "P"}
        parts.append(pd.DataFrame({**picks, "time": arrival[event, rows] + error}))
    return pd.concat(parts, ignore_index=True), truth


def score(events, truth):
    """Mean error, median 90% ellipse area and coverage. An event not located is not covered."""
    both = truth.merge(events, on="event_id", suffixes=("_true", ""))
    azimuth, _, metres = WGS84.inv(
        both.longitude, both.latitude, both.longitude_true, both.latitude_true
    )
    angle, error = np.radians(azimuth - both.ellipse_azimuth_deg), metres / 1000
    # A truth's own uncertainty is a radius that holds 90%, like the ellipse's axes.
    doubt = both.gt_km.fillna(0) ** 2 if "gt_km" in both else 0
    along = np.cos(angle) ** 2 / (both.ellipse_major_km**2 + doubt)
    across = np.sin(angle) ** 2 / (both.ellipse_minor_km**2 + doubt)
    area = np.pi * both.ellipse_major_km * both.ellipse_minor_km
    covered = (error**2 * (along + across) <= 1).mean()
    return f"{np.nanmean(error):.1f} km, {area.median():.0f} km², {covered:.1%}"


def experiment(sizes, n_events, choose, spread_km=60):
    rng = np.random.default_rng(2006)
    stations = unbalanced_network(rng, spread_km)
    picks, known = simulate(stations, lambda: np.arange(len(stations)), 100, rng)
    learned = errors.fit_variogram(bayesloc.residuals(picks, stations, origins=known)).model
    variants = {
        "independent, true sd": {"sigma_s": TOTAL_SD_S},
        "independent, sd from residuals": {},
        "variogram": {"variogram": learned},
    }
    print("| Stations |", " | ".join(variants), "| degrees of freedom |")
    for size in sizes:
        picks, truth = simulate(stations, lambda size=size: choose(size, rng), n_events, rng)
        cells = []
        for options in variants.values():
            events = bayesloc.fit(picks, stations, fix_depth_km=DEPTH_KM, **options).events
            cells.append(score(events, truth))
        some = stations.iloc[choose(size, rng)]
        freedom = errors.whitening(learned, some.latitude, some.longitude, "Pn").degrees_of_freedom
        print(f"| {size} |", " | ".join(cells), f"| {freedom} |", flush=True)
        if (one_sided := events.gap_deg > 320).mean() > 0.01:
            parts = score(events[one_sided], truth), score(events[~one_sided], truth)
            print(
                f"  variogram, {one_sided.sum()} gaps over 320°: {parts[0]}; the rest: {parts[1]}"
            )


def redundancy():
    experiment((10, 20, 50, 100, 200, 400), 300, lambda size, rng: np.arange(size))


def at_random(size, rng):
    return rng.choice(400, size, replace=False)


def random():
    experiment((5, 8, 10, 20, 50), 1000, at_random)


def wide():
    """Five stations of one tight array barely fix a distance, so also try broader arrays."""
    experiment((5,), 1000, at_random, spread_km=150)


def real():
    data = Path(os.environ["BAYESLOC_REFERENCE_DATA"])
    variants = (None, "generic", data / "formats" / "iloc" / "variogram.model")
    print("| Data | independent | generic | iLoc's |")
    for name, file, depth_km in (("nevada", "picks.csv", 0.6), ("wells", "picks_far.csv", 10.0)):
        folder = data / name
        truth = pd.read_csv(folder / "truth.csv", dtype={"event_id": str})
        inputs = folder / file, folder / "stations.csv"
        fits = (bayesloc.fit(*inputs, fix_depth_km=depth_km, variogram=one) for one in variants)
        print(f"| {name} |", " | ".join(score(fit.events, truth) for fit in fits), "|", flush=True)


if __name__ == "__main__":
    logging.getLogger("bayesloc").setLevel(logging.ERROR)
    parts = {part.__name__: part for part in (redundancy, random, wide, real)}
    for name in sys.argv[1:] or parts:
        print(f"\n{name}: mean error, median area of the 90% ellipse, share of truths inside")
        parts[name]()
