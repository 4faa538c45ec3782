"""Refines the starts of precise problems, and anchors the model there.

Distances, smooth terms and tangents are evaluated at fixed positions. Those of the first search are
too rough for precise work: their errors would enter the corrections.
"""

import logging
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.leastsq.start import Starts, find_starts
from bayesloc.sampler.anchor_search import AnchorSearch
from bayesloc.sampler.anchor_trials import try_depths, try_tables
from bayesloc.sampler.chain.chain import mean_correction_s
from bayesloc.sampler.model.candidates import Candidates
from bayesloc.sampler.model.disguised_terms import fill_anisotropy, fill_apparent_shift
from bayesloc.sampler.model.selection import Selection, select
from bayesloc.sampler.model.setup import Setup, lay_out
from bayesloc.sampler.prediction import offsets, predict_events
from bayesloc.sampler.structures import DEPTH, TIME
from bayesloc.settings import Settings
from bayesloc.traveltime.model import TravelTimeModel, sensor_depth_km
from bayesloc.traveltime.smoothing import has_steps, without_steps

_MANY_EVENTS = 100  # the bias that tangents prevent grows with the number of events
_OVERDISPERSION = 6.0  # the chains then start three of the pilot's sd from its locations

_log = logging.getLogger("bayesloc")


class Anchoring(NamedTuple):
    """What the pilot finds. The first four are by event, and `tangent` is as in `Anchors`."""

    start: np.ndarray
    start_scale_s: np.ndarray
    linear: np.ndarray
    depth_taper: np.ndarray
    tangent: np.ndarray
    smoothed: np.ndarray  # (1,) whether the picks prefer the model without its steps


Keeper = Callable[[Callable[[], Anchoring]], Anchoring]


def _run_pilot(
    setup: Setup, linearize: bool, threads: int, smooth: Callable[[], Candidates] | None
) -> Anchoring:
    search = AnchorSearch(setup, linearize, threads)
    search.survey()
    if setup.corrections.tight and linearize:
        try_depths(search)
    search.descend(blurred=True)  # so that no layer boundary holds the events back
    smoothed = smooth is not None and try_tables(search, smooth().tables)
    search.survey()
    search.descend(search.blurred)
    sd_km = search.finish()[..., :TIME].std(axis=0).max(axis=1)

    # Chains start with no corrections, so the origin times take up their mean.
    start, state, problem = search.position.copy(), search.chain.state, search.problem
    start[:, TIME] += mean_correction_s(problem, state)
    scale_s = (_OVERDISPERSION * sd_km * setup.phases["slowness"].min()).clip(1e-6)
    anchors = problem.anchors
    taper = problem.events.depth_taper
    return Anchoring(start, scale_s, anchors.linear, taper, anchors.tangent, np.array([smoothed]))


def _moved(chosen: Selection, found: Anchoring) -> Selection:
    """With new best starts, and the rows' distances measured from there."""
    rows, tables = chosen.candidates.rows, chosen.candidates.tables
    event, site, table = (rows[name].to_numpy() for name in ("event", "site", "table"))
    first = offsets(event, len(found.start))
    distance_km = predict_events(tables, chosen.chart, found.start, first, site, table)[1]
    return replace(
        chosen,
        candidates=replace(chosen.candidates, rows=rows.assign(distance_km=distance_km)),
        minima=np.concatenate([found.start[:, None], chosen.minima], axis=1),
        start_scale_s=found.start_scale_s,
    )


def prepare(
    bulletin: Bulletin,
    model: TravelTimeModel,
    settings: Settings,
    find: Callable[..., Starts] = find_starts,
    threads: int = 1,
    keep: Keeper = operator.call,
) -> Setup:
    """As `set_up`, with a pilot run for local networks, joint moves of terms, and many events.

    `keep` is handed that run, and may give a stored outcome in place of calling it.
    """
    chosen = select(bulletin, model, settings, find)
    setup, linearize = lay_out(chosen, bulletin, model, settings), settings.origins.linearize
    wanted = (
        len(setup.problem.smooth.term) or not model.is_global or len(setup.minima) >= _MANY_EVENTS
    )
    if not (linearize or (wanted and len(setup.problem.anchors.distance_km))):
        return setup
    if setup.corrections.tight and settings.corrections.source_terms:
        # Smooth terms would make whatever depth the cluster starts at fit best.
        plain = settings.corrections.model_copy(update={"source_terms": None})
        setup = lay_out(chosen, bulletin, model, settings.model_copy(update={"corrections": plain}))
    smooth = None
    if (
        (setup.corrections.tomographic or setup.corrections.tight)
        and settings.corrections.smooth_layers
        and linearize is not False
        and has_steps(model)
    ):
        smooth = partial(chosen.candidates.in_model, without_steps(model), bulletin.stations)
    found = keep(partial(_run_pilot, setup, linearize is not False, threads, smooth))
    del setup  # a large problem should not be in memory twice
    if smooth is not None and found.smoothed[0]:
        _log.info("The picks fit gradients better than the model's steps, so these are smoothed.")
        chosen = replace(chosen, candidates=smooth())
    setup = lay_out(_moved(chosen, found), bulletin, model, settings)
    anchors = setup.problem.anchors._replace(linear=found.linear, tangent=found.tangent)
    events = setup.problem.events._replace(depth_taper=found.depth_taper)
    problem, rows = setup.problem._replace(anchors=anchors, events=events), setup.rows
    if setup.corrections.tight and found.linear.any():
        fill_apparent_shift(problem, setup.paths)
    if setup.corrections.tomographic:
        sensor_km = sensor_depth_km(bulletin.stations)[rows["site"]]
        fill_anisotropy(problem, found.start[rows["event"], DEPTH] - sensor_km)
    return replace(setup, problem=problem, smoothed_layers=bool(found.smoothed[0]))
