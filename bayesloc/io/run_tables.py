"""Reads the event and pick tables of a finished run."""

from io import BytesIO
from pathlib import Path

import pandas as pd

from bayesloc.exceptions import InputError
from bayesloc.io.csv_output import restore_text
from bayesloc.io.text import read_utf8

_TEXT = (
    *("event_id", "status", "station", "phase", "best_phase"),
    *("network", "location", "channel", "pick_id"),
)


def read_run_tables(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """events.csv and picks.csv, with all their columns as they were written."""
    return _read(folder, "events.csv", "depth_km"), _read(folder, "picks.csv", "best_phase")


def _read(folder: Path, name: str, telltale: str) -> pd.DataFrame:
    path = folder / name
    if not path.is_file():
        raise InputError(f"has no {name}, so it is not the folder of a finished run", folder)
    data = BytesIO(read_utf8(path))
    try:
        frame = pd.read_csv(
            data, dtype=dict.fromkeys(_TEXT, "str"), keep_default_na=False, na_values=[""]
        )
        if missing := {"event_id", "status", "time", telltale} - set(frame):
            raise ValueError(f"no column for {', '.join(sorted(missing))}")
        frame["time"] = pd.to_datetime(frame["time"], format="ISO8601", utc=True)
    except ValueError as error:
        raise InputError(f"is not as a run wrote it ({str(error)[:200]})", path) from None
    return frame.assign(
        **{column: restore_text(frame[column].fillna("")) for column in _TEXT if column in frame}
    )
