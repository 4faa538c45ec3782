"""Makes a layered model from a velocity table, naming the line of any fault."""

import logging

import numpy as np
import pandas as pd

from bayesloc.bulletin.columns import REQUIRED
from bayesloc.bulletin.ignored import check_ignored
from bayesloc.bulletin.table import Table
from bayesloc.exceptions import InputError
from bayesloc.io.earth.velocity_checks import FASTEST_KM_S, check_layers
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.water import water_layers

_DEPTH_RANGE_KM = (-10, 1000)

logger = logging.getLogger("bayesloc")


def layered_model(
    frame: pd.DataFrame, *, needs_s: bool = True, at_sea: bool = True
) -> LayeredModel:
    """The model in a frame of layer tops. With `needs_s`, a missing `vs` is warned about.

    In a model with no `vs` at all, a top layer of 1.5 km/s is water only if stations are `at_sea`.
    """
    table = Table(frame, "velocity")
    table.require(*REQUIRED["velocity"])
    if not len(table):
        raise InputError("holds no layers", table.source)
    depth_km = table.numbers("depth_km", *_DEPTH_RANGE_KM, required=True)
    cause = "is not below the row above; give each layer's top once, from the top down"
    table.refuse(np.diff(depth_km, prepend=-np.inf) <= 0, "depth_km", cause)
    vp = table.numbers("vp", required=True)
    cause = f"is not between 0 and {FASTEST_KM_S} km/s; for m/s, call the column vp_m_s"
    table.refuse((vp <= 0) | (vp >= FASTEST_KM_S), "vp", cause)
    vs = table.numbers("vs", 0)
    table.refuse(vs >= vp, "vs", "is not below vp")
    ratio = table.numbers("vp_vs")
    table.refuse(ratio <= 1, "vp_vs", "is not above 1")
    water = water_layers(vp, vs) if at_sea or (vs > 0).any() else 0
    # Other programs' models have 0 where S follows from a ratio.
    vs = np.where(vs > 0, vs, vp / ratio)
    vs[:water] = 0.0
    if needs_s and np.isnan(vs).any():
        logger.warning(
            "%s: %d of %d layers have no vs, so Vp/Vs is taken to be 1.732 there",
            *(table.source, np.isnan(vs).sum(), len(vs)),
        )
    check_ignored(table)
    check_layers(table, depth_km, vp, vs)
    vp_gradient, vs_gradient = table.numbers("vp_gradient"), table.numbers("vs_gradient")
    return LayeredModel(
        depth_km, vp, vs, vp_gradient=vp_gradient, vs_gradient=vs_gradient, name=table.source
    )
