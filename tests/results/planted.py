"""Results made from draws whose distribution is known, without running the sampler."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesloc import geodesy
from bayesloc.api.inputs import read_bulletin
from bayesloc.api.result import build_result
from bayesloc.results.draws import Draws
from bayesloc.settings import Settings

STATIONS = ["NA", "007", "KNB", "=Ölkelda", "ELK", "<img src=x onerror=alert(1)>"]
LOCAL_ORIGIN = np.array([4_200_000.0, 530_000.0])


def planted_result(points, *, anchor=(37.0, -116.0), flipped=None, run=None, threads=None):
    """A result whose events "0", "1", ... have the draws `points` (chain, draw, event, 4).

    The coordinates are km north and east of the anchor, depth and time; `anchor=None` means local
    metres. Where `flipped` (chain, draw, event) is true, KNB's Pn is labelled Pg. The bulletin's
    first event, "lonely", has too few picks, and ELK's Lg is always an outlier.
    """
    n_chains, n_draws, n_events, _ = points.shape
    angle = np.linspace(0, 5, len(STATIONS))
    north, east = 150 * np.cos(angle), 150 * np.sin(angle)
    if anchor is None:
        place = {"north_m": LOCAL_ORIGIN[0] + 10 * north, "east_m": LOCAL_ORIGIN[1] + 10 * east}
    else:
        chart = geodesy.charts_at(*anchor)
        angles = geodesy.latitude_longitude(geodesy.from_chart(chart, north, east))
        place = dict(zip(("latitude", "longitude"), angles, strict=True))
    readings = [*((station, "Pn", 25.0) for station in STATIONS), ("ELK", "Lg", 44.25)]
    rows = [("lonely", "KNB", "Pn", 9e8)] + [
        (str(event), station, phase, 1e9 + 3600 * event + delay)
        for event in range(n_events)
        for station, phase, delay in readings
    ]
    bulletin = read_bulletin(
        pd.DataFrame(rows, columns=["event_id", "station", "phase", "time"]),
        pd.DataFrame({"station": STATIONS, **place}),
    )
    if anchor is None:
        metres = 1000 * points[..., :2] + LOCAL_ORIGIN - bulletin.local_origin_m
        latitude, longitude = geodesy.from_local(metres[..., 0], metres[..., 1])
    else:
        normals = geodesy.from_chart(chart, points[..., 0], points[..., 1])
        latitude, longitude = geodesy.latitude_longitude(normals)

    labels = np.zeros((n_chains, n_draws, n_events, len(readings)), np.int8)
    labels[..., -1] = -1
    if flipped is not None:
        labels[..., STATIONS.index("KNB")] = flipped
    labels = labels.reshape(n_chains, n_draws, n_events * len(readings))
    probability = np.stack([(labels == code).mean(axis=(0, 1)) for code in range(3)], axis=1)
    shares = np.vstack([np.full(4, np.nan), np.c_[probability, 1 - probability.sum(axis=1)]])
    used = bulletin.picks["status"] == "used"
    random = np.random.default_rng(0)
    best = np.array(["Pn", "Pg", "Lg", "outlier"])[shares.argmax(axis=1)]
    draws = Draws(
        event_status=bulletin.events["status"].to_numpy(object),
        latitude=latitude,
        longitude=longitude,
        depth_km=points[..., 2],
        time_s=points[..., 3],
        label_names=("Pn", "Pg", "Lg"),
        label_draws=labels[:, ::2],
        label_draw_index=np.arange(0, n_draws, 2),
        arrival_of_pick=np.arange(len(rows)) - 1,
        label_probability=probability,
        picks=pd.DataFrame(
            {
                "status": bulletin.picks["status"],
                "best_phase": np.where(used, best, ""),
                "probability_as_given": np.where(
                    bulletin.picks["phase"] == "Pn", shares[:, 0], shares[:, 2]
                ),
                "probability_outlier": shares[:, 3],
                "residual_s": np.where(used, random.normal(9 * shares[:, 3], 0.2), np.nan),
                "sd_s": np.where(used, 0.2, np.nan),
                "distance_km": np.where(used, 150.0, np.nan),
                "extrapolated": False,
            }
        ),
        corrections=pd.DataFrame(
            {
                "term": np.repeat(["station", "station_precision"], len(STATIONS)),
                "station": STATIONS * 2,
                "phase": "",
                "event_id": "",
                "mean": np.r_[np.cos(angle), np.exp(np.sin(angle))],
                "sd": 0.1,
                "unit": np.repeat(["s", ""], len(STATIONS)),
            }
        ),
        parameters=xr.Dataset(
            {"phase_shift": (("chain", "draw", "phase"), random.random((n_chains, n_draws, 3)))},
            {"phase": ["Pn", "Pg", "Lg"]},
        ),
        sample_stats=xr.Dataset({"lp": (("chain", "draw"), random.random((n_chains, n_draws)))}),
        run={"seed": 2**100, "partial": False, **(run or {})},
    )
    return build_result(bulletin, draws, Settings(chains=n_chains, threads=threads), "ak135")


def gaussian_points(n_events, seed=1, n_draws=500):
    """Independent draws with unit spreads, at a depth of 10 km."""
    return np.random.default_rng(seed).normal([0, 0, 10, -25], size=(4, n_draws, n_events, 4))


def mixed_result(**options):
    """Event "0" is Gaussian, "1" has two modes with different labels, and "2" has not converged."""
    points = gaussian_points(3)
    flipped = np.zeros(points.shape[:3], bool)
    flipped[..., 1] = np.random.default_rng(2).random(points.shape[:2]) < 0.3
    points[flipped] += [12, 16, 0, 1]
    points[0, :, 2, 2] += 1.5
    return planted_result(points, flipped=flipped, **options)


def fracture_points(random, *, n_events, strike, dip, thickness, error, tilt=0.0, n_draws=400):
    """Joint draws (draw, event, 3) of events on a 2 by 1 km fracture, under a flat prior.

    Errors differ between events and are three times larger in depth. All the events share a large
    shift, and a tilt of `tilt` km of depth for each km east.
    """
    strike, dip = np.radians([strike, dip])
    along = np.array([np.cos(strike), np.sin(strike), 0])
    down_dip = np.array([-np.sin(strike) * np.cos(dip), np.cos(strike) * np.cos(dip), np.sin(dip)])
    truth = np.outer(random.uniform(-1, 1, n_events), along)
    truth += np.outer(random.uniform(-0.5, 0.5, n_events), down_dip)
    truth += np.outer(random.normal(0, thickness, n_events), np.cross(along, down_dip))
    sd = error * random.lognormal(0, 0.4, (n_events, 1)) * [1, 1, 3]
    errors = sd * random.normal(size=(n_draws + 1, n_events, 3))
    errors += random.normal(0, 0.5, (n_draws + 1, 1, 3))
    errors[..., 2] += random.normal(0, tilt, (n_draws + 1, 1)) * truth[:, 1]
    return truth + errors[0] + errors[1:]
