"""The sampler's model for NumPyro's NUTS, with labels and noise components summed out.

The priors, the terms, the order constraint and the travel-time tables are the same. It differs in
these ways only:

- The fields' range is continuous, interpolated between the values that the sampler may choose.
- Terms are non-centred, and Student-t ones have their mixing variables integrated out.
- Priors on origin times and fixed coordinates are not supported; the benchmark has none.

NUTS is spared its warm-up: it starts from the default kernel's draws, takes its diagonal mass
matrix from them, and tunes only its step size.
"""

import os
import time
from collections.abc import Callable

os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy import special, stats
from numpyro.infer import NUTS
from scipy import sparse
from scipy.special import logit

from bayesloc import geodesy
from bayesloc.sampler.build.setup import Setup
from bayesloc.sampler.prediction import owners, predict_events
from bayesloc.sampler.structures import DEPTH, NULL, TIME, State
from tests.sampler.reference import designs

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)

_TUNING_DRAWS = 40
Unknowns = dict[str, jax.Array]


def _product(matrix: sparse.csr_array) -> Callable[[jax.Array], jax.Array]:
    entries = matrix.tocoo()
    return lambda vector: jax.ops.segment_sum(
        entries.data * vector[entries.col], entries.row, matrix.shape[0], indices_are_sorted=True
    )


def _bounded(free: jax.Array, low: np.ndarray, high: np.ndarray) -> tuple[jax.Array, jax.Array]:
    """The value, and the log of the Jacobian up to a constant."""
    jacobian = jnp.sum(jax.nn.log_sigmoid(free) + jax.nn.log_sigmoid(-free))
    return low + (high - low) * jax.nn.sigmoid(free), jacobian


