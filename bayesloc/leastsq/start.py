"""A robust search for where each event may be, with no starting catalogue.

A grid in azimuth and log distance about the station nearest the event is as fine as the misfit
needs at every range, from a borehole to the antipode. Its best cells are refined by descent, then
other depths and the mirror image are tried. Early stages see only a well-spread sample of picks.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import OK, Bulletin
from bayesloc.leastsq.start_descent import SCALE, Search, descend
from bayesloc.leastsq.start_picks import Readings, distinct_readings, scattered, spread_order
from bayesloc.traveltime.model import Tables, TravelTimeModel, sensor_depth_km

_COARSE_PICKS, _MIDDLE_PICKS, _FINE_PICKS = 28, 56, 200
_AZIMUTHS = 12
_RING_RATIO = 1.7
# Depths to try, in units of the usual depth below the sensors; upwards too, for boreholes.
_DEPTH_LADDER = np.array([-1.0, 0.1, 0.6, 1.4, 2.6, 4.5, 10.0, 22.0, 42.0, 62.0])
_USUAL_DEPTH_KM = 10.0
# Minima are distinct beyond this squared Mahalanobis distance, and dropped beyond this misfit.
_DISTINCT = 6.0
_HOPELESS = 25.0
# Standard deviation of Gaussian residuals over the t scale fitted to them.
_SD_PER_SCALE = 1.37


class Starts(NamedTuple):
    """Local minima shaped (event, minimum), best first and padded with NaN.

    `misfit` is a robust negative log posterior, comparable within an event. `scale_s`, one for each
    event, is the spread of P residuals at the best minimum.
    """

    latitude: np.ndarray
    longitude: np.ndarray
    depth_km: np.ndarray
    time_s: np.ndarray
    misfit: np.ndarray
    scale_s: np.ndarray


class _Found(NamedTuple):
    states: np.ndarray
    misfits: np.ndarray
    curvatures: np.ndarray

    def distinct(self, most: int, margin: float) -> np.ndarray:
        """Indices of the best states that are not one minimum reached twice."""
        left = np.argsort(self.misfits, kind="stable")
        left = left[self.misfits[left] < self.misfits[left[0]] + margin]
        kept: list[int] = []
        while len(left) and len(kept) < most:
            best, left = left[0], left[1:]
            kept.append(best)
            offset = self.states[left, :4] - self.states[best, :4]
            left = left[(offset @ self.curvatures[best] * offset).sum(axis=1) > _DISTINCT]
        return np.array(kept, dtype=int)


def find_starts(
    bulletin: Bulletin,
    model: TravelTimeModel,
    depth_bounds_km: ArrayLike,
    *,
    max_minima: int = 4,
) -> Starts:
    """The distinct local minima of a robust misfit for each event; NaN if it cannot be started.

    `depth_bounds_km` is (top, bottom), for all events or for each.
    """
    events = bulletin.events
    minima = np.full((6, len(events), max_minima), np.nan)
    readings = distinct_readings(bulletin, model)
    if len(readings.site):
        finder = _Finder(bulletin, model, readings, depth_bounds_km)
        for event in np.flatnonzero((events["status"] == OK) & (np.diff(readings.first) > 0)):
            found = finder.minima(int(event), max_minima)
            minima[:, event, : found.shape[1]] = found
    latitude, longitude, depth_km, time_s, misfit, scale_s = minima
    return Starts(latitude, longitude, depth_km, time_s, misfit, scale_s[:, 0] * _SD_PER_SCALE)


class _Finder:
    def __init__(
        self, bulletin: Bulletin, model: TravelTimeModel, readings: Readings, bounds_km: ArrayLike
    ) -> None:
        events, stations = bulletin.events, bulletin.stations
        self.readings = readings
        self.is_global = model.is_global
        self.tables: Tables = model.tables(stations, readings.phases, extended=True)
        # The ellipticity correction moves no event into another basin, and doubles the work.
        self.rough_tables = self.tables._replace(ellipticity=Tables._field_defaults["ellipticity"])
        self.charts = geodesy.charts_at(stations["latitude"], stations["longitude"])
        self.sensor_depth_km = sensor_depth_km(stations)
        bounds = np.clip(np.asarray(bounds_km, float), *model.depth_range_km(stations))
        self.bounds_km = np.broadcast_to(bounds, (len(events), 2))
        names = ["latitude", "longitude", "depth_km", "time_s"]
        self.prior = events[[f"prior_{name}" for name in names]].to_numpy(float)
        self.hint = events[[f"start_{name}" for name in names]].to_numpy(float)
        names = ["horizontal_sd_km", "horizontal_sd_km", "depth_sd_km", "time_sd_s"]
        self.prior_sd = events[[f"prior_{name}" for name in names]].to_numpy(float)

    def minima(self, event: int, most: int) -> np.ndarray:
        """Columns of latitude, longitude, depth, time, misfit and scale."""
        chosen = np.arange(*self.readings.first[event : event + 2])
        anchor = self.charts[self._nearest_site(event, chosen)]
        normals = self.charts[self.readings.site[chosen], 0]
        north, east = geodesy.to_chart(anchor, normals)
        order = spread_order(north, east, self.readings.tier[chosen])[:_FINE_PICKS]
        search, size_km, ladder = self._search(event, chosen[order], anchor)

        nodes, cell = self._grid(anchor, search, size_km, ladder)
        ranked = np.argsort(self._descend(search, nodes, _COARSE_PICKS, 0).misfits, kind="stable")
        leaders = ranked[np.sort(np.unique(cell[ranked], return_index=True)[1])]
        # Few picks make a rough misfit, but cheap descents.
        leaders = leaders[: 360 // min(max(len(order), 8), _COARSE_PICKS)]
        states = np.vstack([nodes[leaders], self._hints(event, search, ladder)])
        found = self._descend(search, states, _COARSE_PICKS, 20, held_steps=2)
        if not np.isfinite(found.misfits).any():
            return np.empty((6, 0))
        states = found.states[found.distinct(most + 1, 2 * _HOPELESS)]
        states[:, SCALE] *= 2  # so that a fit to the sample does not shut the other picks out
        found = self._descend(search, states, _MIDDLE_PICKS, 15)

        kept = found.distinct(most, _HOPELESS)
        others = _alternatives(found.states[kept[0]], search, normals[order], ladder)
        more = self._descend(search, others, _MIDDLE_PICKS, 18, held_steps=9)
        found = _Found(*(np.concatenate(pair) for pair in zip(found, more, strict=True)))
        states = found.states[found.distinct(most + 2, _HOPELESS)]
        found = self._descend(search, states, _FINE_PICKS, 30)

        kept = found.distinct(most, _HOPELESS)
        north, east, depth, time, scale = found.states[kept].T
        position = geodesy.latitude_longitude(geodesy.from_chart(search.chart, north, east))
        return np.array([*position, depth, time, found.misfits[kept], scale])

    def _descend(
        self, search: Search, states: np.ndarray, picks: int, steps: int, held_steps: int = 0
    ) -> _Found:
        states = states.copy()
        states[:, 2] = np.clip(states[:, 2], search.top_km, search.bottom_km)
        fixed = np.flatnonzero(search.width == 0)
        states[:, fixed] = search.centre[fixed]
        found = _Found(states, np.empty(len(states)), np.zeros((len(states), 4, 4)))
        tables = self.tables if picks == _FINE_PICKS else self.rough_tables
        descend(tables, search, min(picks, len(search.time_s)), steps, held_steps, *found)
        return found

    def _nearest_site(self, event: int, chosen: np.ndarray) -> int:
        """The early site that fits best as an epicentre; the very earliest may be a blunder."""
        sites = self.readings.site[chosen]
        ranks = (len(sites) ** np.linspace(0, 1, 24)).astype(int) - 1
        early = sites[np.unique(np.minimum(ranks + np.arange(24) // 3, len(sites) - 1))]
        sample = np.argsort(self.readings.tier[chosen] / 2 + scattered(len(chosen)))
        search, _, _ = self._search(
            event, chosen[sample[:_COARSE_PICKS]], self.charts[early[0]], use_epicentre=False
        )
        states = np.full((len(early), 5), np.nan)
        states[:, 0], states[:, 1] = geodesy.to_chart(search.chart, self.charts[early, 0])
        states[:, 2] = search.centre[2]
        search.width[:2] = np.inf
        return early[np.argmin(self._descend(search, states, _COARSE_PICKS, 0).misfits)]

    def _search(
        self, event: int, chosen: np.ndarray, anchor: np.ndarray, use_epicentre: bool = True
    ) -> tuple[Search, np.ndarray, np.ndarray]:
        """The problem for these readings, the sites' sorted distances, and depths worth trying."""
        readings = self.readings
        sites = np.unique(readings.site[chosen])
        depths = np.sort(self.sensor_depth_km[sites])
        level = depths[len(depths) // 2]
        across = geodesy.distance_km(anchor[0], self.charts[sites, 0])
        size_km = np.sort(np.hypot(across, depths[-1] - depths[0]).clip(min=0.01))
        typical_km = size_km[len(size_km) // 2] if len(sites) > 2 else max(size_km[-1], 10.0)
        usual_km = min(_USUAL_DEPTH_KM, typical_km / 2)

        known = np.isfinite(self.prior[event] + self.prior_sd[event])
        known[:2] &= use_epicentre
        chart = geodesy.charts_at(*self.prior[event, :2]) if known[0] else anchor
        centre = np.where(known, self.prior[event], [0, 0, level + usual_km, 0])
        centre[:2] = 0
        vague = [2 * typical_km, 2 * typical_km, 2 * usual_km, np.inf]
        width = np.where(known, self.prior_sd[event], vague)
        top, bottom = (centre[2], centre[2]) if width[2] == 0 else self.bounds_km[event]
        if top == bottom:
            centre[2], width[2] = top, 0

        share = readings.share[chosen]
        possible = share > 0
        search = Search(
            chart=chart,
            first=np.append(0, np.cumsum(possible.sum(axis=1))),
            time_s=readings.time_s[chosen],
            site=readings.site[chosen][np.nonzero(possible)[0]],
            phase=readings.phase[chosen][possible],
            share=share[possible],
            sharpness=readings.sharpness[chosen][possible],
            centre=centre,
            width=width,
            is_known=known,
            top_km=float(top),
            bottom_km=float(bottom),
            # No model is much better than half a percent of the time to cross the network.
            least_scale_s=float(min(typical_km / 1000, 0.3)),
        )
        return search, size_km, np.clip(level + usual_km * _DEPTH_LADDER, top, bottom)

    def _grid(
        self, anchor: np.ndarray, search: Search, size_km: np.ndarray, ladder: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Grid nodes as states, and for each the coarser cell it belongs to."""
        radii = [size_km[min(3, len(size_km) - 1)] / 4]
        antipode_km = np.pi * geodesy.EARTH_RADIUS_KM
        reach_km = antipode_km if self.is_global else min(max(30 * size_km[-1], 30), 3000)
        while (radius := min(radii[-1] * _RING_RATIO, radii[-1] + 2000)) < reach_km:
            radii.append(radius)
        index = np.indices((2, len(radii), _AZIMUTHS)).reshape(3, -1)
        layer, ring, spoke = index[:, index[0] * index[1] % 2 == 0]  # the deep layer is coarser
        arc_km = np.array(radii)[ring]
        chord_km = 2 * geodesy.EARTH_RADIUS_KM * np.sin(np.pi / 2 * arc_km / antipode_km)
        azimuth = (spoke + (ring + layer) % 2 / 2) * (2 * np.pi / _AZIMUTHS)
        north, east = chord_km * np.cos(azimuth), chord_km * np.sin(azimuth)
        if search.is_known[0]:
            north, east = geodesy.to_chart(search.chart, geodesy.from_chart(anchor, north, east))
        nodes = np.full((len(ring), 5), np.nan)
        nodes[:, 0], nodes[:, 1] = north, east
        nodes[:, 2] = np.where(layer, np.minimum(ladder[4] + arc_km / 2, ladder[-3]), ladder[2])
        return nodes, (ring // 2 * _AZIMUTHS + spoke // 2) * 2 + layer

    def _hints(self, event: int, search: Search, ladder: np.ndarray) -> np.ndarray:
        """States at the chart's anchor (the prior, if any) and at the user's starting point."""
        states = [[0.0, 0.0, search.centre[2], np.nan, np.nan]]
        latitude, longitude, depth_km, _ = self.hint[event]
        if np.isfinite(latitude + longitude):
            north, east = geodesy.to_chart(search.chart, geodesy.normals_at(latitude, longitude))
            depth_km = depth_km if np.isfinite(depth_km) else ladder[2]
            states.append([float(north), float(east), depth_km, np.nan, np.nan])
        return np.array(states)


def _alternatives(
    best: np.ndarray, search: Search, normals: np.ndarray, ladder: np.ndarray
) -> np.ndarray:
    """States at other depths, and at the mirror image across the great circle of the sites."""
    depths = np.unique(ladder)
    states = np.full((len(depths) + 1, 5), np.nan)
    states[:, :3] = best[:3]
    states[1:, 2] = depths
    pole = np.linalg.eigh(normals.T @ normals)[1][:, 0]
    here = geodesy.from_chart(search.chart, best[0], best[1])
    states[0, :2] = geodesy.to_chart(search.chart, here - 2 * (here @ pole) * pole)
    return states
