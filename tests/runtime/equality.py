import numpy as np
import pandas as pd


def assert_same_run(one, other):
    """Every draw, every label and every running summary."""
    for group in ("posterior", "sample_stats", "labels"):
        for name, values in one._group(group).items():
            np.testing.assert_array_equal(values, other._group(group)[name], err_msg=name)
    for table in ("events", "picks", "corrections"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)
