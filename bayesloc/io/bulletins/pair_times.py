"""Reads hypoDD's dt.cc and GrowClust's xcordata, which share a layout but not its meaning.

A line `# A B OTC` starts a pair of events, and each line below is `STATION DT WEIGHT PHASE`.
"""

import logging
import re

import numpy as np
import pandas as pd

from bayesloc.bulletin.table import Table
from bayesloc.exceptions import InputError
from bayesloc.io.parsing.text import PathLike, read_utf8
from bayesloc.io.tables.csv_input import BLANKS, Header, read_rows

# For each format, the sign that makes DT the travel time of A minus that of B, and whether the
# origin-time correction OTC is taken off. GrowClust reads that field and never uses it.
FORMATS = {"hypodd-cc": (1, True), "growclust": (1, False), "growclust-21": (-1, False)}
_NO_CORRECTION = -999
_PAIR = re.compile(r"\s*+(?:#[ \t]*+\S++(?:[ \t]++\S++){1,2}[ \t]*+\n\s*+)++(?:\S++[ \t]++){3}\S")

logger = logging.getLogger("bayesloc")


def recognize(head: str) -> bool:
    """Whether a file starts with a pair of events and a reading."""
    return bool(_PAIR.match(head))


def read_pair_times(path: PathLike, format: str) -> pd.DataFrame:
    """A differential table whose `travel_dt_s` counts from the catalogue's origin times."""
    sign, corrected = FORMATS[format]
    layout = Header(0, BLANKS, ["station", "dt", "weight", "phase", "more"])
    data = re.sub(rb"(?m)^[ \t]*#", b"# ", read_utf8(path))
    frame = read_rows(data, layout, path, ragged=True)
    whole = Table(frame, "dt.cc")
    is_pair = frame.station.to_numpy() == "#"
    if is_pair.all():
        raise InputError("holds no differential times", path)
    if not is_pair[0]:
        whole.fail(0, "a reading comes before the first `# EVENT EVENT OTC` line")
    if (longer := frame.more.to_numpy() != "").any():
        cause = "five values, as in dt.ct; those repeat the picks, so give only correlation times"
        whole.fail(int(longer.argmax()), cause)
    if (shorter := ~is_pair & (frame.phase.to_numpy() == "")).any():
        whole.fail(int(shorter.argmax()), "fewer than the four values STATION DT WEIGHT PHASE")

    pairs = Table(frame[is_pair].set_axis(["#", "event_a", "event_b", "OTC", ""], axis=1), "dt.cc")
    readings = Table(frame[~is_pair], "dt.cc")
    pair = np.cumsum(is_pair)[~is_pair] - 1
    otc_s = np.nan_to_num(pairs.numbers("OTC"))[pair] * corrected
    weight = readings.numbers("weight")
    if (largest := np.nanmax(np.abs(weight), initial=0)) > 1:
        logger.info("%s: weights reach %g, so they are divided by that", path, largest)
        weight /= largest
    return readings.frame[["station", "phase"]].assign(
        event_a=pairs.text("event_a", required=True)[pair],
        event_b=pairs.text("event_b", required=True)[pair],
        travel_dt_s=sign * readings.numbers("dt") - otc_s,
        cc=weight,
        rejected=(weight == 0) | np.isclose(otc_s, _NO_CORRECTION),
    )
