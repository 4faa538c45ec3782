"""A prior that keeps many events from drifting together to where each is less well resolved.

Under flat priors every event favours such places a little, because more volume fits its picks
there. The smooth source terms let thousands of events move at once, and then these preferences add
up to a bias of several standard deviations. Jeffreys' prior, the root of the determinant of an
event's precision, cancels them. Its slope at the start is enough, and hardly moves a single event.
"""

import numpy as np
import pandas as pd

from bayesloc.sampler.prediction import offsets, predict_events
from bayesloc.sampler.structures import DEPTH, Events
from bayesloc.traveltime.model import Tables

_STEP_SHARE = 0.04  # of the distance to the stations: enough to smooth over layer boundaries
_STEEPEST = 0.5  # in one step


def tilt_priors(
    events: Events,
    precision: np.ndarray,
    tables: Tables,
    rows: pd.DataFrame,
    slowness: np.ndarray,
    start: np.ndarray,
    vague: np.ndarray,
) -> None:
    """Replace the Gaussian priors of the `vague` coordinates (event, 3) by wide, sloping ones."""
    rows = rows[rows["primary"]].drop_duplicates(["event", "ray"])
    first, event = offsets(rows["event"].to_numpy(), len(start)), rows["event"].to_numpy()
    width_km = float(rows["distance_km"].median())
    step_km, weight = _STEP_SHARE * width_km, slowness[rows["label"]] ** -2

    def log_root_determinant(position: np.ndarray) -> np.ndarray:
        at_rows = (first, rows["site"].to_numpy(), rows["table"].to_numpy())
        gradient = predict_events(tables, events.chart, position, *at_rows)[2]
        jacobian = np.nan_to_num(np.column_stack([gradient, np.ones(len(gradient))]))
        information = np.zeros((len(start), 4, 4))
        np.add.at(
            information, event, weight[:, None, None] * jacobian[:, :, None] * jacobian[:, None]
        )
        # A floor for coordinates that the picks hardly constrain.
        return np.linalg.slogdet(information + 1e-2 * np.eye(4))[1] / 2

    for axis in range(3):
        behind, ahead = (start + sign * step_km * np.eye(4)[axis] for sign in (-1, 1))
        for position in (behind, ahead):
            position[:, DEPTH] = position[:, DEPTH].clip(events.top_km, events.bottom_km)
        change = (log_root_determinant(ahead) - log_root_determinant(behind)) / 2
        slope, chosen = change.clip(-_STEEPEST, _STEEPEST) / step_km, vague[:, axis]
        events.prior_mean[chosen, axis] = (start[:, axis] + slope * width_km**2)[chosen]
        precision[chosen, axis] = width_km**-2
