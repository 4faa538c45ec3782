"""Runs a hypoDD program on picks, as a baseline. It is installed apart from this package."""

import resource
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesloc import geodesy

NEIGHBOURS, FEWEST_LINKS, REACH_KM = 10, 8, 10.0
# Iterations, the residual cut-off in standard deviations, and the largest separation in km.
STAGES = ((5, -9, -9), (5, 6, 10), (5, 5, 6))
S_WEIGHT = 0.5


def pair_lines(picks: pd.DataFrame, start: pd.DataFrame) -> list[str]:
    """The content of dt.ct: each event with its nearest well-linked neighbours, as in ph2dt."""
    travel = picks["time"] - picks["event_id"].map(start.set_index("event_id")["time"])
    table = picks.assign(travel_s=travel.dt.total_seconds()).pivot(
        index="event_id", columns=["station", "phase"], values="travel_s"
    )
    times, rays = table.loc[start["event_id"]].to_numpy(), list(table.columns)
    radius_km = geodesy.EARTH_RADIUS_KM - start[["depth_km"]].to_numpy()
    points = geodesy.normals_at(start["latitude"], start["longitude"]) * radius_km
    gaps, others = KDTree(points).query(points, 5 * NEIGHBOURS, distance_upper_bound=REACH_KM)
    pairs = set()
    for a in range(len(points)):
        near = others[a][np.isfinite(gaps[a]) & (others[a] != a)]
        linked = near[np.isfinite(times[a] - times[near]).sum(axis=1) >= FEWEST_LINKS]
        pairs |= {(min(a, b), max(a, b)) for b in linked[:NEIGHBOURS]}
    lines = []
    for a, b in sorted(pairs):
        lines.append(f"# {a + 1} {b + 1}")
        for ray in np.flatnonzero(np.isfinite(times[a] - times[b])):
            station, phase = rays[ray]
            lines.append(f"{station} {times[a, ray]:.4f} {times[b, ray]:.4f} 1.0 {phase}")
    return lines


def control_lines(velocity: pd.DataFrame, datum_km: float, damping: float) -> list[str]:
    """hypoDD.inp in the format of version 1, which version 2 also reads."""
    layers = velocity.assign(top=(velocity["depth_km"] + datum_km).clip(lower=0))
    layers = layers.drop_duplicates("top", keep="last")
    return [
        "* Files in, then out",
        *("", "dt.ct", "event.dat", "station.dat"),
        *("hypoDD.loc", "hypoDD.reloc", "hypoDD.sta", "", ""),
        "2 3 200",
        f"0 {FEWEST_LINKS}",
        f"2 2 {len(STAGES)}",
        *(f"{n} -9 -9 -9 -9 1 {S_WEIGHT} {cut} {km} {damping}" for n, cut, km in STAGES),
        f"{len(layers)} {(layers['vp'] / layers['vs']).mean():.3f}",
        " ".join(f"{top:.3f}" for top in layers["top"]),
        " ".join(f"{vp:.3f}" for vp in layers["vp"]),
        "0",
    ]


def relocate(
    command: str,
    picks: pd.DataFrame,
    stations: pd.DataFrame,
    velocity: pd.DataFrame,
    start: pd.DataFrame,
    damping: float,
) -> tuple[pd.DataFrame, float]:
    """The events that hypoDD keeps, and its CPU seconds.

    It puts every station at depth 0, so its depths count from their mean elevation.
    """
    datum_km = stations["elevation_m"].mean() / 1000
    start = start.dropna(subset="depth_km")
    start = start.assign(time=start["time"].dt.floor("10ms"))
    files = {
        "hypoDD.inp": control_lines(velocity, datum_km, damping),
        "dt.ct": pair_lines(picks, start),
        "station.dat": [
            f"{s.station} {s.latitude:.6f} {s.longitude:.6f}" for s in stations.itertuples()
        ],
        "event.dat": [
            f"{e.time:%Y%m%d %H%M%S}{e.time.microsecond // 10_000:02d} {e.latitude:.6f} "
            f"{e.longitude:.6f} {max(e.depth_km + datum_km, 0.1):.3f} 1 0 0 0 {number}"
            for number, e in enumerate(start.itertuples(), 1)
        ],
    }
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in files.items():
            Path(folder, name).write_text("\n".join(lines) + "\n")
        arguments = [*shlex.split(command), "hypoDD.inp"]
        subprocess.run(arguments, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        number, *place = np.loadtxt(Path(folder, "hypoDD.reloc"), usecols=range(4), unpack=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    events = start.iloc[number.astype(int) - 1].assign(
        latitude=place[0], longitude=place[1], depth_km=place[2] - datum_km
    )
    return events, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
