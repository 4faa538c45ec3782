import numpy as np
import pytest
from scipy import stats

from bayesloc.results.colocation import colocation_index


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_gaussian_draws_give_the_linear_index(dimensions):
    rng = np.random.default_rng(1)
    mixing = rng.normal(size=(dimensions, dimensions))
    draws = rng.normal(size=(2000, dimensions)) @ mixing
    for outside, tolerance in ((0.5, 8), (0.1, 3)):
        point = stats.chi.isf(outside, dimensions) * mixing[0]
        assert colocation_index(draws, point) == pytest.approx(100 * outside, abs=tolerance)


def test_a_site_between_two_modes_scores_low():
    rng = np.random.default_rng(2)
    draws = rng.normal(size=(2000, 2)) + rng.choice([-6, 6], (2000, 1)) * np.array([1, 0])
    assert colocation_index(draws, np.zeros(2)) < 1
    assert colocation_index(draws, np.array([6.0, 0])) > 80


def test_a_fixed_coordinate_must_match():
    draws = np.column_stack([np.random.default_rng(3).normal(size=500), np.full(500, 2.0)])
    assert colocation_index(draws, np.array([0.0, 2.0])) > 70
    assert colocation_index(draws, np.array([0.0, 2.1])) == 0
    assert colocation_index(draws[:, 1:], np.array([2.0])) == 100
