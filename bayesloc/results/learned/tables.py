"""The learned model and delays as tables, which the commands take back as input."""

import numpy as np
import pandas as pd

from bayesloc.bulletin.phases import labels_for
from bayesloc.results.learned.inversion import Learned
from bayesloc.results.learned.readings import believed_picks
from bayesloc.results.posterior import Posterior

_BAND_IN_SD = 1.645  # holds 90%


def velocity_table(learned: Learned) -> pd.DataFrame:
    model = learned.model
    table = pd.DataFrame({"depth_km": model.depth_km, "vp": model.vp, "vs": model.vs})
    if model.vp_gradient.any() or model.vs_gradient.any():
        table = table.assign(vp_gradient=model.vp_gradient, vs_gradient=model.vs_gradient)
    for name, log_sd in zip(("vp", "vs"), learned.log_sd, strict=True):
        table[f"{name}_lower"] = table[name] * np.exp(-_BAND_IN_SD * log_sd)
        table[f"{name}_upper"] = table[name] * np.exp(_BAND_IN_SD * log_sd)
    table["n_p_rays"], table["n_s_rays"] = learned.rays
    if model.water_vp is None:
        return table
    # Only the sea's speed matters, so any top above the rock will do.
    sea = dict.fromkeys(table.columns.drop(["vp_lower", "vp_upper", "vs_lower", "vs_upper"]), 0.0)
    sea |= {"depth_km": 0.0 if model.depth_km[0] > 0 else model.depth_km[0] - 0.01}
    sea |= {"vp": model.water_vp}
    whole = pd.concat([pd.DataFrame([sea]), table], ignore_index=True)
    return whole[table.columns].astype(table.dtypes)


def delays_to_the_given_model(run: Posterior) -> pd.DataFrame:
    """The mean of all that the picks add to the model's times, by station and name as given."""
    picks = believed_picks(run)
    pairs = zip(picks["phase"], picks["best_phase"], strict=True)
    named = [bool(name) and label in (name, *labels_for(name)) for name, label in pairs]
    picks = picks[named]
    weight = picks["sd_s"] ** -2
    sums = pd.DataFrame(
        {
            "weighted_s": weight * (picks["correction_s"] + picks["residual_s"]),
            "weight": weight,
            "n_picks": 1,
        }
    )
    phase = picks["phase"].map(lambda name: labels_for(name)[0])
    sums = sums.groupby([picks["station"], phase]).sum().reset_index()
    sums["delay_s"] = sums["weighted_s"] / sums["weight"]
    return sums[["station", "phase", "delay_s", "n_picks"]]