def _unbounded(value: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return logit(np.clip((value - low) / (high - low), 1e-9, 1 - 1e-9))


def _scales_log_prior(prior: np.ndarray, log_scale: jax.Array) -> jax.Array:
    log_median, precision, shape, rate = prior.T
    gamma = -2 * shape * log_scale - rate * jnp.exp(-2 * log_scale)
    return jnp.sum(gamma - precision * (log_scale - log_median) ** 2 / 2)


def _shares(
    free: jax.Array, concentration: np.ndarray, fixed: np.ndarray
) -> tuple[jax.Array, jax.Array]:
    """Dirichlet shares as normalized Gamma variables, whose logs are `free`; and their prior."""
    learned = concentration > 0
    gammas = jnp.asarray(fixed).at[learned].set(jnp.exp(free))
    prior = jnp.sum(concentration[learned] * free - jnp.exp(free))
    return gammas / gammas.sum(axis=1, keepdims=True), prior


class Model:
    """The log posterior of a `Setup`, in unconstrained coordinates."""

    def __init__(self, setup: Setup, sites: np.ndarray, site_depth_km: np.ndarray | None) -> None:
        """`sites` are the stations' normals; their depths matter only to a local model."""
        self.setup, self.problem = setup, setup.problem
        problem, events = self.problem, self.problem.events
        if not events.free.all() or events.term_group >= 0:
            raise ValueError("priors on origin times and fixed coordinates are not supported")
        self.arrival = owners(problem.arrivals.first_row)
        self.event = owners(events.first_arrival)[self.arrival]
        self.used = np.flatnonzero(setup.corrections.base_sd > 0)
        self.ranges = len(problem.terms.range_log_prior)
        by_slot, by_row = designs(problem)
        # Block 0's fields touch all its slots, so that part of the matrix is dense.
        self.dense = problem.terms.field[problem.terms.field < problem.blocks.first_term[1]]
        self.dense_design = by_slot[: len(problem.blocks.slot_private)][:, self.dense].toarray()
        rest = by_slot * ~np.isin(np.arange(by_slot.shape[1]), self.dense)
        rest = rest.tocsr()
        rest.eliminate_zeros()
        self.to_slots, self.to_rows = _product(rest), _product(by_row)
        self.site_km = np.column_stack(
            geodesy.to_chart(events.chart[self.event], sites[problem.rows.site])
        )
        if site_depth_km is not None:
            self.site_km = np.column_stack([self.site_km, site_depth_km[problem.rows.site]])
        firsts, sizes = [0], problem.arrivals.pair_size
        while firsts[-1] + sizes[firsts[-1]] < len(sizes):
            firsts.append(firsts[-1] + sizes[firsts[-1]])
        self.pair_first = np.array(firsts)[np.argsort(-sizes[firsts], kind="stable")]

    def unconstrained(self, state: State, rng: np.random.Generator) -> Unknowns:
        events, terms, mixtures = self.problem.events, self.problem.terms, self.problem.mixtures
        variance, position = state.variance.copy(), state.position.copy()
        variance[terms.heavy] *= state.tail_precision
        position[:, DEPTH] = _unbounded(position[:, DEPTH], events.top_km, events.bottom_km)
        range_index = abs(state.range_index[0] + rng.uniform(-0.5, 0.5))
        range_index = self.ranges - 1 - abs(self.ranges - 1 - range_index)

        def log_gammas(shares: np.ndarray, concentration: np.ndarray) -> np.ndarray:
            totals = rng.standard_gamma(concentration.sum(axis=1, keepdims=True))
            return np.log((shares * totals)[concentration > 0])

        return {
            "position": position,
            "term": state.value[self.used] / np.sqrt(variance[self.used]),
            "spread": np.log(state.spread),
            "growth": _unbounded(state.growth[0], *terms.growth_prior[2:]),
            "tail": _unbounded(np.log(state.tail[0]), *terms.tail_prior[2:]),
            "range": _unbounded(range_index, 0, self.ranges - 1),
            "factor": np.log(state.factor),
            "variation": -np.log(state.shape[1:]) / 2,
            "label_share": log_gammas(state.label_share, mixtures.label_concentration),
            "law_share": log_gammas(state.law_share, mixtures.law_concentration),
        }

    def position(self, free: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Positions (..., event, 4), and their log prior."""
        events = self.problem.events
        depth_km, prior = _bounded(free[..., DEPTH], events.top_km, events.bottom_km)
        position = free.at[..., DEPTH].set(depth_km)
        prior -= jnp.sum(self.setup.prior_precision * (position - events.prior_mean) ** 2) / 2
        prior -= jnp.sum(jnp.log1p(events.depth_taper * (depth_km - events.top_km) ** 2))
        return position, prior

    def _look_up(self, position: np.ndarray) -> np.ndarray:
        problem = self.problem
        first_row = problem.arrivals.first_row[problem.events.first_arrival]
        rows = (first_row, problem.rows.site, problem.rows.table)
        found = predict_events(problem.tables, problem.events.chart, np.array(position), *rows)
        table = np.column_stack(found)
        table[np.isnan(found[0])] = (1e9, 0, 0, 0, 0)  # so late that the label has no likelihood
        return table

    def _travel(self, position: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Each row's time and distance from the compiled tables, with their derivatives."""
        held = jax.lax.stop_gradient(position)
        shape = jax.ShapeDtypeStruct((len(self.event), 5), jnp.float64)
        table = jax.pure_callback(self._look_up, shape, held)
        step, axes = (position - held)[self.event, :TIME], self.site_km.shape[1]
        away = held[self.event, :axes] - self.site_km
        outward = jnp.sum(away * step[:, :axes], axis=1) / jnp.linalg.norm(away, axis=1)
        return table[:, 0] + jnp.sum(table[:, 2:] * step, axis=1), table[:, 1] + outward

    def _terms(self, free: Unknowns) -> tuple[jax.Array, jax.Array]:
        terms = self.problem.terms
        prior, scalars = _scales_log_prior(terms.spread_prior, free["spread"]), []
        for name, (mean, sd, low, high) in (
            ("growth", terms.growth_prior),
            ("tail", terms.tail_prior),
        ):
            value, jacobian = _bounded(free[name], low, high)
            prior += jacobian - ((value - mean) / sd) ** 2 / 2
            scalars.append(value)
        growth, log_freedom = scalars
        range_index, jacobian = _bounded(free["range"], 0, self.ranges - 1)
        nearness = jnp.maximum(1 - jnp.abs(range_index - np.arange(self.ranges)), 0)
        prior += jacobian + nearness @ terms.range_log_prior

        heavy = np.isin(self.used, terms.heavy)
        prior += stats.t.logpdf(free["term"][heavy], jnp.exp(log_freedom)).sum()
        prior -= jnp.sum(free["term"][~heavy] ** 2) / 2
        log_sd = jnp.append(free["spread"], 0.0)[terms.group]
        log_sd = log_sd.at[: len(terms.log_distance)].add(growth * terms.log_distance)
        log_sd = log_sd.at[terms.field].add(nearness @ terms.field_log_sd)
        scaled = jnp.zeros(len(terms.group)).at[self.used].set(free["term"])
        return scaled * self.setup.corrections.base_sd * jnp.exp(log_sd), prior

    def _smooth_correction(self, value: jax.Array) -> jax.Array:
        smooth = self.problem.smooth
        shape = (smooth.event_function.shape[1], smooth.ray_function.shape[1])
        values = value[self.problem.blocks.first_term[-1] :]
        coefficients = jnp.zeros(shape).at[smooth.event_index, smooth.ray_index].set(values)
        by_pair = smooth.event_function @ coefficients @ smooth.ray_function.T
        return by_pair[self.event, self.problem.rows.key[1]]

    def _precisions(self, free: Unknowns) -> tuple[jax.Array, jax.Array]:
        factors, log_factor = self.problem.factors, free["factor"]
        shapes, counts = jnp.exp(-2 * free["variation"]), np.diff(factors.first_factor)[1:]
        shape, rate = (jnp.append(first, shapes.repeat(counts)) for first in factors.phase_prior.T)
        prior = jnp.sum(shape * log_factor - rate * jnp.exp(log_factor))
        prior += counts @ (shapes * jnp.log(shapes) - special.gammaln(shapes))
        prior += _scales_log_prior(factors.shape_prior[1:], free["variation"])
        log_precision = np.log(self.problem.arrivals.precision)[self.arrival]
        for partition, of_cell in zip(factors.partition, factors.factor_of_cell, strict=True):
            log_precision += log_factor[of_cell[self.problem.rows.cell[partition]]]
        return log_precision, prior

    def _sum_labels(self, mass: jax.Array, null: jax.Array) -> jax.Array:
        """Over ordered labellings, by a recursion on the rank of each pair's last label."""
        ranks, sizes = len(self.problem.terms.slope_mean), self.problem.arrivals.pair_size
        by_rank = (
            jnp.zeros((len(sizes), ranks)).at[self.arrival, self.problem.rows.rank - 1].add(mass)
        )
        at_most = np.triu(np.ones((ranks, ranks + 1)), 1)
        forward, log_likelihood = jnp.ones((len(self.pair_first), ranks + 1)), 0.0
        for place in range(sizes.max()):
            arrival = self.pair_first[sizes[self.pair_first] > place] + place
            forward = forward[: len(arrival)]
            forward = (by_rank[arrival] * forward[:, :-1]) @ at_most + null[arrival, None] * forward
            log_likelihood += jnp.log(forward[:, -1]).sum()
            forward /= forward[:, -1:]
        return log_likelihood

    def log_likelihood_and_prior(self, free: Unknowns) -> tuple[jax.Array, jax.Array]:
        problem, noise = self.problem, self.setup.noise
        arrivals, rows, mixtures = problem.arrivals, problem.rows, problem.mixtures
        (position, value, log_precision, label_share, law_share), priors = zip(
            self.position(free["position"]),
            self._terms(free),
            self._precisions(free),
            _shares(free["label_share"], mixtures.label_concentration, noise.label_share),
            _shares(free["law_share"], mixtures.law_concentration, noise.law_share),
            strict=True,
        )
        travel_s, distance_km = self._travel(position)
        fields, labels = self.dense_design @ value[self.dense], len(problem.terms.slope_mean)
        correction_s = self.to_rows(self.to_slots(value).at[: len(fields)].add(fields))
        if len(problem.smooth.term):
            correction_s += self._smooth_correction(value)
            distance_km = problem.smooth.distance_km[self.arrival]
        slope = problem.terms.slope_mean + value[labels : 2 * labels]
        residual_s = arrivals.time_s[self.arrival] - self.setup.corrections.shift_mean_s[rows.label]
        residual_s -= position[self.event, TIME] + travel_s
        residual_s -= correction_s + slope[rows.label] * distance_km

        law, root, density = arrivals.law[self.arrival], jnp.exp(log_precision / 2), 0.0
        for component in range(mixtures.law_size[law].max()):
            scale = root * np.sqrt(mixtures.law_precision[law, component])
            gap_s = (
                residual_s - mixtures.law_offset[law, component] * arrivals.law_unit_s[self.arrival]
            )
            density += law_share[law, component] * scale * jnp.exp(-((scale * gap_s) ** 2) / 2)
        prior = label_share[arrivals.label_class[self.arrival], rows.kind] * rows.share
        null = label_share[arrivals.label_class, NULL] * arrivals.null_density
        return self._sum_labels(prior * density / np.sqrt(2 * np.pi), null), sum(priors)


def run_nuts(
    model: Model, states: list[State], chains: int, seconds: float
) -> tuple[np.ndarray, float, dict[str, float]]:
    """Positions (chain, draw, event, 4), their CPU seconds and some facts, from posterior draws."""
    rng = np.random.default_rng(0)
    unknowns = [model.unconstrained(state, rng) for state in states]
    unravel = ravel_pytree(unknowns[0])[1]
    points = np.array([ravel_pytree(free)[0] for free in unknowns])
    kernel = NUTS(
        potential_fn=lambda point: -sum(model.log_likelihood_and_prior(unravel(point))),
        inverse_mass_matrix=jnp.asarray(points.var(axis=0)),
        adapt_mass_matrix=False,
        step_size=0.01,
        max_tree_depth=(6, 10),  # short trajectories are enough to tune the step
    )
    step = jax.jit(lambda state: kernel.sample(state, (), {}))
    tuned = kernel.init(jax.random.PRNGKey(0), _TUNING_DRAWS, jnp.asarray(points[-1]))
    for _ in range(_TUNING_DRAWS):
        tuned = step(tuned)

    evaluate = jax.jit(jax.value_and_grad(kernel._potential_fn))
    running = []
    for chain, point in enumerate(points[:: len(points) // chains][:chains]):
        energy, gradient = evaluate(point)
        start = {"z": jnp.asarray(point), "z_grad": gradient, "potential_energy": energy}
        running.append(tuned._replace(**start, rng_key=jax.random.PRNGKey(1 + chain)))
    jax.block_until_ready(step(running[0]))
    began, history = time.process_time(), []
    while time.process_time() - began < seconds or len(history) < 4:
        running = [jax.block_until_ready(step(state)) for state in running]
        history.append(running)
    spent = time.process_time() - began

    free = jnp.array([[unravel(state.z)["position"] for state in draw] for draw in history])
    flat = [state for draw in history for state in draw]
    gradients = sum(int(state.num_steps) for state in flat)
    facts = {
        "gradients a draw": gradients / len(flat),
        "ms a gradient": 1000 * spent / gradients,
        "acceptance": np.mean([state.accept_prob for state in flat]),
        "divergent share": np.mean([state.diverging for state in flat]),
    }
    return np.array(model.position(free)[0]).swapaxes(0, 1), spent, facts
