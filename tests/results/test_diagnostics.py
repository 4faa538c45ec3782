import arviz as az
import numpy as np
import pytest
from scipy.signal import lfilter

from bayesloc.results.diagnostics import rank_diagnostics


def awkward_chains(n_chains, n_draws):
    random = np.random.default_rng(1)
    noise = random.normal(size=(n_chains, n_draws))
    number = np.arange(n_chains)[:, None]
    return np.stack(
        [
            *(lfilter([1], [1, -memory], noise) for memory in (0, 0.5, 0.95, 0.999, -0.6)),
            noise + number,
            noise * 3.0**number,
            noise + np.linspace(0, 2, n_draws),
            np.round(noise),
            np.repeat(noise, 7, axis=1)[:, :n_draws],
            random.standard_cauchy(noise.shape),
        ],
        axis=-1,
    )


@pytest.mark.parametrize("shape", [(4, 1000), (2, 301), (3, 40)])
def test_agrees_with_arviz(shape):
    draws = awkward_chains(*shape)
    r_hat, ess = rank_diagnostics(draws)
    variables = np.moveaxis(draws, 2, 0)
    assert r_hat == pytest.approx([float(az.rhat(chains)) for chains in variables], rel=1e-4)
    assert ess == pytest.approx([float(az.ess(chains)) for chains in variables], rel=1e-3)


def test_one_chain_is_split():
    draws = awkward_chains(1, 1000)
    r_hat, ess = rank_diagnostics(draws)
    assert r_hat[0] < 1.05 < 1.1 < r_hat[7]
    assert ess[1] == pytest.approx(float(az.ess(draws[:, :, 1])), rel=1e-3)


def test_constant_stuck_and_broken_variables():
    draws = np.ones((4, 101, 3))
    draws[:, :, 1] = np.arange(4)[:, None]
    draws[2, 50, 2] = np.nan
    r_hat, ess = rank_diagnostics(draws)
    assert (r_hat[0], ess[0]) == (1, 404)
    assert r_hat[1] > 100 and ess[1] < 10
    assert np.isnan([r_hat[2], ess[2]]).all()


def test_too_few_draws_give_no_verdict():
    assert np.isnan(rank_diagnostics(awkward_chains(4, 3))).all()


def test_blocks_do_not_change_the_answer():
    draws = np.random.default_rng(2).normal(size=(4, 1000, 70)).astype(np.float32)
    together = np.array(rank_diagnostics(draws))
    assert together[:, -1:] == pytest.approx(np.array(rank_diagnostics(draws[:, :, -1:])))
