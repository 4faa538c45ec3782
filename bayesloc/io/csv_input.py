"""Reads delimited tables as text, keeping each row's line number."""

import io

import pandas as pd

from bayesloc.exceptions import InputError
from bayesloc.io.text import PathLike, read_utf8


def read_csv(path: PathLike, kind: str) -> pd.DataFrame:
    """The table in a file, with line numbers as its index and the path in `attrs["source"]`."""
    try:
        frame = pd.read_csv(
            io.BytesIO(read_utf8(path)), dtype=object, na_filter=False, skip_blank_lines=False
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(f"not a {kind} table ({error})", path) from None
    frame.index = pd.RangeIndex(2, len(frame) + 2, name="line")
    frame.attrs["source"] = str(path)
    return frame
