"""One event's posterior by brute force: a grid, every labelling, and travel times by formula.

The model is the simplest that `locate` offers: no corrections, and Gaussian noise of known size.
Positions are in a local frame, so nothing here uses the package's geometry or tables.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import bayesloc
from bayesloc.traveltime.layered import LayeredModel

ORIGIN_S, WINDOW_S = 1e9, 30.0
VP, VS, MANTLE_VP, MOHO_KM = 6.0, 3.5, 8.0, 30.0
_TERMS = ("phase_shifts", "phase_slopes", "station_terms", "station_phase_terms", "event_terms")
_FACTORS = ("phase_factors", "station_factors", "station_phase_factors", "event_factors")


def travel_s(label, source_km, station_km):
    """Both are (north, east, depth); the source's may be arrays that broadcast."""
    north, east, down = (a - b for a, b in zip(source_km, station_km, strict=True))
    if label == "Pn":
        legs_km = 2 * MOHO_KM - source_km[2] - station_km[2]
        return np.hypot(north, east) / MANTLE_VP + legs_km * np.sqrt(VP**-2 - MANTLE_VP**-2)
    return np.sqrt(north**2 + east**2 + down**2) / (VS if label == "S" else VP)


@dataclass
class Case:
    """`picks` are (station, true label, given name, prior probability of that name).

    The first pick must be certain: the grid of origin times follows it. `labels` are in the order
    of their arrival. `prior` has the columns of a priors file.
    """

    stations_km: list
    source_km: tuple
    picks: list
    labels: tuple
    prior: dict
    sd_s: float
    outlier_share: float = 0.1
    errors_s: tuple | float = 0.0

    def __post_init__(self):
        true_s = [
            travel_s(label, self.source_km, self.stations_km[station])
            for station, label, _, _ in self.picks
        ]
        self.time_s = np.add(true_s, self.errors_s)

    def locate(self, **options):
        north, east, depth = 1000 * np.transpose(self.stations_km)
        names = [f"s{number}" for number in range(len(north))]
        stations = {"station": names, "north_m": north, "east_m": east, "sensor_depth_m": depth}
        site, _, phase, probability = zip(*self.picks, strict=True)
        picks = {
            "event_id": "e",
            "station": [names[number] for number in site],
            "phase": phase,
            "time": ORIGIN_S + self.time_s,
            "label_probability": probability,
        }
        model = LayeredModel([0.0], [VP], [VS])
        if "Pn" in self.labels:
            model = LayeredModel([0.0, MOHO_KM], [VP, MANTLE_VP])
        config = {
            "origins": {"min_depth_km": 0.0, "max_depth_km": 25.0, "depth_prior": "flat"},
            "labels": {"phases": self.labels, "outlier_share": self.outlier_share},
            "corrections": dict.fromkeys(_TERMS, False),
            "noise": dict.fromkeys(_FACTORS, False)
            | {
                "heavy_tails": False,
                "outlier_window_s": WINDOW_S,
                "phase_precision_prior": (1e6, 1e6 * self.sd_s**2),
            },
        }
        priors = pd.DataFrame([{"event_id": "e", **self.prior}]) if self.prior else None
        frames = pd.DataFrame(picks), pd.DataFrame(stations)
        return bayesloc.locate(*frames, model=model, priors=priors, config=config, **options)

    def _prior(self, north, east, depth):
        prior, density = self.prior, 1.0
        if prior.get("horizontal_sd_km"):
            gap_km = np.hypot(north - prior["north_m"] / 1000, east - prior["east_m"] / 1000)
            density = stats.norm.pdf(gap_km / prior["horizontal_sd_km"])
        if prior.get("depth_sd_km"):
            density = density * stats.norm.pdf(depth, prior["depth_km"], prior["depth_sd_km"])
        return density

    def _mass(self, pick, label, source_km, origin_s):
        """Prior times likelihood of one pick having a label, or None for an outlier."""
        station, _, name, right = self.picks[pick]
        if label is None:
            return (1 - right) * self.outlier_share / WINDOW_S
        wrong = (1 - right) * (1 - self.outlier_share) / (len(self.labels) - 1)
        prior = right if label == name else wrong
        if prior == 0:
            return 0.0
        predicted_s = origin_s + travel_s(label, source_km, self.stations_km[station])
        exponent = ((self.time_s[pick] - predicted_s) / self.sd_s) ** 2 / 2
        return prior * np.exp(-exponent) / (self.sd_s * np.sqrt(2 * np.pi))

    def integrate(self, north_km, east_km, depth_km):
        """The grid's four coordinates, its weights, and each pick's probability of each label."""
        *source_km, lag_s = np.ix_(north_km, east_km, depth_km, self.sd_s * np.linspace(-5, 5, 31))
        station, _, name, _ = self.picks[0]
        origin_s = self.time_s[0] - travel_s(name, source_km, self.stations_km[station]) + lag_s
        weight, shares = self._prior(*source_km) * np.ones(origin_s.shape), {}
        for site in range(len(self.stations_km)):
            pair = [pick for pick in np.argsort(self.time_s) if self.picks[pick][0] == site]
            options = [None, *self.labels]
            masses = {
                key: self._mass(*key, source_km, origin_s)
                for key in itertools.product(pair, options)
            }
            total, parts = 1e-300, dict.fromkeys(masses, 0.0)
            for labelling in itertools.product(options, repeat=len(pair)):
                ranks = [self.labels.index(label) for label in labelling if label]
                if (np.diff(ranks) > 0).all():
                    keys = list(zip(pair, labelling, strict=True))
                    mass = math.prod(masses[key] for key in keys)
                    total = total + mass
                    parts |= {key: parts[key] + mass for key in keys}
            weight *= total
            shares |= {key: part / total for key, part in parts.items()}
        weight /= weight.sum()
        probability = {key: float((weight * share).sum()) for key, share in shares.items()}
        return (*source_km, origin_s), weight, probability


def coordinate_draws(result):
    """North, east, depth and origin time, shaped (4, chain, draw)."""
    draws = result.draws("e")
    epoch = pd.Timestamp(ORIGIN_S, unit="s", tz=draws["time"].dt.tz)
    columns = [
        draws["north_m"] / 1000,
        draws["east_m"] / 1000,
        draws["depth_km"],
        (draws["time"] - epoch).dt.total_seconds(),
    ]
    return np.reshape(columns, (4, draws["chain"].nunique(), -1))


def batch_error(values):
    """The standard error of the mean of draws (chain, draw), from ten batches in each chain."""
    return stats.sem([part.mean(axis=1) for part in np.array_split(values, 10, axis=1)], axis=None)
