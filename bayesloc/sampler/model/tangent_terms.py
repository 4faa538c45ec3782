"""Errors of the model that are known functions of the tangents, and so move with the anchors.

Those of the depth derivatives look just like a stretch of all depths. Their functions must match the
tangents exactly, or the picks would seem to tell the two apart.
"""

import numpy as np
import pandas as pd

from bayesloc.sampler.model.block import TermSet
from bayesloc.sampler.model.tangents import Tangents
from bayesloc.sampler.structures import DEPTH

# Under a local network, flat anomalies and fine layers make vertical waves slower than level ones.
# A whole-Earth model only guesses the crust at the source. By kind: all waves, S, and upgoing ones.
_DEPTH_DERIVATIVE_SD = {"local": (0.02, 0.01, 0.01), "global": (0.1, 0.05, 0.1)}
# Uniform layers may be meant as they stand, at 0, or may stand for a smooth crust, at 1.
EXPECTED_SMOOTHNESS, _SMOOTHNESS_SD = 0.5, 0.4


def tangent_term_priors(is_global: bool, has_steps: bool) -> TermSet:
    """The last term, if the model `has_steps`, is its smoothness less the expected one."""
    sd = _DEPTH_DERIVATIVE_SD["global" if is_global else "local"]
    return TermSet(np.array([*sd, *[_SMOOTHNESS_SD] * has_steps]))


def tangent_functions(
    rows: pd.DataFrame,
    phases: pd.DataFrame,
    tangents: Tangents,
    sensor_km: np.ndarray,
    has_steps: bool,
) -> np.ndarray:
    """Shaped (row, term), given the depth of each site's sensor."""
    event, site, label = (rows[name].to_numpy() for name in ("event", "site", "label"))
    slope = tangents.gradient[:, DEPTH]
    stretch_s = slope * (tangents.position[event, DEPTH] - sensor_km[site])
    functions = [stretch_s, stretch_s * phases["shear"].to_numpy()[label]]
    functions += [stretch_s * (slope > 0), *[tangents.smoothing_s] * has_steps]
    return np.column_stack(functions).astype(np.float32)
