"""Accuracy and speed of the travel-time tables.

python benchmarks/traveltime.py [earth] [layered] [volume] [speed]
"""

import sys
import time

import numpy as np
import pandas as pd
import pyproj
import traveltime_references as references
from obspy.taup import TauPyModel
from scipy.interpolate import RegularGridInterpolator

from bayesloc import geodesy
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.grid import Grid
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.lookup import predict, predict_gradient
from bayesloc.traveltime.query import travel_times
from bayesloc.traveltime.volume import VolumeModel

CRUST = ([0, 1, 2.5, 5, 9, 14, 20, 33, 60], [3.2, 4.4, 5.3, 5.8, 6.1, 5.9, 6.7, 7.9, 8.1])
RESERVOIR = ([0, 0.3, 0.9, 1.1, 1.25], [2.2, 3.4, 4.8, 4.1, 5.6])
# Size, depths of the sensors, their number, the deepest source, and the layers.
NETWORKS = {
    "0.5 km reservoir": (0.5, (0.8, 1.3), 36, 1.5, RESERVOIR),
    "50 km network": (50, (-1.5, 0.3), 30, 25, CRUST),
    "500 km network": (500, (-3.0, 0.5), 300, 100, CRUST),
}


def earth(name="ak135", rays=15):
    """Errors against TauP with EllipticiPy, at random depths, distances, latitudes and azimuths."""
    model, taup, random = EarthModel(name), TauPyModel(name), np.random.default_rng(1)
    labels = ["P1", "S1", *(label for label in model.phases if label != "Lg")]
    degrees = np.linspace(0.05, 179.9, 1500)
    line = pd.DataFrame({"latitude": 0.0, "longitude": degrees})
    print(
        f"{name}, {rays} rays a phase; rms and greatest error in ms: sphere, then with ellipticity"
    )
    for label in labels:
        errors = []
        while len(errors) < rays:
            depth = (
                0.01 + {"g": 19.9, "b": 34.9, "n": 409}.get(label[1:], 699) * random.random() ** 3
            )
            exists = degrees[
                np.isfinite(travel_times(model, line, [label], 0, 0, depth)[0].ravel())
            ]
            share = random.random() ** (2 if label[1:] in "1gbn" else 1)
            distance = exists[0] + (exists[-1] - exists[0]) * (0.002 + 0.996 * share)
            arrival = references.taup_arrival(taup, label, depth, distance)
            if arrival is not None:
                place = random.uniform(-89, 89), random.uniform(0, 360)
                ours = references.table_time(model, [label], depth, distance, *place)[0]
                # EllipticiPy leaves out the part of a ray that runs along the core.
                theirs = (
                    np.nan
                    if "diff" in arrival.name
                    else references.elliptical_time(arrival, *place)
                )
                errors.append(
                    [
                        references.spherical_time(model, label, depth, distance) - arrival.time,
                        ours - theirs,
                    ]
                )
        sphere, ellipsoid = np.abs(1000 * np.transpose(errors))
        parts = [sphere] if label.endswith("dif") else [sphere, ellipsoid[~np.isnan(ellipsoid)]]
        print(f"  {label:6}", *(f"{np.sqrt(np.mean(e**2)):7.1f}{e.max():7.1f}" for e in parts))


