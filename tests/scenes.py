"""Small simulated networks, laid out in kilometres north and east of a place."""

import pickle

import numpy as np
import pandas as pd

import bayesloc
from bayesloc import geodesy
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.query import travel_times

HALF_SPACE = LayeredModel([0.0], [6.0], [3.5])


def scatter(rng, count, radius_km):
    """Points spread evenly over a disc."""
    distance, azimuth = radius_km * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([distance * np.cos(azimuth), distance * np.sin(azimuth)])


class Scene:
    """Frames `stations`, `picks` and `truth`, with times in epoch seconds."""

    def __init__(
        self,
        stations_km,
        sources_km,
        depth_km,
        *,
        model=HALF_SPACE,
        phases=("P", "S"),
        place=(40, 20),
        noise_s=0.05,
        sensor_depth_m=0.0,
        seed=0,
    ):
        self.model, self.chart = model, geodesy.charts_at(*place)
        self.stations = self._frame("station", stations_km).assign(sensor_depth_m=sensor_depth_m)
        truth = self._frame("event_id", sources_km).assign(depth_km=depth_km)
        self.truth = truth.assign(time=1e9 + 3600.0 * truth.index)
        labels = [{"P": "P1", "S": "S1"}.get(phase, phase) for phase in phases]
        position = truth[["latitude", "longitude", "depth_km"]].to_numpy(float).T
        times, _ = travel_times(model, self.stations, labels, *position)
        event, station, phase = np.nonzero(np.isfinite(times))
        noise = np.random.default_rng(seed).normal(0, noise_s, len(event))
        self.picks = pd.DataFrame(
            {
                "event_id": truth["event_id"].to_numpy()[event],
                "station": self.stations["station"].to_numpy()[station],
                "phase": np.array(phases)[phase],
                "time": self.truth["time"].to_numpy()[event] + times[event, station, phase] + noise,
            }
        )

    def _frame(self, key, points_km):
        normals = geodesy.from_chart(self.chart, *np.transpose(points_km))
        latitude, longitude = geodesy.latitude_longitude(normals)
        names = [f"{key[0]}{number}" for number in range(len(latitude))]
        return pd.DataFrame({key: names, "latitude": latitude, "longitude": longitude})

    def offsets_km(self, latitude, longitude):
        return geodesy.to_chart(self.chart, geodesy.normals_at(latitude, longitude))

    def errors_km(self, latitude, longitude):
        true = geodesy.normals_at(self.truth["latitude"], self.truth["longitude"])
        return geodesy.distance_km(true, geodesy.normals_at(latitude, longitude))

    def pairs(self):
        """The differences of these picks' times, for every pair of events at every station."""
        picks = self.picks.assign(number=self.picks["event_id"].str[1:].astype(int))
        both = picks.merge(picks, on=["station", "phase"], suffixes=("_a", "_b"))
        both = both[both["number_a"] < both["number_b"]].reset_index(drop=True)
        return both[["station", "phase"]].assign(
            event_a=both["event_id_a"],
            event_b=both["event_id_b"],
            dt_s=both["time_a"] - both["time_b"],
        )

    def fit(self, **options):
        return bayesloc.fit(self.picks, self.stations, model=self.model, **options)

    def region(self, **options):
        return bayesloc.region(self.picks, self.stations, model=self.model, event="e0", **options)


def pickling_map(function, tasks):
    """As a cluster would: on copies, and in another order."""
    copies = [pickle.loads(pickle.dumps((function, task))) for task in tasks]
    return [function(task) for function, task in reversed(copies)][::-1]
