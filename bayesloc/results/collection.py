"""Turns a run's traces into `Draws`."""

from typing import Any

import numpy as np

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import OK, Bulletin
from bayesloc.results.draws import Draws
from bayesloc.results.pick_summary import label_probabilities, summarize_picks
from bayesloc.results.term_summary import parameter_draws, summarize_corrections
from bayesloc.sampler.chain import storage
from bayesloc.sampler.chain.run import Run
from bayesloc.sampler.structures import DEPTH, EAST, NORTH, TIME
from bayesloc.traveltime.model import TravelTimeModel

_BLOCK_BYTES = 16_000_000


def origin_draws(run: Run, block: slice = slice(None)) -> np.ndarray:
    """A copy of the draws of some events, shaped (chain, draw, event, 4), on their charts."""
    events = run.setup.problem.events
    position = np.stack([chain.trace.position[: run.draws, block] for chain in run.chains])
    for chain in run.chains:
        storage.release(chain.trace.position)
    # A fixed origin time is found as a difference, which rounding would make vary.
    fixed = events.time_variance[block] == 0
    position[:, :, fixed, TIME] = events.prior_mean[block][fixed, TIME]
    return position


def event_blocks(run: Run) -> list[slice]:
    """All the events, in blocks whose draws are small enough to copy."""
    size = max(_BLOCK_BYTES // (32 * len(run.chains) * run.draws), 1)
    return [slice(first, first + size) for first in range(0, len(run.setup.minima), size)]


def _hypocentres(run: Run, bulletin: Bulletin) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Draws of latitude, longitude, depth and time; each event's mean and median on its chart."""
    events, given = run.setup.problem.events, bulletin.events[run.setup.event_status == OK]
    shape = (len(run.chains), run.draws, len(given))
    coordinates = [storage.allocate(shape, float, run.scratch) for _ in range(4)]
    epicentres = given[["prior_latitude", "prior_longitude"]].to_numpy()
    mean, median = np.empty((2, len(given), 4))
    for block in event_blocks(run):
        position, fixed = origin_draws(run, block), ~events.free[block, NORTH]
        mean[block] = position.mean(axis=(0, 1))
        median[block] = np.median(position, axis=(0, 1))
        normal = geodesy.from_chart(events.chart[block], position[..., NORTH], position[..., EAST])
        position[..., 0], position[..., 1] = geodesy.latitude_longitude(normal)
        position[:, :, fixed, :2] = epicentres[block][fixed]
        for axis, draws in enumerate(coordinates):
            draws[:, :, block] = position[..., axis]
            storage.release(draws)
    return coordinates, mean, median


def collect_draws(
    run: Run, bulletin: Bulletin, model: TravelTimeModel, facts: dict[str, Any]
) -> Draws:
    """`facts` are added to `Draws.run`."""
    setup = run.setup
    (latitude, longitude, depth_km, time_s), typical, median = _hypocentres(run, bulletin)
    centre = geodesy.from_chart(setup.problem.events.chart, median[:, NORTH], median[:, EAST])
    typical[:, TIME] += run.mean("event_term_sums")[:, 0]
    index = np.arange(0, run.draws, run.chains[0].trace.label_interval)
    parameters, sample_stats = parameter_draws(run, bulletin)
    lengths = {"warmup_sweeps": run.warmup_sweeps, "sweeps": run.sweeps, "thinning": run.thinning}
    stated_sd_s = None if np.isnan(setup.noise.stated_sd_s) else setup.noise.stated_sd_s
    basis = {"stated_sd_s": stated_sd_s, "smoothed_layers": setup.smoothed_layers}
    return Draws(
        event_status=setup.event_status,
        latitude=latitude,
        longitude=longitude,
        depth_km=depth_km,
        time_s=time_s,
        label_names=tuple(setup.phases["name"]),
        label_draws=np.stack([chain.trace.labels[: len(index)] for chain in run.chains]),
        label_draw_index=index,
        arrival_of_pick=setup.arrival_of_pick,
        label_probability=label_probabilities(run),
        picks=summarize_picks(run, bulletin, typical),
        corrections=summarize_corrections(run, bulletin),
        parameters=parameters,
        sample_stats=sample_stats,
        run=lengths | basis | facts,
        at_edge=model.at_edge(*geodesy.latitude_longitude(centre), median[:, DEPTH]),
    )
