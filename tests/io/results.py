"""Results of both kinds for the sample bulletin: a real fit, and planted draws."""

import numpy as np
import pandas as pd
import xarray as xr

import bayesloc
from bayesloc.api.inputs import read_bulletin
from bayesloc.api.result import build_result
from bayesloc.results.draws import Draws
from bayesloc.settings import Settings
from tests.io import samples

MODEL = pd.DataFrame({"depth_km": [0.0], "vp": [4.0], "vs": [2.0]})


def fitted(picks, stations=samples.STATIONS, start=None, **options):
    return bayesloc.fit(picks, stations, start=start, model=MODEL, fix_depth_km=6, **options)


def planted(picks, stations=samples.STATIONS, start=None, *, model="ak135", **options):
    bulletin = read_bulletin(picks, stations, start=start, **options)
    status, used = bulletin.events.status.to_numpy(object), bulletin.picks.status == "used"
    shape = (2, 60, (status == "ok").sum(), 4)
    points = np.random.default_rng(0).normal([46.15, -7.45, 6, -3], [0.01, 0.01, 1, 0.1], shape)
    one = np.where(used, 1.0, np.nan)
    draws = Draws(
        event_status=status,
        latitude=points[..., 0],
        longitude=points[..., 1],
        depth_km=points[..., 2],
        time_s=points[..., 3],
        label_names=("P",),
        label_draws=np.zeros((2, 60, used.sum()), np.int8),
        label_draw_index=np.arange(60),
        arrival_of_pick=np.where(used, used.cumsum() - 1, -1),
        label_probability=np.ones((used.sum(), 1)),
        picks=bulletin.picks[["status"]].assign(
            best_phase=bulletin.picks.phase.where(used, ""),
            probability_as_given=one,
            probability_outlier=1 - one,
            residual_s=0.1 * one,
            sd_s=0.1 * one,
            distance_km=10 * one,
            extrapolated=False,
        ),
        corrections=pd.DataFrame(
            [("station", "ALFA", "", "", 0.0, 0.1, "s")],
            columns=["term", "station", "phase", "event_id", "mean", "sd", "unit"],
        ),
        parameters=xr.Dataset(),
        sample_stats=xr.Dataset({"lp": (("chain", "draw"), points[..., 0, 3])}),
        run={"seed": 1, "partial": False},
    )
    return build_result(bulletin, draws, Settings(chains=2, threads=1), model)
