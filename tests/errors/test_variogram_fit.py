import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist

from bayesloc import InputError
from bayesloc.errors import Clayton, fit_variogram
from bayesloc.errors.pairs import Field, PairSummary, neighbour_pairs, summarize_pairs
from bayesloc.errors.variogram_fit import _copula_curve, _nested_curve
from bayesloc.geodesy import normals_at

KM_PER_DEGREE = 111.195


def true_curve(separation_km):
    return 0.1 + 0.9 * (1 - np.exp(-separation_km / 120))


def simulate(n_places, n_groups, kind="station"):
    """A new field for each group, on top of an offset that pairing must remove."""
    rng = np.random.default_rng(1)
    degrees = rng.uniform(-4, 4, (n_places, 2))
    covariance = 1 - true_curve(cdist(degrees, degrees) * KM_PER_DEGREE) + 0.1 * np.eye(n_places)
    values = rng.multivariate_normal(np.zeros(n_places), covariance, n_groups)
    group, place = np.indices(values.shape).reshape(2, -1)
    names = ("station", "event_id") if kind == "station" else ("event_id", "station")
    return pd.DataFrame(
        {
            names[0]: place,
            names[1]: group,
            "phase": "Pn",
            "residual_s": (values + rng.normal(0, 30, (n_groups, 1))).ravel(),
            f"{kind}_latitude": degrees[place, 0],
            f"{kind}_longitude": degrees[place, 1],
        }
    )


@pytest.mark.parametrize("kind", ["station", "event"])
def test_a_known_variogram_is_recovered_despite_blunders(kind):
    table = simulate(80, 150, kind)
    table.loc[::97, "residual_s"] += 60
    fit = fit_variogram(table, kind=kind)
    measured, apart = fit.phases["Pn"], np.array([40, 100, 300, 600])
    np.testing.assert_allclose(fit.model.curves["Pn"](apart), true_curve(apart), rtol=0.12)
    assert fit.model.kind == kind
    assert fit.model.curves["Pn"].range_km == pytest.approx(120, rel=0.25)
    # Bondár's finding: only close pairs depend on separation, which is a lower-tail dependence.
    assert type(measured.copulas[0].copula) is Clayton
    assert measured.gaussian_test.n_pairs > 30


def test_binned_medians_equal_those_of_all_pairs():
    rng = np.random.default_rng(2)
    longitude, values = rng.uniform(0, 5, 300), rng.standard_t(2, 300)
    field = Field(normals_at(0, longitude), np.zeros(300), np.arange(300), np.zeros(300), values)
    bins = summarize_pairs(field, np.array([0, 100, 400]), rng).bins
    apart, squared = pdist(longitude[:, None]) * KM_PER_DEGREE, pdist(values[:, None]) ** 2
    for row, within in enumerate([apart < 100, (apart >= 100) & (apart < 400)]):
        assert bins.n_pairs[row] == within.sum()
        expected = np.median(squared[within]) / 0.455 / 2
        assert bins.semivariance_s2[row] == pytest.approx(expected, rel=0.005)
    places, _ = neighbour_pairs(field, rng)
    assert np.unique(places).size == places.size > 250
    assert np.median(abs(np.diff(longitude[places], axis=0))) < 0.02


def test_nested_curve_follows_an_upward_bend_and_ignores_a_wild_bin():
    apart = np.geomspace(10, 1000, 18)
    expected = 0.1 + 3 * (1 - np.exp(-((apart / 700) ** 2)))
    observed = np.where(np.arange(18) == 9, 100, expected)
    bins = pd.DataFrame({"separation_km": apart, "semivariance_s2": observed, "n_pairs": 5000})
    np.testing.assert_allclose(_nested_curve(bins)(apart), expected, rtol=0.1)


def test_copula_curve_is_the_rescaled_median_regression():
    u, v = Clayton(2).sample(200000, seed=1).T
    curve = _copula_curve(PairSummary(None, 1000 * u, v**2), Clayton(2))
    for at in (0.05, 0.3, 0.8):
        median = np.median(v[abs(u - at) < 0.01] ** 2)
        assert curve(1000 * at) == pytest.approx(median / 0.455 / 2, rel=0.05)


def test_copula_curve_can_be_the_model_and_sparse_phases_are_named(caplog):
    caplog.set_level("INFO", "bayesloc")
    table = simulate(15, 40)
    table = pd.concat([table, table, table[:4].assign(phase="Lg")])
    fit = fit_variogram(table, curve="copula", max_separation_km=5000)
    assert fit.model.curves == {"Pn": fit.phases["Pn"].curves["copula"]}
    assert fit.summary().n_pairs.item() == 40 * 15 * 14 / 2
    assert fit.phases["Pn"].gaussian_test is None
    assert "Lg (4 residuals)" in caplog.text


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (simulate(5, 2), {}, "no phase has the 200 station pairs"),
        (simulate(30, 5).assign(residual_s=0), {}, "varied residuals"),
        (simulate(30, 5).assign(station_latitude=0, station_longitude=0), {}, "varied separations"),
        (simulate(5, 2), {"kind": "event"}, "event_latitude"),
        (simulate(5, 2), {"curve": "spherical"}, "nested or copula"),
        (simulate(5, 2), {"max_separation_km": -1}, "must be positive"),
    ],
)
def test_unusable_input_is_refused(table, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_variogram(table, **options)
