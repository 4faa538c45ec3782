"""Refines the starts of precise problems, and anchors the model there.

Distances, smooth terms and tangents are evaluated at fixed positions. Those of the first search are
too rough for precise work: their errors would enter the corrections.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.leastsq.start import Starts, find_starts
from bayesloc.sampler.anchor_search import AnchorSearch
from bayesloc.sampler.build.selection import Selection, select
from bayesloc.sampler.build.setup import Setup, lay_out
from bayesloc.sampler.prediction import offsets, predict_events
from bayesloc.sampler.structures import TIME, Anchors
from bayesloc.settings import Settings
from bayesloc.traveltime.model import TravelTimeModel

_FIRST_ROUNDS, _LAST_ROUNDS = 4, 4
_MANY_EVENTS = 100  # the bias that tangents prevent grows with the number of events
_OVERDISPERSION = 6.0  # the chains then start three of the pilot's sd from its locations


def _moved(chosen: Selection, search: AnchorSearch) -> Selection:
    """With the search's outcome as the best starts, and the rows' distances measured from there."""
    sd_km = search.finish()[..., :TIME].std(axis=0).max(axis=1)
    position, state, rows = search.position.copy(), search.chain.state, chosen.candidates.rows
    event, site, table = (rows[name].to_numpy() for name in ("event", "site", "table"))
    # Chains start with no corrections, so the origin times take up their mean.
    correction_s = state.correction[state.row] + state.slope[state.label] * state.distance_km
    owner = event[state.row]
    position[:, TIME] += np.bincount(owner, np.nan_to_num(correction_s)) / np.bincount(owner)
    distance_km = predict_events(
        chosen.candidates.tables, chosen.chart, position, offsets(event, len(position)), site, table
    )[1]
    return replace(
        chosen,
        candidates=replace(chosen.candidates, rows=rows.assign(distance_km=distance_km)),
        minima=np.concatenate([position[:, None], chosen.minima], axis=1),
        start_scale_s=(_OVERDISPERSION * sd_km * search.setup.phases["slowness"].min()).clip(1e-6),
    )


def _anchored(
    chosen: Selection, setup: Setup, linearize: bool, threads: int
) -> tuple[Selection, Anchors]:
    search = AnchorSearch(setup, linearize, threads)
    search.survey()
    if setup.corrections.tight and linearize:
        search.scan_depths()
    search.descend(_FIRST_ROUNDS, blurred=True)  # so that no layer boundary holds the events back
    search.survey()
    search.descend(_LAST_ROUNDS, search.blurred)
    return _moved(chosen, search), search.problem.anchors


def _allow_apparent_shift(setup: Setup, anchors: Anchors) -> None:
    """See `plan_apparent_shift`. What a whole path shares is left to its own term."""
    rows = setup.rows
    linear = anchors.linear[rows["event"]]
    gradient = pd.DataFrame(anchors.tangent[linear, :TIME])
    gradient -= gradient.groupby(rows["path"].to_numpy()[linear]).transform("mean")
    setup.problem.smooth.row_function[linear, -TIME:] = gradient.fillna(0.0)


def prepare(
    bulletin: Bulletin,
    model: TravelTimeModel,
    settings: Settings,
    find: Callable[..., Starts] = find_starts,
    threads: int = 1,
) -> Setup:
    """As `set_up`, with a pilot run for local networks, joint moves of terms, and many events."""
    chosen = select(bulletin, model, settings, find)
    setup, linearize = lay_out(chosen, bulletin, model, settings), settings.origins.linearize
    wanted = (
        len(setup.problem.smooth.term) or not model.is_global or len(setup.minima) >= _MANY_EVENTS
    )
    if not (linearize or (wanted and len(setup.problem.anchors.distance_km))):
        return setup
    chosen, anchors = _anchored(chosen, setup, linearize is not False, threads)
    del setup  # a large problem should not be in memory twice
    setup = lay_out(chosen, bulletin, model, settings)
    if setup.corrections.tight:
        _allow_apparent_shift(setup, anchors)
    anchors = anchors._replace(distance_km=setup.problem.anchors.distance_km)
    return replace(setup, problem=setup.problem._replace(anchors=anchors))
