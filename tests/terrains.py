"""Bulletins in uniform rock with straight rays, in local metres: volcanoes, mines, sea floors."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

import bayesloc
from tests.scenes import scatter

VP, VS = 5.0, 2.9
START = pd.Timestamp("2024-03-01")
SHORT = {"chains": 2, "draws": 300, "warmup_sweeps": 100, "threads": 1}


def rock(top_km=0.0):
    return pd.DataFrame({"depth_km": [top_km], "vp": VP, "vs": VS})


def under_water(floor_km):
    return pd.DataFrame({"depth_km": [0.0, floor_km], "vp": [1.5, VP], "vs": [0.0, VS]})


@dataclass
class Terrain:
    """Sensors and sources are rows of north, east and depth, in km.

    `rock_error` is the sd, as a share, of each way in which the rock differs from its model: its
    speed, its Vp/Vs, a sideways trend across the network, and the speed on the way to each sensor.
    """

    sensors: np.ndarray
    sources: np.ndarray
    velocity: pd.DataFrame
    noise_s: float
    phases: str = "PS"
    seed: int = 0
    rock_error: float = 0.0

    def __post_init__(self):
        north, east, depth = 1000 * self.sensors.T
        names = np.array([f"s{number}" for number in range(len(north))])
        self.stations = pd.DataFrame(
            {"station": names, "north_m": north, "east_m": east, "elevation_m": -depth}
        )
        travel_s = self.travel_s() * (1 + self.rock_error * self._slowing())
        travel_s += self.noise_s * np.random.default_rng(self.seed).normal(size=travel_s.shape)
        event, site, phase = np.nonzero(np.isfinite(travel_s))
        origin = START + pd.to_timedelta(event, "h")
        self.picks = pd.DataFrame(
            {
                "event_id": [f"e{number}" for number in event],
                "station": names[site],
                "phase": np.array(list(self.phases))[phase],
                "time": origin + pd.to_timedelta(travel_s[event, site, phase], "s"),
            }
        )

    def travel_s(self):
        """By source, sensor and phase; NaN where there is no pick."""
        speeds = [{"P": VP, "S": VS}[phase] for phase in self.phases]
        return cdist(self.sources, self.sensors)[..., None] / speeds

    def _slowing(self):
        rng = np.random.default_rng([self.seed, 1])
        middles = (self.sources[:, None, :2] + self.sensors[:, :2]) / 2
        trend = middles @ rng.normal(size=2) / np.ptp(middles, axis=(0, 1)).max()
        shear = rng.normal() * (np.array(list(self.phases)) == "S")
        return (rng.normal() + trend + rng.normal(size=len(self.sensors)))[..., None] + shear

    def fit(self, **options):
        return bayesloc.fit(self.picks, self.stations, **{"model": self.velocity} | options)

    def locate(self, **options):
        usual = {"model": self.velocity, "config": SHORT, "seed": self.seed}
        return bayesloc.locate(self.picks, self.stations, **usual | options)

    def region(self, **options):
        return bayesloc.region(self.picks, self.stations, model=self.velocity, **options)

    def errors_km(self, events):
        found = events[["north_m", "east_m", "depth_km"]].to_numpy() / [1000, 1000, 1]
        return found - self.sources

    def scores(self, events):
        """By event: whether the 90% ellipse holds the truth, the depth's does, and the worst sd."""
        z = self.errors_km(events) / events[["north_sd_km", "east_sd_km", "depth_sd_km"]].to_numpy()
        r = events["north_east_corr"].to_numpy()
        squared = (z[:, 0] ** 2 - 2 * r * z[:, 0] * z[:, 1] + z[:, 1] ** 2) / (1 - r**2)
        return squared < 4.605, np.abs(z[:, 2]) < 1.645, np.abs(z).max(axis=1)


class OverMantle(Terrain):
    """Beyond the critical distance, both the crustal and the mantle wave are picked."""

    MOHO_KM, SPEED_RATIO = 30.0, 1.55

    def travel_s(self):
        direct_s = super().travel_s()
        across_km = cdist(self.sources[:, :2], self.sensors[:, :2])[..., None]
        down_km = 2 * self.MOHO_KM - self.sources[:, 2, None, None] - self.sensors[:, 2, None]
        angle = np.arcsin(1 / self.SPEED_RATIO)
        head_s = (across_km * np.sin(angle) + down_km * np.cos(angle)) / [VP, VS, VP, VS]
        head_s = np.where(across_km > down_km * np.tan(angle), head_s, np.nan)
        # A picker misses a wave that is lost in the coda of a stronger one.
        head_s = np.where(head_s < direct_s, head_s, np.nan)
        return np.concatenate([direct_s[..., :2], head_s[..., 2:]], axis=2)


def cone_km(north_km, east_km):
    """The depth of the ground on a volcano 3.5 km high."""
    return -3.5 + 0.35 * np.hypot(north_km, east_km)


def _at(points_km, depth_km):
    return np.column_stack([points_km, np.broadcast_to(depth_km, len(points_km))])


