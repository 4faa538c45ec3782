import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesloc.io.tables.csv_output import restore_text, write_csv


def test_formulas_become_text_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame(
        {
            "event_id": ["=1+1", "-5", "@A1"],
            "longitude": [-116.123456789, np.nan, 0],
            "time": pd.to_datetime(
                ["1969-12-31T23:59:59.9999996Z", None, "2001-02-03T04:05:06.7Z"]
            ),
        }
    )
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "event_id,longitude,time",
        "'=1+1,-116.123456789,1970-01-01T00:00:00.000000Z",
        "-5,,",
        "'@A1,0.0,2001-02-03T04:05:06.700000Z",
    ]


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(st.text("'=+-@\t\r\n\",; a07é", max_size=5), min_size=1))
def test_text_comes_back_unchanged(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    write_csv(pd.DataFrame({"name": names, "number": 1}), path)
    cells = pd.read_csv(path, dtype=str, keep_default_na=False)["name"]
    assert not cells.str.match(r"\s*[=@]").any()
    assert restore_text(cells).tolist() == names
