"""Turns a run's traces into `Draws`."""

from typing import Any

import numpy as np

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import OK, Bulletin
from bayesloc.sampler.draws import Draws
from bayesloc.sampler.pick_summary import label_probabilities, summarize_picks
from bayesloc.sampler.run import Run
from bayesloc.sampler.structures import DEPTH, EAST, NORTH, TIME
from bayesloc.sampler.term_summary import parameter_draws, summarize_corrections


def origin_draws(run: Run) -> np.ndarray:
    """Shaped (chain, draw, event, 4), on the events' charts."""
    events, position = run.setup.problem.events, run.stacked("position")
    # A fixed origin time is found as a difference, which rounding would make vary.
    fixed = events.time_variance == 0
    position[:, :, fixed, TIME] = events.prior_mean[fixed, TIME]
    return position


def collect_draws(run: Run, bulletin: Bulletin, facts: dict[str, Any]) -> Draws:
    """`facts` are added to `Draws.run`."""
    setup, position = run.setup, origin_draws(run)
    events = setup.problem.events
    latitude, longitude = np.empty((2, *position.shape[:3]))
    for chain, draws in enumerate(position):
        normal = geodesy.from_chart(events.chart, draws[..., NORTH], draws[..., EAST])
        latitude[chain], longitude[chain] = geodesy.latitude_longitude(normal)
    fixed, given = ~events.free[:, NORTH], bulletin.events[setup.event_status == OK]
    latitude[..., fixed], longitude[..., fixed] = (
        given["prior_latitude"][fixed],
        given["prior_longitude"][fixed],
    )

    typical = position.mean(axis=(0, 1))
    typical[:, TIME] += run.mean("event_term_sums")[:, 0]
    index = np.arange(0, run.draws, run.chains[0].trace.label_interval)
    parameters, sample_stats = parameter_draws(run, bulletin)
    lengths = {"warmup_sweeps": run.warmup_sweeps, "sweeps": run.sweeps, "thinning": run.thinning}
    return Draws(
        event_status=setup.event_status,
        latitude=latitude,
        longitude=longitude,
        depth_km=position[..., DEPTH].copy(),
        time_s=position[..., TIME].copy(),
        label_names=tuple(setup.phases["name"]),
        label_draws=np.stack([chain.trace.labels[: len(index)] for chain in run.chains]),
        label_draw_index=index,
        arrival_of_pick=setup.arrival_of_pick,
        label_probability=label_probabilities(run),
        picks=summarize_picks(run, bulletin, typical),
        corrections=summarize_corrections(run, bulletin),
        parameters=parameters,
        sample_stats=sample_stats,
        run=lengths | facts,
    )
