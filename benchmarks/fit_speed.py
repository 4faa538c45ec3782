"""CPU time of single-event fits at 30 picks each, beside scipy.optimize.least_squares.

Usage: python benchmarks/fit_speed.py [EVENTS]

Both solvers get the same compiled travel times, the same starts and one core.
"""

import logging
import sys
import time

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import bayesloc
from bayesloc.api.inputs import read_bulletin
from bayesloc.leastsq.marquardt import minimize
from bayesloc.leastsq.options import Options
from bayesloc.leastsq.search import Survey, hybrid_search
from bayesloc.leastsq.setup import set_up
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.layered import LayeredModel
from bayesloc.traveltime.lookup import predict, predict_gradient
from bayesloc.traveltime.query import travel_times

STATIONS, SCIPY_EVENTS = 15, 60


def simulate(model, count, radius_deg, noise_s):
    rng = np.random.default_rng(1)
    latitude, longitude = rng.uniform(-radius_deg, radius_deg, (2, STATIONS))
    stations = pd.DataFrame(
        {"station": range(STATIONS), "latitude": latitude, "longitude": longitude}
    )
    sources = rng.uniform(-radius_deg / 2, radius_deg / 2, (2, count))
    times, _ = travel_times(model, stations, ["P1", "S1"], *sources, rng.uniform(4, 15, count))
    event, station, phase = np.indices(times.shape).reshape(3, -1)
    arrival = 1e9 + 3600 * event + times.ravel() + rng.normal(0, noise_s, times.size)
    columns = {"event_id": event, "station": station, "phase": np.array(["P", "S"])[phase]}
    return pd.DataFrame(columns).assign(time=arrival), stations


def timed(function):
    """The least CPU time of two runs, of which the first may compile, and the result."""
    seconds = []
    for _ in range(2):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def scipy_fit(tables, problem, event, start, analytic):
    rows = slice(*problem.first[event : event + 2])
    site, phase, count = problem.site[rows], problem.phase[rows], rows.stop - rows.start
    observed, sharpness, chart = (
        problem.time_s[rows],
        problem.sharpness[rows],
        problem.charts[event],
    )
    travel, distance, slopes = np.empty(count), np.empty(count), np.empty((count, 3))
    top, bottom = problem.bounds_km[event]

    def residuals(state):
        predict(tables, chart, *state[:3], site, phase, 0, count, travel, distance)
        return (travel + state[3] - observed) * sharpness

    def jacobian(state):
        predict_gradient(tables, chart, *state[:3], site, phase, 0, count, travel, distance, slopes)
        return np.column_stack([slopes, np.ones(count)]) * sharpness[:, None]

    bounds = ([-np.inf, -np.inf, top, -np.inf], [np.inf, np.inf, bottom, np.inf])
    return least_squares(residuals, start, jacobian if analytic else "2-point", bounds).cost


def measure(model, count, radius_deg, noise_s):
    picks, stations = simulate(model, count, radius_deg, noise_s)
    setup, problem = set_up(read_bulletin(picks, stations), model, Options())
    problem.bounds_km[:, 0], problem.sharpness[:] = problem.table_top_km, 1 / noise_s
    tables, starts = setup.tables, np.tile([1.0, 1.0, 10.0, 0.0], (count, 1))
    size_km = np.full(count, 100 * radius_deg)
    survey = Survey(starts[:, None], size_km, np.zeros(count), np.zeros(count))

    seconds, ours = timed(lambda: minimize(tables, problem, starts))
    rate = count / seconds
    print(f"{model.name}: {count} events")
    print(f"  one descent each            {rate:9,.0f} fits/s")
    seconds, _ = timed(lambda: hybrid_search(tables, problem, survey, Options()))
    print(f"  hybrid search               {count / seconds:9,.0f} fits/s")
    seconds, _ = timed(lambda: bayesloc.fit(picks, stations, model=model, scheduler=map))
    print(f"  bayesloc.fit, frames in/out {count / seconds:9,.0f} fits/s")
    some = range(min(count, SCIPY_EVENTS))
    for analytic, name in ((False, "scipy, default Jacobian"), (True, "scipy, exact Jacobian")):
        seconds, costs = timed(
            lambda exact=analytic: [scipy_fit(tables, problem, k, starts[k], exact) for k in some]
        )
        excess = ours.costs[: len(some)] - costs
        print(
            f"  {name:27} {len(some) / seconds:9,.0f} fits/s; one descent is "
            f"{rate * seconds / len(some):.0f}× as fast. Of {len(some)} events, its cost is lower "
            f"in {(excess < -0.01).sum()} and higher in {(excess > 0.01).sum()}"
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    events = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    measure(LayeredModel([0, 3, 20], [5.0, 6.0, 6.7]), events, 0.3, 0.05)
    measure(EarthModel("ak135"), events, 3.0, 0.5)
