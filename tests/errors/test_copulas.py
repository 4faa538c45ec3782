import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from bayesloc import InputError
from bayesloc.errors.copulas import FAMILIES, AliMikhailHaq, Clayton, Frank, Gaussian, Gumbel, Joe

TEXTBOOK = {
    Clayton: lambda u, v, a: (u**-a + v**-a - 1) ** (-1 / a),
    AliMikhailHaq: lambda u, v, a: u * v / (1 - a * (1 - u) * (1 - v)),
    Gumbel: lambda u, v, a: np.exp(-(((-np.log(u)) ** a + (-np.log(v)) ** a) ** (1 / a))),
    Frank: lambda u, v, a: -np.log1p(np.expm1(-a * u) * np.expm1(-a * v) / np.expm1(-a)) / a,
    Joe: lambda u, v, a: 1 - ((1 - u) ** a + (1 - v) ** a - ((1 - u) * (1 - v)) ** a) ** (1 / a),
    Gaussian: lambda u, v, a: stats.multivariate_normal(cov=[[1, a], [a, 1]]).cdf(
        stats.norm.ppf(np.stack([u, v], axis=-1))
    ),
}
U, V = np.meshgrid([0.03, 0.3, 0.5, 0.95], [0.05, 0.5, 0.7, 0.97])
each_copula = pytest.mark.parametrize(
    "copula",
    [
        *(Clayton(0.56), Clayton(4), AliMikhailHaq(0.8), AliMikhailHaq(-0.9), Gumbel(2.5)),
        *(Frank(6), Frank(-4), Frank(0.5), Joe(3), Gaussian(0.7), Gaussian(-0.5)),
    ],
    ids=repr,
)
each_family = pytest.mark.parametrize("family", FAMILIES)


@each_copula
def test_distribution_matches_the_closed_form(copula):
    expected = TEXTBOOK[type(copula)](U, V, copula.parameter)
    np.testing.assert_allclose(copula.distribution(U, V), expected, atol=1e-5)


@each_copula
def test_conditional_and_density_are_its_derivatives(copula):
    step = 1e-6
    slope = (copula.distribution(U + step, V) - copula.distribution(U - step, V)) / (2 * step)
    np.testing.assert_allclose(copula.conditional(U, V), slope, atol=1e-6)
    slope = (copula.conditional(U, V + step) - copula.conditional(U, V - step)) / (2 * step)
    np.testing.assert_allclose(copula.density(U, V), slope, atol=1e-6)


@each_copula
def test_quantile_curves_invert_the_conditional(copula):
    curve = copula.conditional_quantile(U, V)
    np.testing.assert_allclose(copula.conditional(U, curve), V, atol=1e-8)


@each_copula
def test_samples_have_uniform_margins_and_the_stated_tau_and_k(copula):
    u, v = copula.sample(10000, seed=1).T
    assert stats.kstest(v, "uniform").pvalue > 0.001
    assert stats.kendalltau(u, v).statistic == pytest.approx(copula.kendall_tau, abs=0.02)
    levels = np.array([0.05, 0.2, 0.5, 0.8])
    share = (copula.distribution(u, v)[:, None] <= levels).mean(axis=0)
    np.testing.assert_allclose(share, copula.kendall_distribution(levels), atol=0.015)


@each_copula
def test_tau_agrees_with_the_integral_of_k(copula):
    levels = np.linspace(0, 1, 201) ** 2
    tau = 3 - 4 * trapezoid(copula.kendall_distribution(levels), levels)
    assert copula.kendall_tau == pytest.approx(tau, abs=3e-4)
    assert type(copula).from_tau(tau).parameter == pytest.approx(copula.parameter, rel=0.01)


@each_family
def test_every_family_holds_independence(family):
    copula = family.from_tau(0)
    np.testing.assert_allclose(copula.distribution(U, V), U * V, atol=1e-6)
    np.testing.assert_allclose(copula.density(U, V), 1, atol=1e-5)


@each_family
@pytest.mark.filterwarnings("error")
def test_the_ends_of_the_range_keep_uniform_margins(family):
    edges = np.array([0, 1e-6, 0.5, 1 - 1e-6, 1])
    for parameter in family.parameter_range:
        copula = family(parameter)
        np.testing.assert_allclose(copula.distribution(edges, 1), edges, atol=1e-9)
        assert np.isfinite(copula.density(edges[:, None], edges)).all()


def test_generators_match_the_table():
    t = np.array([0.1, 0.6])
    np.testing.assert_allclose(Clayton(2).generator(t), (t**-2 - 1) / 2)
    np.testing.assert_allclose(AliMikhailHaq(0.5).generator(t), np.log((0.5 + t / 2) / t))
    np.testing.assert_allclose(Gumbel(2).generator(t), np.log(t) ** 2)
    np.testing.assert_allclose(Frank(2).generator(t), -np.log(np.expm1(-2 * t) / np.expm1(-2)))
    np.testing.assert_allclose(Joe(2).generator(t), -np.log(1 - (1 - t) ** 2))


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="Gumbel copula takes a parameter from 1"):
        Gumbel(0.5)
    with pytest.raises(InputError, match="probabilities"):
        Frank(1).density(1.5, 0.5)
