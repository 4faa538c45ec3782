import numpy as np
import pytest
from scipy import stats

from bayesloc import InputError
from bayesloc.errors.copulas import FAMILIES, Clayton
from bayesloc.errors.selection import gaussian_copula_test, kendall_sample, select_copula


def test_fast_count_equals_the_quadratic_one():
    rng = np.random.default_rng(0)
    x, y = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 257).T
    slow = ((x < x[:, None]) & (y < y[:, None])).sum(axis=1) / 256
    fast = kendall_sample(x, y, rng)
    np.testing.assert_array_equal(np.sort(fast), np.sort(slow))
    assert 4 * fast.mean() - 1 == pytest.approx(stats.kendalltau(x, y).statistic)


def test_ties_in_sorted_input_do_not_invent_dependence():
    x, y = np.repeat([0, 1], 5000), np.tile(np.repeat([0, 1], 2500), 2)
    assert abs(4 * kendall_sample(x, y, np.random.default_rng(0)).mean() - 1) < 0.02


@pytest.mark.parametrize("family", FAMILIES)
def test_family_and_parameter_are_recovered_whatever_the_margins(family):
    truth = family.from_tau(0.25)
    u, v = truth.sample(50000, seed=2).T
    best = select_copula(np.exp(5 * u), stats.cauchy.ppf(v))[0].copula
    assert type(best) is family
    assert best.parameter == pytest.approx(truth.parameter, rel=0.04)


def test_p_values_are_uniform_for_gaussian_pairs_and_small_for_others():
    rng = np.random.default_rng(3)
    gaussian = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (16, 200)) ** 3
    p_values = [
        gaussian_copula_test(*pairs.T, replicates=59, seed=seed).p_value
        for seed, pairs in enumerate(gaussian)
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert gaussian_copula_test(*Clayton(2).sample(300, seed=4).T, replicates=199).p_value < 0.02


@pytest.mark.parametrize(
    ("x", "cause"),
    [(np.arange(5), "equal length"), (np.full(30, np.nan), "missing"), (np.ones(30), "the same")],
)
def test_unusable_samples_are_refused(x, cause):
    with pytest.raises(InputError, match=cause):
        select_copula(x, np.arange(30))
