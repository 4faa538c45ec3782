"""From a bulletin to the arrays of a least-squares problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.bulletin.phases import wave_type
from bayesloc.exceptions import InputError
from bayesloc.leastsq.options import Options, require_range
from bayesloc.leastsq.problem import DEPTH, EAST, NORTH, Problem
from bayesloc.leastsq.start_picks import labelled_picks
from bayesloc.traveltime.ground import Ground, top_bounds
from bayesloc.traveltime.layered import network_size_km
from bayesloc.traveltime.model import Tables, TravelTimeModel

# How far above the model an airquake may go, in network widths and at most.
_HEADROOM_WIDTHS, _HEADROOM_KM = 2.0, 30.0
# No event's arrivals count as closer together than a wave of this speed crosses the network.
_FASTEST_KM_S = 5000.0
# Until residuals say otherwise, an S pick's error is so many times a P pick's.
_S_ERROR_RATIO = 1.7


@dataclass(frozen=True)
class Setup:
    """What stays the same while a bulletin is solved.

    The problem's events are the bulletin's rows `events`, and its rows the bulletin's `picks`.
    """

    bulletin: Bulletin
    model: TravelTimeModel
    options: Options
    tables: Tables
    phases: np.ndarray
    events: np.ndarray
    picks: np.ndarray
    # By row.
    repeat: np.ndarray  # a second reading of an arrival: it gets a residual, but is not fitted
    weight: np.ndarray
    stated_sd_s: np.ndarray  # NaN where the pick says nothing
    # By event: the spread of its arrival times, which sets the scale before there are residuals.
    moveout_s: np.ndarray

    @property
    def site_normals(self) -> np.ndarray:
        """The normal at each of the bulletin's sites."""
        stations = self.bulletin.stations
        return geodesy.normals_at(stations["latitude"], stations["longitude"])

    @property
    def is_shear(self) -> np.ndarray:
        """Whether each phase arrives as an S wave."""
        return np.array([wave_type(phase) == "S" for phase in self.phases])

    def take(self, events: np.ndarray, rows: np.ndarray) -> "Setup":
        """The setup of some events, which have these rows."""
        return replace(
            self,
            events=self.events[events],
            picks=self.picks[rows],
            repeat=self.repeat[rows],
            weight=self.weight[rows],
            stated_sd_s=self.stated_sd_s[rows],
            moveout_s=self.moveout_s[events],
        )

    @cached_property
    def least_km(self) -> float:
        """A length too short to matter, which stands in where an event is at its stations."""
        return min(0.01, network_size_km(self.bulletin.stations) / 1000)

    def ground(self, latitude: np.ndarray, longitude: np.ndarray) -> Ground:
        """The top of the rock at an epicentre for each event, or the bound that takes its place."""
        events = self.bulletin.events.iloc[self.events]
        ground = top_bounds(self.model, self.bulletin.stations, events, latitude, longitude)
        least, most = self.options.min_depth_km, self.options.max_depth_km
        return ground._replace(depth_km=np.clip(ground.depth_km, least, most))

    def surface_km(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """The depths of `ground`."""
        return self.ground(latitude, longitude).depth_km


def set_up(
    bulletin: Bulletin, model: TravelTimeModel, options: Options
) -> tuple[Setup, Problem] | None:
    """The problem, on charts at each event's earliest station; None if no pick can be used."""
    top_km, bottom_km = model.depth_range_km(bulletin.stations)
    require_range("the fixed depth in km", options.fix_depth_km, top_km, bottom_km)
    require_range("the least depth in km", options.min_depth_km, -np.inf, bottom_km)
    require_range("the greatest depth in km", options.max_depth_km, top_km, np.inf)
    size_km = network_size_km(bulletin.stations)
    headroom_km = min(_HEADROOM_WIDTHS * size_km, _HEADROOM_KM)
    bounds_km = [
        top_km - headroom_km if options.min_depth_km is None else options.min_depth_km,
        bottom_km if options.max_depth_km is None else min(options.max_depth_km, bottom_km),
    ]
    picks = labelled_picks(bulletin, model)
    picks = picks[~picks["doubted"]]
    if picks.empty:
        return None
    source = bulletin.picks.loc[picks.index]
    events, first = np.unique(picks["event"].to_numpy(), return_index=True)
    phase, phases = pd.factorize(picks["label"].to_numpy(object), sort=True)
    site, time_s = picks["site"].to_numpy(np.int32), picks["time_s"].to_numpy(float, copy=True)
    weight, stated = source["weight"].to_numpy(float), source["sigma_s"].to_numpy(float)
    if options.pick_errors is not None:
        delay = options.pick_errors(np.char.rstrip(phases.astype(str), "1")[phase], source["snr"])
        if np.isnan(delay.mean_s).all():
            raise InputError("a pick-error model is given, but no pick of its phases has an snr")
        time_s -= np.nan_to_num(delay.mean_s)
        stated = np.where(np.isnan(delay.sd_s), stated, delay.sd_s)
    moveout = picks.groupby("event")["time_s"].std(ddof=0).to_numpy()
    moveout = moveout.clip(min=min(0.01, size_km / _FASTEST_KM_S))
    setup = Setup(
        bulletin=bulletin,
        model=model,
        options=options,
        tables=model.tables(bulletin.stations, list(phases), extended=True),
        phases=phases,
        events=events,
        picks=picks.index.to_numpy(),
        repeat=picks["repeat"].to_numpy(),
        weight=weight,
        stated_sd_s=stated / weight,
        moveout_s=moveout,
    )

    earliest = bulletin.stations[["latitude", "longitude"]].to_numpy(float)[site[first]]
    anchor, centre, width = _priors(bulletin, events, earliest, options)
    first = np.append(first, len(picks))
    rough_sd_s = np.repeat(np.minimum(moveout / 50, 1.0), np.diff(first)) / weight
    rough_sd_s *= np.where(setup.is_shear[phase], _S_ERROR_RATIO, 1.0)
    problem = Problem(
        charts=geodesy.charts_at(*anchor.T),
        centre=centre,
        width=width,
        bounds_km=np.tile(np.array(bounds_km, float), (len(events), 1)),
        is_linear=np.zeros(len(events), dtype=bool),
        first=first,
        site=site.copy(),
        phase=phase.astype(np.int32),
        time_s=time_s,
        sharpness=~setup.repeat / np.fmax(rough_sd_s, setup.stated_sd_s),
        tangent=np.zeros((len(picks), 4)),
        projection_first=np.zeros(len(first), dtype=int),
        projection=np.empty(0),
        table_top_km=float(top_km),
    )
    return setup, problem


def _priors(
    bulletin: Bulletin, events: np.ndarray, fallback: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each event's chart anchor in degrees, and the centre and width of its prior."""
    known = bulletin.events.iloc[events]
    means = [f"prior_{name}" for name in ("latitude", "longitude", "depth_km", "time_s")]
    spreads = ["prior_horizontal_sd_km"] * 2 + ["prior_depth_sd_km", "prior_time_sd_s"]
    mean = known[means].to_numpy(float, copy=True)
    width = np.array(np.where(known[spreads].isna(), np.inf, known[spreads]), float, order="C")
    for axis, value in enumerate([options.fix_latitude, options.fix_longitude]):
        if value is not None:
            if bulletin.local_origin_m is not None:
                raise InputError("in local metres, fix an epicentre with a prior whose sd is 0")
            # What is known of one event outranks a rule for all.
            unknown = known["prior_horizontal_sd_km"].isna().to_numpy()
            mean[unknown, axis], width[unknown, axis] = value, 0
    if options.fix_depth_km is not None:
        loose = width[:, DEPTH] > 0
        mean[loose, DEPTH], width[loose, DEPTH] = options.fix_depth_km, 0
    anchor = np.where(np.isnan(mean[:, :2]), fallback, mean[:, :2])
    centre = np.ascontiguousarray(np.nan_to_num(mean))
    centre[:, NORTH] = centre[:, EAST] = 0
    return anchor, centre, width


def recentred(problem: Problem, states: np.ndarray) -> tuple[Problem, np.ndarray]:
    """The same states on charts anchored at them, where chart north is true north."""
    anchor = np.column_stack(geodesy.latitude_longitude(problem.charts[:, 0]))
    here = np.column_stack(problem.positions(states))
    here = np.where((problem.width[:, :2] == 0) | np.isnan(here), anchor, here)
    states = states.copy()
    states[:, :2] = 0
    return problem.anchored(*here.T), states