def layered():
    """Errors of first S against exact rays, and what the tables of P and S cost."""
    print("network, model, rms and greatest error in ms, CPU s to build, MB")
    travel_times(LayeredModel(0, 5), pd.DataFrame({"latitude": [0], "longitude": 0}), "P", 0, 0, 1)
    for name, (size, relief, count, deepest, (tops, vp)) in NETWORKS.items():
        random = np.random.default_rng(2)
        case = references.local_case(random, size, relief, count, 12000 // count, deepest)
        stations, sensors, sources, distance = case
        geometry = (sources[2][:, None], sensors, distance)
        exact = np.vectorize(references.layered_time, excluded=(0, 1))
        gradient = 1.5 / deepest
        top = relief[0] - 1
        for kind, model, truth in [
            ("layers", LayeredModel(tops, vp), exact(tops, np.divide(vp, 3**0.5), *geometry)),
            (
                "gradient",
                LayeredModel(top, 4 + gradient * top, vp_gradient=gradient),
                3**0.5 * references.gradient_time(4, gradient, *geometry),
            ),
        ]:
            start = time.process_time()
            megabytes = model.tables(stations, "PS").cells.nbytes / 1e6
            seconds = time.process_time() - start
            error = 1000 * (travel_times(model, stations, "PS", *sources)[0][:, :, 1] - truth)
            print(
                f"  {name:18}{kind:10}{np.sqrt(np.mean(error**2)):8.4f}{np.abs(error).max():8.3f}"
                f"{seconds:6.1f}{megabytes:6.0f}"
            )


def _volume_model():
    """v = 4 + 0.06 z on a 1 km grid, 80 km wide."""
    proj = pyproj.Proj(proj="aeqd", lat_0=52, lon_0=180, ellps="WGS84", units="km")
    grid = Grid((-40, -40, -2), (1, 1, 1), (81, 81, 33), lambda n, e: proj(e, n), (52, 180))
    speeds = 4 + 0.06 * (grid.axes()[2] - 2) + np.zeros(grid.shape)
    return VolumeModel(grid, {"P": speeds, "S": speeds / 3**0.5}, name="benchmark")


def volume():
    """Errors of first S in a 3-D grid against circular rays, for sensors between its nodes."""
    case = references.local_case(np.random.default_rng(3), 50, (-1.5, 0), 30, 400, 20)
    stations, sensors, sources, distance = case
    truth = 3**0.5 * references.gradient_time(4, 0.06, sources[2][:, None], sensors, distance)
    error = 1000 * (travel_times(_volume_model(), stations, "PS", *sources)[0][:, :, 1] - truth)
    print(
        f"3-D grid: rms {np.sqrt(np.mean(error**2)):.2f} ms, greatest {np.abs(error).max():.2f} ms"
    )


def _best_ns(run, rows):
    run()
    times = []
    for _ in range(7):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return 1e9 * min(times) / rows


def _baseline_ns(stations, site):
    """The usual way: a great circle by NumPy, then SciPy's bilinear interpolation, for all rows."""
    table = RegularGridInterpolator((np.arange(71) * 10.0, np.arange(361) / 2), np.ones((71, 361)))
    latitude, longitude = np.radians(stations[["latitude", "longitude"]].to_numpy()[site].T)

    def run():
        cosine = np.sin(latitude) * np.sin(0.9) + np.cos(latitude) * np.cos(0.9) * np.cos(longitude)
        return table((np.full(len(site), 8.0), np.degrees(np.arccos(cosine))))

    return _best_ns(run, len(site))


def speed():
    """CPU time for each row, with two phases at each of 30 stations."""
    site, phase = np.tile(np.indices((30, 2), np.int32).reshape(2, -1), 5000)
    outputs = (*np.empty((2, len(site))), np.empty((len(site), 3)))
    source = (geodesy.charts_at(52, 180), 1.0, 2.0, 8.0, site, phase, 0, len(site))
    print("model, ns a row: time, with gradient")
    for name, model, size in [
        ("ak135, regional", EarthModel(), 1500),
        ("ak135, teleseismic", EarthModel(), 14000),
        ("layered", LayeredModel(*CRUST), 50),
        ("3-D grid", _volume_model(), 50),
    ]:
        stations = references.local_case(np.random.default_rng(3), size, (-1.5, 0), 30, 1, 10)[0]
        tables = model.tables(stations, ["P1", "S1"])
        plain = _best_ns(lambda t=tables: predict(t, *source, *outputs[:2]), len(site))
        full = _best_ns(lambda t=tables: predict_gradient(t, *source, *outputs), len(site))
        print(f"  {name:20}{plain:6.1f}{full:7.1f}")
    print(f"  {'NumPy and SciPy':20}{_baseline_ns(stations, site):6.1f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["earth", "layered", "volume", "speed"]:
        {"earth": earth, "layered": layered, "volume": volume, "speed": speed}[part]()
