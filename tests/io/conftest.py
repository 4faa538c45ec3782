import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def no_report(monkeypatch):
    """The report is slow to draw, and has its own tests."""
    monkeypatch.setattr("bayesloc.api.report.render_report", lambda result: "")


@pytest.fixture
def located():
    """Event and pick tables of a small run, with awkward names and one unlocated event."""
    name = '=<b>"é" & ../1'
    events = pd.DataFrame(
        {
            "event_id": [name, "007"],
            "status": ["ok", "too few picks"],
            "latitude": [60.0, np.nan],
            "longitude": [179.99, np.nan],
            "depth_km": [-0.5, np.nan],
            "time": pd.to_datetime(["1969-12-31T23:59:58.25Z", None]),
            "north_sd_km": [1.0, np.nan],
            "east_sd_km": [2.0, np.nan],
            "depth_sd_km": [3.0, np.nan],
            "time_sd_s": [0.4, np.nan],
            "ellipse_major_km": [4.3, np.nan],
            "ellipse_minor_km": [2.1, np.nan],
            "ellipse_azimuth_deg": [90.0, np.nan],
            "n_picks": [2, 0],
            "rms_s": [0.2, np.nan],
        }
    )
    picks = pd.DataFrame(
        {
            "event_id": [name, "007", name, name],
            "station": ["NA", "NA", "A.VERY.LONG<CODE>", "LOST"],
            "phase": ["P", "S", "", "P"],
            "time": pd.to_datetime([1, 500, 2.5, 3], unit="s", utc=True),
            "status": ["used", "event not located", "used", "unknown station"],
            "best_phase": ["Pn", "", "Sg", ""],
            "probability_as_given": [1, np.nan, 0.75, np.nan],
            "probability_outlier": [0, np.nan, 0.25, np.nan],
            "residual_s": [0.2, np.nan, -0.2, np.nan],
        }
    )
    return events, picks
