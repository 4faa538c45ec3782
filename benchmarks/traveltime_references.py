"""Independent answers that the travel-time benchmark and tests compare the tables with."""

import numpy as np
import pandas as pd
from ellipticipy import ellipticity_correction
from scipy.optimize import brentq

from bayesloc import geodesy
from bayesloc.traveltime.lookup import predict
from bayesloc.traveltime.query import travel_times

TAUP_NAMES = {
    "P1": ["p", "P", "Pdiff"], "S1": ["s", "S", "Sdiff"],
    "Pdif": ["Pdiff"], "Sdif": ["Sdiff"], "PKPdf": ["PKIKP"], "PKPbc": ["PKP"], "PKPab": ["PKP"],
    "SKSac": ["SKS"],
}  # fmt: skip
# The depths between which each direct wave of ak135 and iasp91 is deepest.
BOTTOMS_KM = {"g": (0, 20), "b": (20, 35), "n": (35, 410), "": (410, 2892)}


def taup_arrival(taup, label, depth_km, degrees):
    """TauP's earliest ray, with its path, that has a label's IASPEI meaning; or None."""
    direct = label[0] in "PS" and label[1:] in BOTTOMS_KM
    names = [label[0].lower(), label[0]] if direct else TAUP_NAMES.get(label, [label])
    arrivals = taup.get_ray_paths(depth_km, degrees, names)
    arrivals = [ray for ray in arrivals if ray.purist_distance <= 180]
    if direct:
        top, bottom = BOTTOMS_KM[label[1:]]
        arrivals = [ray for ray in arrivals if top < ray.path["depth"].max() <= bottom]
    if label in ("PKPab", "PKPbc") and arrivals:
        phase = arrivals[0].phase
        caustic = phase.ray_param[phase.dist.argmin()]
        arrivals = [ray for ray in arrivals if (ray.ray_param > caustic) == (label == "PKPab")]
    return arrivals[0] if arrivals else None


def geographic_latitude(geocentric):
    return np.degrees(np.arctan(np.tan(np.radians(geocentric)) / (1 - geodesy.FLATTENING) ** 2))


def table_time(model, phases, depth_km, degrees, latitude, azimuth):
    """Times from a geocentric latitude at 170°E to a station at a distance and azimuth."""
    chart, angle, turn = (
        geodesy.charts_at(latitude, 170.0),
        np.radians(degrees),
        np.radians(azimuth),
    )
    heading = np.cos(turn) * chart[1] + np.sin(turn) * chart[2]
    north, east = geodesy.latitude_longitude(np.cos(angle) * chart[0] + np.sin(angle) * heading)
    station = pd.DataFrame({"latitude": [geographic_latitude(north)], "longitude": [east]})
    return travel_times(model, station, phases, geographic_latitude(latitude), 170.0, depth_km)[0][
        0, 0
    ]


def spherical_time(model, label, depth_km, degrees):
    """The time without its ellipticity correction."""
    tables = model.tables(pd.DataFrame({"latitude": [0.0], "longitude": degrees}), [label])
    tables = tables._replace(ellipticity=np.zeros((0, 16), np.float32))
    row, (time, distance) = np.zeros(1, np.int32), np.empty((2, 1))
    predict(
        tables, geodesy.charts_at(0, 0), 0.0, 0.0, float(depth_km), row, row, 0, 1, time, distance
    )
    return time[0]


def elliptical_time(arrival, latitude, azimuth):
    return arrival.time + ellipticity_correction(arrival, azimuth=azimuth, source_latitude=latitude)


def layered_time(tops, speeds, source_km, receiver_km, distance_km):
    """First arrival in constant layers: the direct ray by root finding, and every head wave."""
    edges, speeds = np.array([-np.inf, *tops[1:], np.inf]), np.asarray(speeds, float)

    def thickness(first, second):
        return np.diff(np.clip(edges, min(first, second), max(first, second)))

    def ray(heights, p):
        vertical = np.sqrt(speeds[heights > 0] ** -2 - p**2)
        heights = heights[heights > 0]
        return (heights * p / vertical).sum(), p * distance_km + (heights * vertical).sum()

    between = thickness(source_km, receiver_km)
    p = (1 - 1e-14) / speeds[between > 0].max()
    if ray(between, p)[0] > distance_km:
        p = brentq(lambda p: ray(between, p)[0] - distance_km, 0, p, xtol=1e-15)
    best = ray(between, p)[1]
    for layer, speed in enumerate(speeds):
        if not between[layer]:
            wall = edges[layer] if edges[layer] > source_km else edges[layer + 1]
            heights = thickness(source_km, wall) + thickness(receiver_km, wall)
            if speed > speeds[heights > 0].max() and ray(heights, 1 / speed)[0] <= distance_km:
                best = min(best, ray(heights, 1 / speed)[1])
    return best


def gradient_time(speed, gradient, source_km, receiver_km, distance_km):
    """The time along a circular ray where velocity is `speed` + `gradient` × depth."""
    product = (speed + gradient * source_km) * (speed + gradient * receiver_km)
    line = np.hypot(distance_km, source_km - receiver_km)
    return 2 * np.arcsinh(gradient * line / (2 * np.sqrt(product))) / gradient


def local_case(random, size_km, relief_km, n_stations, n_sources, deepest_km):
    """Stations, sources, and WGS84 geodesic distances between them, astride the date line."""
    from pyproj import Geod

    def scatter(count):
        north, east = random.uniform(-size_km / 2, size_km / 2, (2, count))
        return geodesy.latitude_longitude(
            geodesy.from_chart(geodesy.charts_at(52, 180), north, east)
        )

    latitude, longitude = scatter(n_stations)
    top, bottom = relief_km
    sensors = random.uniform(top, bottom, n_stations)
    stations = pd.DataFrame({"latitude": latitude, "longitude": longitude})
    stations["elevation_m"], stations["sensor_depth_m"] = -1000 * top, 1000 * (sensors - top)
    north, east = scatter(n_sources)
    # Half of the sources lie close under a station, where the tables are hardest pressed.
    near = np.arange(n_sources // 2)
    north[near] += 0.98 * (latitude[near % n_stations] - north[near])
    east[near] = longitude[near % n_stations]
    depth = top + (deepest_km - top) * random.random(n_sources) ** 2
    ends = np.broadcast_arrays(east[:, None], north[:, None], longitude, latitude)
    return stations, sensors, (north, east, depth), Geod(ellps="WGS84").inv(*ends)[2] / 1000
