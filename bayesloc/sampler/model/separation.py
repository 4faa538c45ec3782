"""Keeps the events from voting on the corrections that they share.

Corrections let a cluster move at the cost of one prior. Each of its N events would then pull it to
where its own prior is high, and to where it is poorly resolved, since its likelihood has more volume
there. So the corrections are learned from *stand-ins*. A stand-in has its event's picks, but feels
only about 1/N of the curvature of the travel times, of the default priors and of the bounds. Along
the tangents it is free to move, and the corrections learn from what is then left. The cluster has
one vote in all, and an event by itself is its own stand-in.

The events themselves are drawn given the corrections, with the tables, their bounds and their
cluster's common depth. Nothing flows back from them: see `chain.located`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesloc.sampler.model.depths import Clusters
from bayesloc.sampler.model.setup import Setup
from bayesloc.sampler.structures import DEPTH, TIME, Problem

_VOTES = 1.0
_NEGLIGIBLE_SHARE = 0.02  # is taken off, so that many events need no look-ups
_LEAST_SHARE = 1e-3  # keeps the stand-ins' bounds finite


class Separation(NamedTuple):
    """The events' own problem and priors.

    Over the share `straight` of what the corrections do to an event, its times follow the tangents,
    as its stand-in's do.
    """

    problem: Problem
    prior_precision: np.ndarray
    clusters: Clusters
    straight: float


def curved_share(events: int) -> float:
    return float(np.clip((_VOTES / events - _NEGLIGIBLE_SHARE) / (1 - _NEGLIGIBLE_SHARE), 0, 1))


def separate(setup: Setup, clusters: Clusters, linearize: bool | None) -> Setup:
    """For a setup with a solution. If `linearize` is false, the events stand for themselves."""
    problem, solution = setup.problem, setup.solution
    assert solution is not None
    events, anchors, count = problem.events, problem.anchors, len(solution.position)
    share = 0.0 if linearize else curved_share(count)
    if linearize is False or (count == 1 and not linearize):
        return setup

    anchor, stretch = solution.position, 1 / max(share, _LEAST_SHARE)
    top_km, bottom_km, centre_km = (
        anchor[:, DEPTH] + stretch * (depth_km - anchor[:, DEPTH])
        for depth_km in (events.top_km, events.bottom_km, events.depth_centre_km)
    )
    fixed = ~events.free[:, DEPTH]
    top_km[fixed] = bottom_km[fixed] = events.top_km[fixed]
    mean, precision, member = (
        events.prior_mean.copy(),
        setup.prior_precision.copy(),
        clusters.member,
    )
    mean[member, DEPTH] = solution.depth_mean_km[member]
    precision[member, DEPTH] = (1 - share) * solution.depth_precision[member]
    precision[~events.placed, :DEPTH] /= count
    stand_ins = problem._replace(
        events=events._replace(
            prior_mean=mean,
            top_km=top_km,
            bottom_km=bottom_km,
            depth_centre_km=centre_km,
            depth_taper=events.depth_taper / stretch**2,
        ),
        anchors=anchors._replace(
            curved_share=np.full(count, share), base_km=(1 - share) * anchor[:, :TIME]
        ),
    )
    if linearize:
        problem = problem._replace(anchors=anchors._replace(curved_share=np.zeros(count)))

    separation = Separation(problem, setup.prior_precision, clusters, 1 - share)
    return replace(setup, problem=stand_ins, prior_precision=precision, separation=separation)