def volcano(seed, top_km=0.0, count=8):
    """Events in the summit, above all the stations on its flanks, and below."""
    rng = np.random.default_rng(seed)
    azimuth, radius = rng.uniform(0, 2 * np.pi, 12), rng.uniform(3, 9, 12)
    flanks = (radius * [np.cos(azimuth), np.sin(azimuth)]).T
    sources = _at(scatter(rng, count, 0.5), rng.uniform(-3.1, -2.0, count))
    return Terrain(_at(flanks, cone_km(*flanks.T)), sources, rock(top_km), 0.01, seed=seed)


def mine(seed, count=8):
    """Events above sensors that are known only by their elevations."""
    rng = np.random.default_rng(seed)
    sensors = _at(scatter(rng, 12, 0.6), rng.uniform(1.2, 1.5, 12))
    sources = _at(scatter(rng, count, 0.3), rng.uniform(0.5, 1.1, count))
    return Terrain(sensors, sources, rock(), 0.001, seed=seed)


def sea_floor(seed, count=8):
    """Sensors on a slope, above and below the model's sea floor, and one on an island."""
    rng = np.random.default_rng(seed)
    places = scatter(rng, 10, 15)
    sensors = np.vstack([_at(places, 3 + 0.045 * places[:, 0]), [-25, 5, -0.2]])
    sources = _at(scatter(rng, count, 6), rng.uniform(5, 10, count))
    return Terrain(sensors, sources, under_water(3.0), 0.02, seed=seed)


def slab(seed, count=8):
    rng = np.random.default_rng(seed)
    sources = _at(scatter(rng, count, 10), rng.uniform(120, 200, count))
    return Terrain(_at(scatter(rng, 10, 10), 0), sources, rock(), 0.02, seed=seed)


def offshore(seed, count=8):
    """Events ten widths outside a network with boreholes."""
    rng = np.random.default_rng(seed)
    sensors = _at(scatter(rng, 10, 2), rng.uniform(0, 1, 10))
    sources = _at(scatter(rng, count, 5) + np.array([50, 20]), rng.uniform(10, 20, count))
    return Terrain(sensors, sources, rock(), 0.002, seed=seed)


def core(seed, count=8):
    """A rock sample 5 cm wide, with P sensors all round."""
    rng = np.random.default_rng(seed)
    azimuth = rng.uniform(0, 2 * np.pi, 12)
    wall = 2.5e-5 * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    sources = _at(scatter(rng, count, 1.5e-5), rng.uniform(3e-5, 7e-5, count))
    return Terrain(_at(wall, rng.uniform(0, 1e-4, 12)), sources, rock(), 1e-7, "P", seed)


def crustal(seed=0, count=6):
    rng = np.random.default_rng(seed)
    sensors = np.column_stack([scatter(rng, 10, 12), rng.uniform(-0.3, 0, 10)])
    sources = np.column_stack([scatter(rng, count, 5), rng.uniform(4, 9, count)])
    return Terrain(sensors, sources, rock(), 0.02, seed=seed)


def with_source(terrain, source):
    return replace(terrain, sources=np.vstack([terrain.sources, source]))


def write_ground(path, depth_km, half_km=12):
    axis = np.linspace(-half_km, half_km, 121)
    heights = (("north_m", "east_m"), -1000 * depth_km(*np.meshgrid(axis, axis, indexing="ij")))
    coordinates = {"north_m": 1000 * axis, "east_m": 1000 * axis}
    xr.Dataset({"elevation_m": heights}, coordinates).to_netcdf(path)
    return path


def two_onsets(seed, count=6):
    """Most stations lie just past the crossover, where the two waves are under 2 s apart."""
    rng = np.random.default_rng(seed)
    azimuth = rng.uniform(0, 2 * np.pi, 12)
    radius = np.append(rng.uniform(30, 90, 3), rng.uniform(115, 145, 9))
    sensors = _at((radius * [np.cos(azimuth), np.sin(azimuth)]).T, 0)
    sources = _at(scatter(rng, count, 6), rng.uniform(5, 14, count))
    ratio = np.array([1, OverMantle.SPEED_RATIO])
    layers = pd.DataFrame({"depth_km": [0, OverMantle.MOHO_KM], "vp": VP * ratio, "vs": VS * ratio})
    return OverMantle(sensors, sources, layers, 0.05, "PSPS", seed)


def deep_stray(seed, count=6):
    """Crustal events, and one far below them."""
    depth_km = np.random.default_rng(seed).uniform(100, 200)
    return with_source(crustal(seed, count - 1), [0, 0, depth_km])


def with_hopeless_event(terrain):
    """One more event, whose picks are a jumble."""
    spoiled = with_source(terrain, [0, 0, 6])
    last = spoiled.picks["event_id"] == f"e{len(terrain.sources)}"
    jumble = np.random.default_rng(1).normal(0, 1, last.sum())
    spoiled.picks.loc[last, "time"] += pd.to_timedelta(jumble, "s")
    return spoiled


def summit_over_low_stations(seed):
    """Events far higher than the stations' own relief suggests that the ground is."""
    terrain = volcano(seed)
    sensors = terrain.sensors.copy()
    sensors[:, 2] = np.linspace(-1.0, -0.5, len(sensors))
    return replace(terrain, sensors=sensors, noise_s=0.002)
