"""Drives the chains until they converge, their budget ends, or they are told to stop."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from bayesloc.api.progress import new_bar
from bayesloc.bulletin.bulletin import OK, Bulletin
from bayesloc.bulletin.groups import Group, divide, find_groups, whole
from bayesloc.exceptions import InputError
from bayesloc.leastsq.start import Starts, find_starts
from bayesloc.leastsq.tasks import core_count, thread_map
from bayesloc.results.diagnostics import rank_diagnostics
from bayesloc.results.merging import merge_draws
from bayesloc.runtime.checkpoint import Checkpoint, kept_starts
from bayesloc.runtime.cluster import Cluster, connected
from bayesloc.runtime.job import describe_model
from bayesloc.runtime.remote_chains import on_cluster
from bayesloc.runtime.resources import Needs, estimate, require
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


def convergence(
    position: np.ndarray | Iterable[np.ndarray], threads: int | None = None
) -> tuple[bool, float]:
    """Whether draws meet the stopping rule, and the share that is good.

    They are shaped (chain, draw, event, 4), and may come in blocks of events.
    """
    blocks = [position] if isinstance(position, np.ndarray) else position
    variables = (part.reshape(*part.shape[:2], -1) for part in blocks)
    r_hat, ess = np.hstack(list(thread_map(rank_diagnostics, variables, threads)))
    share = float(np.mean((r_hat <= GOOD_R_HAT) & (ess >= GOOD_ESS)))
    return bool(share >= GOOD_SHARE and r_hat.max() <= WORST_R_HAT), share


class Driver:
    """Takes one run to its end a step at a time, with checkpoints and a line in a progress bar."""

    def __init__(self, run: Run, stop: Stop, began: float, bar: Progress, title: str = "") -> None:
        self.run, self.stop, self.began = run, stop, began
        self.checkpoint: Checkpoint | None = None
        self.remote: ChainMap | None = None
        self.reason: str | None = None  # for having ended
        self._slice_sweeps = _SLICE_ROWS // len(run.setup.problem.rows.site)
        self._bar, self._title, self._news = bar, title, "Sampling"
        self._task = bar.add_task(f"{title}Warming up")
        self._is_between_steps = True

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def step(self, threads: int | None) -> None:
        """End the run if that is due, or else make a stage of warm-up or a slice of draws."""
        run, self.reason = self.run, self._reason_to_end(threads)
        if self.reason is not None:
            self._bar.update(self._task, visible=False)
            self._save()
            return
        self._bar.update(
            self._task,
            description=self._title + (self._news if run.warmed_up else "Warming up"),
            completed=run.done_sweeps,
            total=run.planned_sweeps,
        )
        try:
            if self.remote is None:
                with self._on_threads(threads) as local:
                    run.advance(local, self._slice_sweeps)
            else:
                run.advance(self.remote, _SLICES_ON_A_CLUSTER * max(self._slice_sweeps, 1))
        except Abandoned:
            self._is_between_steps = False
        if self.checkpoint is not None and self.checkpoint.is_due:
            self._save()

    def conclude(self, threads: int | None) -> dict[str, Any]:
        """Gives the facts of the run. The last draws of a stopped run are always made here."""
        if self.reason is None:
            self._save()
        return {
            "partial": self.reason is None,
            "stop_reason": self.reason or self._wind_up(threads),
            "seconds": self.seconds,
        }

    def _on_threads(self, threads: int | None) -> AbstractContextManager[ChainMap]:
        chains = len(self.run.chains)

        def report(sweeps: int) -> None:
            self._bar.advance(self._task, sweeps / chains)

        return on_threads(thread_count(threads, chains), self.stop, report)

    def _save(self) -> None:
        if self.checkpoint is not None and self._is_between_steps:
            self.checkpoint.save(self.seconds)

    def _reason_to_end(self, threads: int | None) -> str | None:
        run = self.run
        if run.check_is_due:
            blocks = (origin_draws(run, block) for block in event_blocks(run))
            converged, share = convergence(blocks, threads)
            if converged:
                return f"The chains converged after {run.sweeps} sweeps."
            self._news = (
                f"Sweep {run.sweeps} of at most {run.budget_sweeps}: "
                f"{share:.0%} of the coordinates have converged"
            )
            if not (self._bar.disable or self._bar.console.is_terminal):
                _log.info(self._title + self._news)
        if not run.exhausted:
            return None
        if run.fixed_length:
            return f"The {run.draws} draws asked for were made."
        reason = f"The budget of {run.budget_sweeps} sweeps ended before every chain had converged."
        advice = "The setting max_sweeps, or `resume --max-sweeps`, raises it."
        _log.warning("%s%s %s", self._title, reason, advice)
        return reason

    def _wind_up(self, threads: int | None) -> str:
        """Make sure that a stopped run has some draws. No checkpoint holds those made here."""
        run = self.run
        wanted = min(max(self._slice_sweeps, _FEWEST_DRAWS), _ENOUGH_DRAWS, run.capacity)
        if run.draws < wanted:
            for chain in run.chains:
                chain.tuning.rate[:] = 0.0
            with self._on_threads(threads) as local:
                run.draw_up_to(wanted, local)
        if run.warmed_up:
            return f"The run was stopped after {run.sweeps} sweeps."
        return "The run was stopped in warm-up, so its draws are only rough locations."


def finish(drivers: list[Driver], threads: int | None) -> list[dict[str, Any]]:
    """The facts of each run. They take steps in turn, so that a stop finds all under way."""
    first, cores = drivers[0], threads or core_count()
    while not first.stop() and (busy := [driver for driver in drivers if driver.reason is None]):
        # Whole chains use threads best, so runs go side by side if there are threads to spare.
        room = len(busy) if first.remote else max(cores // len(first.run.chains), 1)
        width = min(len(busy), room)
        step = partial(Driver.step, threads=max(cores // width, 1))
        list(thread_map(step, busy, width))
    return [driver.conclude(threads) for driver in drivers]


def _search_with(
    find: Callable[..., Starts], cluster: Cluster | None, threads: int | None
) -> Callable[..., Starts]:
    def search(*arguments: Any) -> Starts:
        if cluster is not None:
            # A stopped run still needs starts, and must not wait for workers.
            with suppress(Abandoned):
                return find(*arguments, map=cluster.map)
        return find(*arguments, map=partial(thread_map, threads=threads))

    return search


def _set_up_groups(
    bulletin: Bulletin,
    model: TravelTimeModel,
    settings: Settings,
    cluster: Cluster | None,
    out: Path | None,
    token: str,
) -> tuple[list[Group], list[Setup]]:
    def set_up(group: Group, owner: str) -> Setup:
        find = find_starts if out is None else kept_starts(out, owner, group.number)
        return prepare(
            group.bulletin, model, settings, _search_with(find, cluster, settings.threads)
        )

    if settings.independent_groups and len(groups := divide(bulletin, find_groups(bulletin))) > 1:
        sizes = ", ".join(str(len(group.events)) for group in groups)
        _log.info("Groups of %s events share no station, and are located apart.", sizes)
        try:
            return groups, [set_up(group, f"{token}/{group.number}") for group in groups]
        except InputError as error:
            # In one problem, the events of such a group get a status and the others a location.
            _log.warning("One group fails by itself (%s), so all are located together.", error)
    return [whole(bulletin)], [set_up(whole(bulletin), token)]


def _start_runs(
    groups: list[Group], setups: list[Setup], settings: Settings, out: Path | None
) -> list[Run]:
    needs = [
        estimate(len(group.picks), len(setup.rows), len(setup.minima), settings, out is not None)
        for group, setup in zip(groups, setups, strict=True)
    ]
    require(Needs(*map(sum, zip(*needs, strict=True))), out, announce=True)
    return [
        Run.start(setup, group_settings(settings, index), out) for index, setup in enumerate(setups)
    ]


def group_settings(settings: Settings, index: int) -> Settings:
    """Each group has the next seed, so that the draws of two alike are not alike."""
    return settings.model_copy(update={"seed": (settings.seed or 0) + index})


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
    # A lower bound first, since setting up may take minutes.
    events = int((bulletin.events["status"] == OK).sum())
    require(estimate(len(bulletin.picks), 0, events, settings, out is not None), out)
    if scheduler is None:
        announce_compilation(settings)
    with (
        stop_requests() as stop,
        nullcontext() if scheduler is None else connected(scheduler, stop) as cluster,
        # A threaded BLAS would compete with the chains, and its sums depend on the thread count.
        threadpool_limits(1),
    ):
        groups, setups = _set_up_groups(bulletin, model, settings, cluster, out, token)
        bar, drivers = new_bar(progress), []
        for group, run in zip(groups, _start_runs(groups, setups, settings, out), strict=True):
            title = f"Group {group.number}: " if len(groups) > 1 else ""
            drivers.append(driver := Driver(run, stop, began, bar, title))
            if cluster is not None:
                driver.remote = on_cluster(cluster, run.setup)
            if out is not None:
                driver.checkpoint = Checkpoint(out, token, run, group.number, len(groups))
                driver.began -= driver.checkpoint.restore(settings)
        with bar:
            endings = finish(drivers, settings.threads)
        shared = {"model_source": describe_model(model)}
        shared |= {} if out is None else {"checkpoint": token}
        parts = []
        for index, (group, ending) in enumerate(zip(groups, endings, strict=True)):
            facts = {"seed": group_settings(settings, index).seed, **shared, **ending}
            # Each run goes as soon as its draws are copied.
            parts.append(collect_draws(drivers.pop(0).run, group.bulletin, model, facts))
        return merge_draws(bulletin, groups, parts, out)
