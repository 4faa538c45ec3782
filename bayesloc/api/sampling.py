"""Drives the chains until they converge, their budget ends, or they are told to stop."""

import logging
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from threadpoolctl import threadpool_limits

from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.results.diagnostics import rank_diagnostics
from bayesloc.runtime.checkpoint import Checkpoint
from bayesloc.runtime.stopping import Abandoned, Stop, stop_requests
from bayesloc.runtime.threads import on_threads, thread_count
from bayesloc.sampler.build.setup import set_up
from bayesloc.sampler.draws import Draws
from bayesloc.sampler.run import ChainMap, Run
from bayesloc.sampler.summary import collect_draws, event_blocks, origin_draws
from bayesloc.sampler.sweep import is_compiled
from bayesloc.settings import Settings
from bayesloc.traveltime.model import TravelTimeModel

GOOD_R_HAT, GOOD_ESS, GOOD_SHARE, WORST_R_HAT = 1.01, 400, 0.99, 1.05
_SLICE_ROWS = 2_000_000  # rows × sweeps between chances to stop or save: about a second
_FEWEST_DRAWS, _ENOUGH_DRAWS = 4, 40  # for the result of a run that was stopped before it had any

_log = logging.getLogger("bayesloc")


def convergence(position: np.ndarray | Iterable[np.ndarray]) -> tuple[bool, float]:
    """Whether draws meet the stopping rule, and the share that is good.

    They are shaped (chain, draw, event, 4), and may come in blocks of events.
    """
    blocks = [position] if isinstance(position, np.ndarray) else position
    r_hat, ess = np.hstack([rank_diagnostics(part.reshape(*part.shape[:2], -1)) for part in blocks])
    share = float(np.mean((r_hat <= GOOD_R_HAT) & (ess >= GOOD_ESS)))
    return bool(share >= GOOD_SHARE and r_hat.max() <= WORST_R_HAT), share


class _Driver:
    """Takes one run to its end, with a progress bar and checkpoints."""

    def __init__(self, run: Run, stop: Stop, began: float, progress: bool) -> None:
        self.run, self.stop, self.began = run, stop, began
        self.checkpoint: Checkpoint | None = None
        self.partial = False
        self._slice_sweeps = _SLICE_ROWS // len(run.setup.problem.rows.site)
        console = Console(stderr=True)
        self._logs_checks = progress and not console.is_terminal
        columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
        self._bar = Progress(*columns, console=console, disable=not progress, transient=True)
        self._task = self._bar.add_task("Warming up")

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def finish(self, threads: int | None) -> str:
        """Gives the reason for stopping."""
        with self._bar, self._workers(threads) as each_chain:
            try:
                reason = self._advance(each_chain)
            except Abandoned:
                # The chains are partway through a step, so the last checkpoint must stand.
                return self._wind_up(each_chain)
            self._save()
            return reason or self._wind_up(each_chain)

    def _workers(self, threads: int | None) -> AbstractContextManager[ChainMap]:
        chains = len(self.run.chains)
        return on_threads(
            thread_count(threads, chains),
            lambda: self.stop.cause is not None,
            lambda sweeps: self._bar.advance(self._task, sweeps / chains),
        )

    def _save(self) -> None:
        if self.checkpoint is not None:
            self.checkpoint.save(self.seconds)

    def _advance(self, each_chain: ChainMap) -> str | None:
        """The reason for ending, or None if a signal came first."""
        run, news = self.run, "Sampling"
        while self.stop.cause is None:
            if run.check_is_due:
                converged, share = convergence(origin_draws(run, at) for at in event_blocks(run))
                if converged:
                    return f"The chains converged after {run.sweeps} sweeps."
                news = f"Sweep {run.sweeps} of at most {run.budget_sweeps}: {share:.0%} converged"
                if self._logs_checks:
                    _log.info(news)
            if run.exhausted:
                if run.fixed_length:
                    return f"The {run.draws} draws asked for were made."
                reason = (
                    f"The budget of {run.budget_sweeps} sweeps ended before every chain had "
                    "converged."
                )
                _log.warning(
                    "%s The setting max_sweeps, or `resume --max-sweeps`, raises it.", reason
                )
                return reason
            self._bar.update(
                self._task,
                description=news if run.warmed_up else "Warming up",
                completed=run.done_sweeps,
                total=run.planned_sweeps,
            )
            run.advance(each_chain, self._slice_sweeps)
            if self.checkpoint is not None and self.checkpoint.is_due:
                self._save()
        return None

    def _wind_up(self, each_chain: ChainMap) -> str:
        """Make sure that a stopped run has some draws. No checkpoint holds those made here."""
        run, self.partial = self.run, True
        wanted = min(max(self._slice_sweeps, _FEWEST_DRAWS), _ENOUGH_DRAWS, run.capacity)
        if run.draws < wanted:
            for chain in run.chains:
                chain.tuning.rate[:] = 0.0
            run.draw_up_to(wanted, each_chain)
        if run.warmed_up:
            return f"The run was stopped after {run.sweeps} sweeps."
        return "The run was stopped in warm-up, so its draws are only rough locations."


def sample(
    bulletin: Bulletin,
    model: TravelTimeModel,
    settings: Settings,
    progress: bool,
    *,
    out: Path | None = None,
    token: str = "",
) -> Draws:
    """Draws from the joint posterior. `settings` must have a seed.

    With `out`, the run of the job with this `token` keeps its checkpoint there, and goes on from
    any that it finds.
    """
    began = time.perf_counter()
    if not is_compiled(settings.kernel):
        _log.info("Compiling the sampler for this machine. That takes about a minute, once.")
    # A threaded BLAS would compete with the chains, and its sums depend on the thread count.
    with stop_requests() as stop, threadpool_limits(1):
        run = Run.start(set_up(bulletin, model, settings), settings, out)
        driver = _Driver(run, stop, began, progress)
        if out is not None:
            driver.checkpoint = Checkpoint(out, token, run)
            driver.began -= driver.checkpoint.restore(settings)
        reason = driver.finish(settings.threads)
        facts = {
            "seed": settings.seed,
            "stop_reason": reason,
            "partial": driver.partial,
            "seconds": driver.seconds,
        }
        return collect_draws(run, bulletin, facts | ({"checkpoint": token} if token else {}))
