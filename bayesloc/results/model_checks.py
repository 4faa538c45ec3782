"""Gathers the groups of posterior.nc that ArviZ needs to check and compare models."""

import numpy as np
import xarray as xr

from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.bulletin.groups import Group
from bayesloc.results.merging import merge_parameters
from bayesloc.results.predictive import DIMENSION, MOST_DRAWS, choose_picks, predictive_groups
from bayesloc.results.prior import prior_draws
from bayesloc.sampler.chain.run import Run
from bayesloc.settings import Settings

_PRIOR_DRAWS = 1000


def model_checks(
    bulletin: Bulletin, groups: list[Group], runs: list[Run], settings: Settings
) -> dict[str, xr.Dataset]:
    """`Draws.checks`, from the finished run of each group."""
    rng, chosen = np.random.default_rng([settings.seed or 0, 1]), choose_picks(bulletin)
    held = min(run.draws for run in runs)
    count, parts, parameters, depths_km = min(held, MOST_DRAWS), [], [], []
    for group, run in zip(groups, runs, strict=True):
        pick = np.flatnonzero(np.isin(group.picks, chosen))
        parts.append(predictive_groups(run, pick, group.picks[pick], count, rng, settings.threads))
        own_parameters, own_depths_km = prior_draws(run, group.bulletin, _PRIOR_DRAWS, rng)
        parameters.append(own_parameters)
        depths_km.append(own_depths_km)

    checks, parts = {}, [part for part in parts if part]
    # The draws are numbered on from the posterior's, which they follow.
    steps = {"chain": np.arange(len(runs[0].chains)), "draw": held + np.arange(count)}
    for name in parts[0] if parts else ():
        joined = xr.concat([part[name] for part in parts], DIMENSION).sortby(DIMENSION)
        checks[name] = joined.assign_coords(steps if "draw" in joined.dims else {})
    depth_km = xr.concat(depths_km, "event")
    prior = parameters[0]
    if len(groups) > 1:
        prior = merge_parameters(groups, parameters, depth_km["event"].to_numpy())
    prior = xr.merge([{"depth_km": depth_km}, prior], join="left")
    return checks | {"prior": prior.assign_coords(chain=[0], draw=np.arange(_PRIOR_DRAWS))}
