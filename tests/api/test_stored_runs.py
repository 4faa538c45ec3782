"""Runs saved by earlier releases, from simulated picks. Add to them; never write one again."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesloc
from bayesloc.report.page import render_report
from bayesloc.results.layout import FORMAT_VERSION

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_run_of_every_format_version_loads(version, tmp_path):
    folder = STORED / f"version_{version}"
    with bayesloc.load(folder) as result:
        result.save(tmp_path)
        for name in ("events.csv", "picks.csv"):
            then, now = pd.read_csv(folder / name), pd.read_csv(tmp_path / name)
            pd.testing.assert_frame_equal(now[then.columns], then)

        event, draws = result.events.iloc[0], result.draws("ev1")
        assert draws["depth_km"].mean() == pytest.approx(event["depth_km"])
        assert draws["north_km"].std() == pytest.approx(event["north_sd_km"])
        assert abs((draws["time"] - event["time"]).mean()) < pd.Timedelta(microseconds=1)
        labels = result.labels("ev1")
        outlier = result.picks.loc[labels.index, "probability_outlier"]
        assert np.allclose(labels["outlier"], outlier, atol=1e-6)
        assert result.modes("ev1")["probability"].sum() == pytest.approx(1)
        assert result.region("ev1")[0.9].area_km2 > 0
        assert result.run["seed"] == 1 and "station" in set(result.corrections["term"])
        assert "4 of 5 events located" in render_report(result)


def test_a_stored_run_with_groups_keeps_them_apart():
    with bayesloc.load(STORED / "version_2") as result:
        assert result.events["group"].tolist() == [1, 1, 2, 2, 0]
        assert set(result.corrections["group"]) == {1, 2}
        assert result.inference_data.posterior["phase_shift_s"].dims[2:] == ("group", "phase")
