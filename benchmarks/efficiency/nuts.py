"""The sampler's model for NumPyro's NUTS, with labels and noise components summed out.

The priors, the terms, the order constraint and the travel-time tables are the same. It differs in
these ways only:

- The fields' range is continuous, interpolated between the values that the sampler may choose.
- Student-t terms have their mixing variables integrated out.
- Priors on origin times and fixed coordinates are not supported; the benchmark has none.

NUTS is spared its warm-up. The default kernel's draws give it its starts, its mass matrix, and the
choice of which terms to centre; it tunes only its step size.
"""

import os
import time
from collections.abc import Callable

# One thread, like the other kernels. A pool's idle spinning would count as CPU time.
os.environ.setdefault("PJRT_NPROC", "1")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jax.scipy import special, stats
from metric import Metric
from numpyro.infer import NUTS
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo
from scipy import sparse
from scipy.special import logit

from bayesloc.sampler.model.setup import Setup
from bayesloc.sampler.prediction import owners, predict_rows
from bayesloc.sampler.structures import DEPTH, NULL, TIME, State
from tests.sampler.reference import designs

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)

_TUNING_DRAWS, _FEWEST_TUNING_DRAWS, _ACCEPTANCE = 100, 20, 0.8
_TREE_DEPTHS = (6, 10)  # in tuning, and after it
_FEWEST_DRAWS = 4  # of a chain, for its diagnostics
_ENTRIES_PER_ROW = 100  # of the low-rank part, so that it costs less than the gradient does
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

    def __init__(self, setup: Setup, typical: State) -> None:
        """`typical` is any posterior draw. It chooses the coordinates, and not the density."""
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
        self.centred = self._informed(typical, by_row @ by_slot)[self.used]
        firsts, sizes = [0], problem.arrivals.pair_size
        while firsts[-1] + sizes[firsts[-1]] < len(sizes):
            firsts.append(firsts[-1] + sizes[firsts[-1]])
        self.pair_first = np.array(firsts)[np.argsort(-sizes[firsts], kind="stable")]

    def _informed(self, state: State, design: sparse.csr_array) -> np.ndarray:
        """The terms that the picks hold more tightly than their priors do."""
        smooth, rows = self.problem.smooth, self.problem.rows
        precision = design[state.row].power(2).T @ state.weight
        if len(smooth.term):
            events = smooth.event_function[self.event[state.row]] ** 2 * state.weight[:, None]
            by_pair = events.T @ smooth.ray_function[rows.key[1, state.row]] ** 2
            first = self.problem.blocks.first_term[-1]
            by_row = state.weight @ smooth.row_function[state.row] ** 2
            precision[first:] = np.append(by_pair[smooth.event_index, smooth.ray_index], by_row)
        return precision * state.variance > 1

    def unconstrained(self, state: State, rng: np.random.Generator) -> Unknowns:
        events, terms, mixtures = self.problem.events, self.problem.terms, self.problem.mixtures
        variance, position = state.variance.copy(), state.position.copy()
        variance[terms.heavy] *= state.tail_precision
        position[:, DEPTH] = _unbounded(position[:, DEPTH], events.top_km, events.bottom_km)
        range_index = state.range_index[0] + rng.uniform(-0.5, 0.5)

        def log_gammas(shares: np.ndarray, concentration: np.ndarray) -> np.ndarray:
            totals = rng.standard_gamma(concentration.sum(axis=1, keepdims=True))
            return np.log((shares * totals)[concentration > 0])

        return {
            "position": position,
            "term": state.value[self.used]
            / np.where(self.centred, 1, np.sqrt(variance[self.used])),
            "spread": np.log(state.spread),
            "growth": _unbounded(state.growth[0], *terms.growth_prior[2:]),
            "tail": _unbounded(np.log(state.tail[0]), *terms.tail_prior[2:]),
            "range": _unbounded(range_index, -0.5, self.ranges - 0.5),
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
        below_km = depth_km - events.depth_centre_km
        prior -= jnp.sum(events.depth_power * jnp.log1p(events.depth_taper * below_km**2))
        return position, prior

    def _look_up(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's travel time, and its gradient (row, 3), as the sampler has them."""
        time_s, _, gradient = predict_rows(self.problem, position)
        return time_s, gradient

    def _travel_s(self, position: jax.Array) -> jax.Array:
        """`_look_up`, in a form that JAX can differentiate."""

        def fill(_: object, found: np.ndarray, position: np.ndarray) -> None:
            table = np.asarray(found)
            table[:, 0], table[:, 1:] = self._look_up(np.asarray(position).copy())
            table[np.isnan(table[:, 0])] = (1e9, 0, 0, 0)  # too late to have any likelihood

        # Unlike `pure_callback`, this does not copy its arrays into JAX's own at every call.
        look_up = buffer_callback(fill, jax.ShapeDtypeStruct((len(self.event), 4), jnp.float64))
        held = jax.lax.stop_gradient(position)
        table = look_up(held)
        return table[:, 0] + jnp.sum(table[:, 1:] * (position - held)[self.event, :TIME], axis=1)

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
        range_index, jacobian = _bounded(free["range"], -0.5, self.ranges - 0.5)
        range_index = range_index.clip(0, self.ranges - 1)
        nearness = jnp.maximum(1 - jnp.abs(range_index - np.arange(self.ranges)), 0)
        prior += jacobian + nearness @ terms.range_log_prior

        log_sd = jnp.append(free["spread"], 0.0)[terms.group]
        log_sd = log_sd.at[: len(terms.log_distance)].add(growth * terms.log_distance)
        log_sd = log_sd.at[terms.field].add(nearness @ terms.field_log_sd)
        log_sd = log_sd[self.used] + np.log(self.setup.corrections.base_sd[self.used])
        standard = free["term"] * jnp.exp(-log_sd * self.centred)
        heavy = np.isin(self.used, terms.heavy)
        prior += stats.t.logpdf(standard[heavy], jnp.exp(log_freedom)).sum()
        prior -= jnp.sum(standard[~heavy] ** 2) / 2 + jnp.sum(log_sd * self.centred)
        return jnp.zeros(len(terms.group)).at[self.used].set(standard * jnp.exp(log_sd)), prior

    def _smooth_correction(self, value: jax.Array) -> jax.Array:
        smooth = self.problem.smooth
        shape = (smooth.event_function.shape[1], smooth.ray_function.shape[1])
        values, of_rows = jnp.split(
            value[self.problem.blocks.first_term[-1] :], [len(smooth.event_index)]
        )
        coefficients = jnp.zeros(shape).at[smooth.event_index, smooth.ray_index].set(values)
        by_pair = smooth.event_function @ coefficients @ smooth.ray_function.T
        return by_pair[self.event, self.problem.rows.key[1]] + smooth.row_function @ of_rows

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
        travel_s, distance_km = self._travel_s(position), problem.anchors.distance_km[self.arrival]
        fields, labels = self.dense_design @ value[self.dense], len(problem.terms.slope_mean)
        correction_s = self.to_rows(self.to_slots(value).at[: len(fields)].add(fields))
        if len(problem.smooth.term):
            correction_s += self._smooth_correction(value)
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


def _flattened(unknowns: list[Unknowns]) -> tuple[np.ndarray, Callable[[jax.Array], Unknowns]]:
    """Points (draw, coordinate), and the function that takes one apart again."""
    shapes = {name: np.shape(value) for name, value in unknowns[0].items()}
    cuts = np.cumsum([int(np.prod(shape)) for shape in shapes.values()])[:-1]

    def unravel(point: jax.Array) -> Unknowns:
        parts = zip(shapes.items(), jnp.split(point, cuts), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    return np.array([np.hstack([*map(np.ravel, free.values())]) for free in unknowns]), unravel


def _transition(potential: Callable, example: ParamInfo) -> Callable:
    """One compiled draw: from (start, step size, seed, tuning) to the next start and a record."""
    kernel = NUTS(
        potential_fn=potential,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=_TREE_DEPTHS,
    )
    # Given a bare point, `init` would find its gradient by compiling each operation on its own.
    initial = jax.jit(lambda start: kernel.init(jax.random.key(0), 1, start))(example)

    @jax.jit
    def draw(start: ParamInfo, step: float, seed: int, tuning: bool) -> tuple[ParamInfo, tuple]:
        state = initial._replace(
            **start._asdict(),
            i=jnp.where(tuning, 0, 1),
            adapt_state=initial.adapt_state._replace(step_size=step),
            rng_key=jax.random.key(seed),
        )
        state = kernel.sample(state, (), {})
        end = ParamInfo(state.z, state.potential_energy, state.z_grad)
        return end, (state.num_steps, state.accept_prob, state.diverging)

    return lambda *arguments: jax.device_get(draw(*arguments))


def _tuned_step(
    draw: Callable, starts: list[ParamInfo], rng: np.random.Generator, seconds: float
) -> float:
    """By dual averaging over the whole posterior, cut short after `seconds` of CPU time.

    NumPyro's own schedule starts its average again for the last tenth of so short a warm-up.
    """
    begin, update = dual_averaging()
    log_step, update = np.log(0.02), jax.jit(update)
    average = begin(log_step + np.log(10))
    draw(starts[0], np.exp(log_step), rng.integers(2**31), True)  # compiles it
    began = time.process_time()
    for done, index in enumerate(rng.integers(len(starts), size=_TUNING_DRAWS)):
        if done >= _FEWEST_TUNING_DRAWS and time.process_time() - began > seconds:
            break
        _, (_, acceptance, _) = draw(starts[index], np.exp(log_step), rng.integers(2**31), True)
        average = update(_ACCEPTANCE - acceptance, average)
        log_step = np.float64(average[0])
    return np.exp(np.float64(average[1]))


def run_nuts(
    setup: Setup, states: list[State], chains: int, seconds: float, low_rank: bool, seed: int
) -> tuple[np.ndarray, float, dict[str, float]]:
    """Positions (chain, draw, event, 4), their CPU seconds and some facts, from posterior draws."""
    entered, rng, model = time.process_time(), np.random.default_rng(seed), Model(setup, states[0])
    points, unravel = _flattened([model.unconstrained(state, rng) for state in states])

    def potential(point: jax.Array) -> jax.Array:
        return -sum(model.log_likelihood_and_prior(unravel(point)))

    evaluate = jax.jit(jax.value_and_grad(potential))
    energies, gradients = map(np.array, zip(*map(evaluate, points), strict=True))
    if not (np.isfinite(energies).all() and np.isfinite(gradients).all()):
        raise ValueError("the density or its gradient is not finite at the default kernel's draws")
    rank = _ENTRIES_PER_ROW * len(model.event) // points.shape[1] if low_rank else 0
    metric = Metric(points, gradients, rank)
    starts = list(
        map(ParamInfo, metric.round_point(points), energies, metric.round_gradient(gradients))
    )
    draw = _transition(lambda round_point: potential(metric.point(round_point)), starts[0])
    step = _tuned_step(draw, starts, rng, seconds)

    running, history, records = starts[:: len(starts) // chains][:chains], [], []
    began = time.process_time()
    while time.process_time() - began < seconds or len(history) < _FEWEST_DRAWS:
        for chain, start in enumerate(running):
            running[chain], record = draw(start, step, rng.integers(2**31), False)
            records.append(record)
        history.append([start.z for start in running])
    spent = time.process_time() - began

    steps, acceptance, divergent = np.array(records, float).T
    facts = {
        "dimensions": points.shape[1],
        "rank of the mass matrix's correction": len(metric.stretch),
        "step": step,
        "gradients a draw": steps.mean(),
        "ms a gradient": 1000 * spent / steps.sum(),
        "acceptance": acceptance.mean(),
        "divergent share": divergent.mean(),
        "untimed CPU s": began - entered,
    }
    positions = jax.vmap(jax.vmap(lambda point: model.position(unravel(point)["position"])[0]))
    return np.array(jax.jit(positions)(metric.point(np.swapaxes(history, 0, 1)))), spent, facts
