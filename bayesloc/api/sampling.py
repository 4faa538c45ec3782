"""Drives the chains on threads until they converge or their budget ends."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from threadpoolctl import threadpool_limits

from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.results.diagnostics import rank_diagnostics
from bayesloc.sampler.build.setup import set_up
from bayesloc.sampler.draws import Draws
from bayesloc.sampler.run import ChainMap, Run
from bayesloc.sampler.summary import collect_draws, origin_draws
from bayesloc.sampler.sweep import is_compiled
from bayesloc.settings import Settings
from bayesloc.traveltime.model import TravelTimeModel

GOOD_R_HAT, GOOD_ESS, GOOD_SHARE, WORST_R_HAT = 1.01, 400, 0.99, 1.05

_log = logging.getLogger("bayesloc")


def convergence(position: np.ndarray) -> tuple[bool, float]:
    """Whether draws (chain, draw, event, 4) meet the stopping rule, and the share that is good."""
    r_hat, ess = rank_diagnostics(position.reshape(*position.shape[:2], -1))
    share = float(np.mean((r_hat <= GOOD_R_HAT) & (ess >= GOOD_ESS)))
    return bool(share >= GOOD_SHARE and r_hat.max() <= WORST_R_HAT), share


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _threads(run: Run, count: int | None, bar: Progress) -> Iterator[ChainMap]:
    """Threads for the chains, which report to the bar's task and stop soon after any error."""
    stopping = threading.Event()

    def observe(sweeps: int) -> None:
        if stopping.is_set():
            raise KeyboardInterrupt
        bar.advance(bar.task_ids[0], sweeps / len(run.chains))

    for chain in run.chains:
        chain.observer = observe
    with ThreadPoolExecutor(min(count or _usable_cores(), len(run.chains))) as pool:
        try:
            yield pool.map
        finally:
            stopping.set()


def _run_chains(run: Run, threads: int | None, progress: bool) -> str:
    """Gives the reason for stopping."""
    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=console, disable=not progress, transient=True)
    task = bar.add_task("Warming up", total=run.planned_sweeps)
    with bar, _threads(run, threads, bar) as each_chain:
        while not run.warmed_up:
            run.advance(each_chain)
        bar.update(task, description="Sampling")
        while not run.exhausted:
            bar.update(task, total=run.planned_sweeps)
            run.advance(each_chain)
            if run.fixed_length:
                return f"The {run.draws} draws asked for were made."
            converged, share = convergence(origin_draws(run))
            if converged:
                return f"The chains converged after {run.sweeps} sweeps."
            news = f"Sweep {run.sweeps} of at most {run.budget_sweeps}: {share:.0%} converged"
            bar.update(task, description=news)
            if progress and not console.is_terminal:
                _log.info(news)
    reason = f"The budget of {run.budget_sweeps} sweeps ended before every chain had converged."
    _log.warning("%s The setting max_sweeps raises it.", reason)
    return reason


def sample(bulletin: Bulletin, model: TravelTimeModel, settings: Settings, progress: bool) -> Draws:
    """Draws from the joint posterior. `settings` must have a seed."""
    began = time.perf_counter()
    if not is_compiled(settings.kernel):
        _log.info("Compiling the sampler for this machine. That takes about a minute, once.")
    # A threaded BLAS would compete with the chains, and its sums depend on the thread count.
    with threadpool_limits(1):
        run = Run.start(set_up(bulletin, model, settings), settings)
        reason = _run_chains(run, settings.threads, progress)
    facts = {"seed": settings.seed, "stop_reason": reason, "seconds": time.perf_counter() - began}
    return collect_draws(run, bulletin, facts)
