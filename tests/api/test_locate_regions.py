"""Distant clusters that share stations, each with path errors of its own."""

import numpy as np
import pytest

import bayesloc
from bayesloc.simulate.catalog import simulate_catalog
from bayesloc.simulate.scoring import score


@pytest.fixture(scope="module")
def located():
    made = simulate_catalog(seed=2, n_events=120, n_clusters=4, n_stations=60)
    config = {"seed": 1, "chains": 1, "draws": 800, "warmup_sweeps": 100}
    return made, bayesloc.locate(made.picks, made.stations, config=config)


def test_they_have_corrections_of_their_own_and_honest_errors(located):
    made, result = located
    assert "region_spread" in result.inference_data.posterior
    assert score(result.events, made.truth)["in_95_ellipsoid"] > 0.85


def test_the_split_between_shared_and_regional_terms_does_not_hold_them_back(located):
    """The slopes are the first to stick: updates in turn leave a memory of 0.4 after ten sweeps."""
    _, result = located
    slopes = result.inference_data.posterior["phase_slope_s_per_km"].to_numpy()[0]
    memory = [np.corrcoef(slope[10:], slope[:-10])[0, 1] for slope in slopes.T]
    assert np.mean(memory) < 0.27
