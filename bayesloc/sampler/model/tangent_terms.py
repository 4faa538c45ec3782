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
# The last is how far off the depth of the rock that turns the downgoing ones may be, over the distance.
_DEPTH_DERIVATIVE_SD = {"local": (0.02, 0.01, 0.01, 0.15), "global": (0.1, 0.05, 0.1, 0.001)}
# Uniform layers may be meant as they stand, at 0, or may stand for a smooth crust, at 1.
# Any blend is as likely as another; the joint solution fits the Gaussian that stands in for that.
EXPECTED_SMOOTHNESS, SMOOTHNESS_SD = 0.5, 12**-0.5
# How far from its place a cluster may seem by the pattern within it, over the distance.
_APPARENT_SHIFT_SD = (0.1, 0.1)


def tangent_term_priors(is_global: bool, has_steps: bool) -> TermSet:
    """The last term, if the model `has_steps`, is its smoothness less the expected one."""
    sd = _DEPTH_DERIVATIVE_SD["global" if is_global else "local"]
    return TermSet(np.array([*sd, *_APPARENT_SHIFT_SD, *[SMOOTHNESS_SD] * has_steps]))


def tangent_functions(
    rows: pd.DataFrame,
    phases: pd.DataFrame,
    tangents: Tangents,
    sensor_km: np.ndarray,
    region: np.ndarray,
    has_steps: bool,
) -> np.ndarray:
    """Shaped (row, term), given the depth of each site's sensor."""
    event, site, label = (rows[name].to_numpy() for name in ("event", "site", "label"))
    slope = tangents.gradient[:, DEPTH]
    stretch_s = slope * (tangents.position[event, DEPTH] - sensor_km[site])
    functions = [stretch_s, stretch_s * phases["shear"].to_numpy()[label]]
    typical_km = rows["distance_km"].median()
    diving_s, slopes = np.minimum(slope, 0) * typical_km, pd.DataFrame(tangents.gradient[:, :DEPTH])
    turning = slopes - slopes.groupby([region[event], rows["path"].to_numpy()]).transform("mean")
    functions += [stretch_s * (slope > 0), diving_s, typical_km * turning.to_numpy()]
    functions += [*[tangents.smoothing_s] * has_steps]
    return np.column_stack(functions).astype(np.float32)
