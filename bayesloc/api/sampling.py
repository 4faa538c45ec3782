"""Drives the chains until they converge, their budget ends, or they are told to stop."""

import logging
import time
from collections.abc import Iterable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn
from threadpoolctl import threadpool_limits

from bayesloc.bulletin.bulletin import OK, Bulletin
from bayesloc.leastsq.start import find_starts
from bayesloc.results.diagnostics import rank_diagnostics
from bayesloc.runtime.checkpoint import Checkpoint, kept_starts
from bayesloc.runtime.cluster import Cluster, connected
from bayesloc.runtime.job import describe_model
from bayesloc.runtime.remote_chains import on_cluster
from bayesloc.runtime.resources import estimate, require
from bayesloc.runtime.stopping import Abandoned, Stop, stop_requests
from bayesloc.runtime.threads import on_threads, thread_count
from bayesloc.sampler.build.setup import Setup
from bayesloc.sampler.draws import Draws
from bayesloc.sampler.pilot import prepare
from bayesloc.sampler.run import ChainMap, Run
from bayesloc.sampler.summary import collect_draws, event_blocks, origin_draws
from bayesloc.sampler.sweep import is_compiled
from bayesloc.settings import Settings
from bayesloc.traveltime.model import TravelTimeModel

GOOD_R_HAT, GOOD_ESS, GOOD_SHARE, WORST_R_HAT = 1.01, 400, 0.99, 1.05
_SLICE_ROWS = 2_000_000  # rows × sweeps between chances to stop or save: about a second
_SLICES_ON_A_CLUSTER = 30  # in one task, so that sending the chain costs little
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


class Driver:
    """Takes one run to its end, with a progress bar and checkpoints."""

    def __init__(self, run: Run, stop: Stop, began: float, progress: bool) -> None:
        self.run, self.stop, self.began = run, stop, began
        self.checkpoint: Checkpoint | None = None
        self._slice_sweeps = _SLICE_ROWS // len(run.setup.problem.rows.site)
        console = Console(stderr=True)
        self._logs_checks = progress and not console.is_terminal
        columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
        self._bar = Progress(*columns, console=console, disable=not progress, transient=True)
        self._task = self._bar.add_task("Warming up")

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def finish(self, threads: int | None, cluster: Cluster | None = None) -> dict[str, Any]:
        """Gives the facts of the run. The last draws of a stopped run are always made here."""
        chains = len(self.run.chains)

        def report(sweeps: int) -> None:
            self._bar.advance(self._task, sweeps / chains)

        with self._bar, on_threads(thread_count(threads, chains), self.stop, report) as local:
            reason = None
            # Chains that were abandoned partway through a step must not be saved.
            with suppress(Abandoned):
                if cluster is None:
                    reason = self._advance(local, self._slice_sweeps)
                else:
                    remote = on_cluster(cluster, self.run.setup)
                    reason = self._advance(
                        remote, _SLICES_ON_A_CLUSTER * max(self._slice_sweeps, 1)
                    )
                self._save()
            return {
                "partial": reason is None,
                "stop_reason": reason or self._wind_up(local),
                "seconds": self.seconds,
            }

    def _save(self) -> None:
        if self.checkpoint is not None:
            self.checkpoint.save(self.seconds)

    def _advance(self, each_chain: ChainMap, slice_sweeps: int) -> str | None:
        """The reason for ending, or None if a signal came first."""
        run, news = self.run, "Sampling"
        while not self.stop():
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
            run.advance(each_chain, slice_sweeps)
            if self.checkpoint is not None and self.checkpoint.is_due:
                self._save()
        return None

    def _wind_up(self, each_chain: ChainMap) -> str:
        """Make sure that a stopped run has some draws. No checkpoint holds those made here."""
        run = self.run
        wanted = min(max(self._slice_sweeps, _FEWEST_DRAWS), _ENOUGH_DRAWS, run.capacity)
        if run.draws < wanted:
            for chain in run.chains:
                chain.tuning.rate[:] = 0.0
            run.draw_up_to(wanted, each_chain)
        if run.warmed_up:
            return f"The run was stopped after {run.sweeps} sweeps."
        return "The run was stopped in warm-up, so its draws are only rough locations."


def _checked_setup(
    bulletin: Bulletin, model: TravelTimeModel, settings: Settings, out: Path | None, token: str
) -> Setup:
    """Resources are checked with a lower bound first, since setting up may take minutes."""
    picks, events = len(bulletin.picks), int((bulletin.events["status"] == OK).sum())
    saves = out is not None
    require(estimate(picks, 0, events, settings, saves), out)
    setup = prepare(
        bulletin, model, settings, find_starts if out is None else kept_starts(out, token)
    )
    rows = len(setup.problem.rows.site)
    require(estimate(picks, rows, len(setup.minima), settings, saves), out, announce=True)
    return setup


def announce_compilation(settings: Settings) -> None:
    if not is_compiled(settings.kernel):
        _log.info("Compiling the sampler for this machine. That takes a few minutes, once.")


def sample(
    bulletin: Bulletin,
    model: TravelTimeModel,
    settings: Settings,
    progress: bool,
    *,
    scheduler: Any = None,
    out: Path | None = None,
    token: str = "",
) -> Draws:
    """Draws from the joint posterior. `settings` must have a seed.

    With `out`, the run of the job with this `token` keeps its checkpoint there, and goes on from
    any that it finds.
    """
    began = time.perf_counter()
    if scheduler is None:
        announce_compilation(settings)
    with (
        stop_requests() as stop,
        nullcontext() if scheduler is None else connected(scheduler, stop) as cluster,
        # A threaded BLAS would compete with the chains, and its sums depend on the thread count.
        threadpool_limits(1),
    ):
        run = Run.start(_checked_setup(bulletin, model, settings, out, token), settings, out)
        driver = Driver(run, stop, began, progress)
        facts: dict[str, Any] = {"seed": settings.seed, "model_source": describe_model(model)}
        if out is not None:
            facts["checkpoint"], driver.checkpoint = token, Checkpoint(out, token, run)
            driver.began -= driver.checkpoint.restore(settings)
        facts |= driver.finish(settings.threads, cluster)
        return collect_draws(run, bulletin, model, facts)
