"""The polarity table of SKHASH, the USGS's program for focal mechanisms."""

import csv
from collections.abc import Iterator

import pandas as pd

from bayesloc.bulletin.bulletin import USED
from bayesloc.bulletin.phases import DIRECT_P
from bayesloc.bulletin.polarity import NEGATIVE, POSITIVE, polarity
from bayesloc.exceptions import InputError
from bayesloc.io.bulletins import export

_CODES = ["network", "station", "location", "channel"]


def polarity_lines(events: pd.DataFrame, picks: pd.DataFrame) -> Iterator[str]:
    """One first motion for each event and sensor, with the angles that a run found."""
    if "takeoff_deg" not in picks:
        raise InputError(
            "SKHASH needs take-off angles; convert the folder of a run of this release"
        )
    given = picks.get("polarity", pd.Series("", picks.index))
    picks = picks.assign(sign=given.map(polarity).map({POSITIVE: 1, NEGATIVE: -1}))
    picks = picks.dropna(subset="sign").sort_values("time", kind="stable")
    is_direct = (picks.status == USED) & picks.best_phase.isin(DIRECT_P) & picks.takeoff_deg.notna()
    picks = export.leave_out(picks, ~is_direct, "they have a polarity, but are no located direct P")
    codes = picks.reindex(columns=["event_id", *_CODES]).astype(object).fillna("")
    picks = export.leave_out(picks, codes.duplicated(), "an earlier P has that sensor's polarity")
    if picks.empty:
        raise InputError("SKHASH needs P picks with a polarity, and the run has none")
    picks = picks.sort_index()
    table = pd.DataFrame(
        {
            "event_id": picks.event_id,
            # SKHASH reads an empty code as a missing one.
            **{name: codes[name][picks.index].replace("", "--") for name in _CODES},
            "p_polarity": picks.sign.astype(int),
            # HASH counts from straight up.
            "takeoff": 180 - picks.takeoff_deg,
            "takeoff_uncertainty": picks.takeoff_sd_deg,
            "azimuth": picks.azimuth_deg,
            "azimuth_uncertainty": picks.azimuth_sd_deg,
            "sr_dist_km": picks.distance_km,
        }
    )
    # Within quotes, a # does not begin a comment.
    yield table.round(3).to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
