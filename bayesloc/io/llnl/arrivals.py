"""Writes picks as the arrival file of LLNL Bayesloc."""

from collections.abc import Iterator

import pandas as pd

from bayesloc.io.bulletins import export
from bayesloc.io.parsing.fields import SECOND


def arrival_lines(events: pd.DataFrame, picks: pd.DataFrame) -> Iterator[str]:
    """A header, and for each pick its event, station, phase and seconds since 1970."""
    picks = export.leave_out(picks, export.weights(picks) == 0, "they cannot be marked as rejected")
    picks = export.leave_out(picks, picks.phase == "", "they have no phase name")
    picks = export.plain_codes(export.with_names_that_fit(picks, "LLNL", None), "LLNL")
    ids = export.word_ids(events, "LLNL")
    yield "ev_id sta_id phase time\n"
    for event, own in export.by_event(events, picks):
        name = ids[event.event_id]
        for pick in own:
            station = export.word(pick.station, "station")
            yield f"{name} {station} {pick.phase} {pick.time / SECOND:.6f}\n"
