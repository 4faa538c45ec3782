import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import quad

from bayesloc.api.inputs import read_bulletin
from bayesloc.leastsq.marquardt import MAX_STEPS, linearize, minimize
from bayesloc.leastsq.options import Options
from bayesloc.leastsq.problem import gt_radius_per_scale, relative_information, sd_per_scale
from bayesloc.leastsq.search import grid_costs
from bayesloc.leastsq.setup import set_up
from bayesloc.traveltime.layered import LayeredModel
from tests.scenes import Scene, scatter


def problem_of(scene, sd_s):
    """On the scene's own chart."""
    setup, problem = set_up(read_bulletin(scene.picks, scene.stations), scene.model, Options())
    problem.charts[:], problem.sharpness[:] = scene.chart, 1 / sd_s
    return setup.tables, problem


@pytest.fixture
def local():
    return problem_of(Scene(scatter(np.random.default_rng(1), 8, 20), [[2, -3]], 7), 0.05)


def test_converges_where_geiger_iteration_cycles_across_the_moho():
    moho_km, count = 30, 40
    model = LayeredModel([0, moho_km], [6.0, 8.0])
    stations = scatter(np.random.default_rng(2), 8, 150)
    scene = Scene(stations, np.zeros((count, 2)), moho_km, model=model, noise_s=0.3)
    tables, problem = problem_of(scene, 0.3)
    start = np.tile([5.0, 5.0, 25.0, -10.0], (count, 1))
    path = [start]
    for _ in range(60):
        here = linearize(tables, problem, path[-1])
        path.append(path[-1] + (np.linalg.pinv(here.curvature) @ here.pull[..., None])[..., 0])
    depths = np.array(path)[-4:, :, 2]
    repeats = np.abs(depths[:2] - depths[2:]).max(axis=0) < 1e-3
    straddles = (depths.min(axis=0) < moho_km - 0.1) & (depths.max(axis=0) > moho_km + 0.1)
    cycling = np.flatnonzero(repeats & straddles)
    assert len(cycling) >= 2

    found = minimize(tables, problem, start)
    assert found.steps.max() < MAX_STEPS
    for event in cycling:
        simplex = optimize.minimize(
            lambda point, event=event: grid_costs(tables, problem, event, point).costs[0],
            found.states[event, :3] + 0.5,
            method="Nelder-Mead",
        )
        assert found.costs[event] < simplex.fun + 0.005
        assert found.costs[event] < here.chi_squared[event] / 2


@pytest.mark.parametrize("axis", [None, 0, 1, 2, 3])
def test_agrees_with_scipy_with_any_coordinate_held(local, axis):
    tables, problem = local
    start, free = np.array([1.0, -2.0, 6.0, -1.0]), np.arange(4) != axis

    def residuals(values):
        state = start.copy()
        state[free] = values
        return linearize(tables, problem, state[None]).residual_s / 0.05

    expected = optimize.least_squares(residuals, start[free])
    found = minimize(tables, problem, start[None], held=~free)
    assert found.states[0, free] == pytest.approx(expected.x, abs=0.005)
    assert found.states[0, ~free].tolist() == start[~free].tolist()


def test_order_one_reaches_the_linear_programs_optimum(local):
    tables, problem = local
    rng, count = np.random.default_rng(3), len(problem.site)
    tangent = np.column_stack([rng.normal(0, 0.2, (count, 3)), np.zeros(count)])
    problem = problem._replace(
        is_linear=np.array([True]), tangent=tangent, time_s=rng.laplace(0, 0.05, count)
    ).with_orders(1, 2)
    design = np.column_stack([tangent[:, :3], np.ones(count), np.eye(count), -np.eye(count)])
    limits = [(None, None)] * 4 + [(0, None)] * (2 * count)
    weights = np.r_[np.zeros(4), np.ones(2 * count)]
    best = optimize.linprog(weights, A_eq=design, b_eq=problem.time_s, bounds=limits)
    state = minimize(tables, problem, np.full((1, 4), 3.0)).states
    assert np.abs(linearize(tables, problem, state).residual_s).sum() < best.fun * 1.003


@pytest.mark.parametrize("order", [2, 20, np.inf])
def test_epicentre_priors_of_any_order_agree_with_a_constrained_solver(local, order):
    tables, problem = local
    problem.width[0, :2] = 1.0
    problem = problem.with_orders(2, order)
    scale = problem.prior_unit

    def cost(state):
        prior = 0 if np.isinf(order) else (np.hypot(*state[:2]) / scale) ** order / order
        return linearize(tables, problem, state[None]).chi_squared[0] / 2 + prior

    disc = [{"type": "ineq", "fun": lambda x: scale - np.hypot(*x[:2])}] if np.isinf(order) else []
    start = np.array([0.5, -0.5, 7.0, -1.0])
    expected = optimize.minimize(
        lambda state: cost(state) / 100, start, method="SLSQP", constraints=disc, tol=1e-10
    )
    assert minimize(tables, problem, start[None]).states[0] == pytest.approx(expected.x, abs=0.01)


@pytest.mark.parametrize("order", [1, 1.25, 2, 5, 20])
def test_constants_of_generalized_gaussians(order):
    law = stats.gennorm(order, scale=order ** (1 / order))
    assert sd_per_scale(order) == pytest.approx(law.std())
    score = 2 * quad(lambda z: z ** (2 * order - 2) * law.pdf(z), 0, 40, points=[1, 2])[0]
    assert relative_information(order) == pytest.approx(score * law.var(), rel=1e-4)

    def mass(radius):
        return quad(lambda r: r * law.pdf(r), 0, radius, points=[1])[0]

    assert mass(gt_radius_per_scale(order)) / mass(40) == pytest.approx(0.9, abs=1e-4)
