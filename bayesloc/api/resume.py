"""Runs that live in a folder: begun there, and taken up again after any kind of stop."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from bayesloc.api.adapting import adapt
from bayesloc.api.inputs import read_model
from bayesloc.api.llnl_files import write_config, write_project_files
from bayesloc.api.result import Result, build_result, load
from bayesloc.api.sampling import sample
from bayesloc.exceptions import InputError
from bayesloc.io.folder import prepare_output
from bayesloc.io.llnl.config import Config, read_config
from bayesloc.io.llnl.project import project_model
from bayesloc.io.lock import locked
from bayesloc.io.posterior_file import open_posterior
from bayesloc.runtime.checkpoint import (
    ANCHORS,
    FOLDER,
    JOB,
    PROJECT,
    STARTS,
    STATE,
    held_draws,
    stored_files,
)
from bayesloc.runtime.job import Job, model_source, read_job, write_job
from bayesloc.runtime.stopping import stop_requests
from bayesloc.settings import read_settings
from bayesloc.traveltime.model import TravelTimeModel

_log = logging.getLogger("bayesloc")


@contextmanager
def claimed(out: str | PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Check and lock the folder of a new run. Nothing in it changes yet."""
    folder = prepare_output(out, overwrite=True)
    with locked(folder):
        prepare_output(folder, overwrite)
        if stored_files(folder, STATE) and not overwrite:
            cause = "holds an unfinished run; go on with `bayesloc resume`, or use --overwrite"
            raise InputError(cause, folder)
        yield folder


def begin(
    folder: Path,
    job: Job,
    model: TravelTimeModel,
    progress: bool,
    scheduler: Any = None,
    project: Config | None = None,
) -> Result:
    """Run a new job in a claimed folder. With an LLNL `project`, its files are written too."""
    kept = folder / FOLDER
    kept.mkdir(exist_ok=True)
    # The job goes first and comes last, so that it is never found with another's files.
    earlier = [
        kept / JOB,
        kept / PROJECT,
        *stored_files(folder, STATE),
        *stored_files(folder, STARTS),
        *stored_files(folder, ANCHORS),
    ]
    for path in earlier:
        path.unlink(missing_ok=True)
    if project is not None:
        write_config(project, kept / PROJECT)
    write_job(job, kept / JOB)
    return _carry_out(folder, job, model, progress, scheduler, project)


def _carry_out(
    folder: Path,
    job: Job,
    model: TravelTimeModel,
    progress: bool,
    scheduler: Any,
    project: Config | None,
) -> Result:
    # What a run that was killed while it wrote its results left behind.
    for leftover in folder.glob(".partial-*"):
        shutil.rmtree(leftover, ignore_errors=True)
    with stop_requests():
        try:
            draws = sample(
                job.bulletin,
                model,
                job.settings,
                progress,
                scheduler=scheduler,
                out=folder,
                token=job.token,
            )
            earlier = _whole_run(folder, job) if draws.run["partial"] else None
            if earlier is not None and _got_further(earlier, draws.run):
                _log.warning("The earlier results stay, since the run has not got as far as they.")
                return load(folder)
            if project is not None:
                # No path describes tables with the configuration's own corrections.
                draws.run["model_source"] = None
            result = build_result(job.bulletin, draws, job.settings, model.name, folder)
            if project is not None:
                write_project_files(project, job.bulletin, model, draws, result.events, folder)
            result.save(folder, overwrite=True)
        except OSError as error:
            raise OSError(
                f"{error}. Put that right, then run `bayesloc resume {folder}`"
            ) from error
    return result


def _whole_run(folder: Path, job: Job) -> dict[str, Any] | None:
    """The facts of the results in the folder, if they are this job's and none are missing."""
    try:
        with Result(open_posterior(folder)) as result:
            facts = result.run
    except InputError:
        return None
    # events.csv is written last.
    is_whole = (folder / "events.csv").exists() and not facts["partial"]
    return facts if is_whole and facts.get("checkpoint") == job.token else None


def _got_further(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether any group made more sweeps in one run than in the other."""
    pairs = zip(one.get("groups", [one]), other.get("groups", [other]), strict=False)
    return any(first["sweeps"] > second["sweeps"] for first, second in pairs)


def _is_finished(folder: Path, job: Job) -> bool:
    facts = _whole_run(folder, job)
    return facts is not None and all(
        facts["settings"].get(key) == getattr(job.settings, key) for key in ("draws", "max_sweeps")
    )


def resume(
    folder: str | PathLike[str],
    *,
    draws: int | None = None,
    max_sweeps: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Result:
    """Go on with the run in a folder, and write its results there.

    However the run was stopped, the draws are those it would have made without the stop.

    Parameters
    ----------
    folder
        The `out` of `locate`, or the output folder of an LLNL configuration.
    draws
        Lengthen each chain to this many draws in all, converged or not.
    max_sweeps
        A new budget for a run that goes on until it converges.
    threads, scheduler, progress
        As for `locate`.

    Raises
    ------
    InputError
        If an input file has changed, the checkpoint is damaged, or another run holds the folder.
    """
    out = Path(folder)
    if not (out / FOLDER / JOB).is_file():
        cause = f"has no {FOLDER}/{JOB}, so there is no run to go on with; use `bayesloc locate`"
        raise InputError(cause if out.is_dir() else "no such folder", out)
    with locked(out):
        stored = read_job(out / FOLDER / JOB)
        stored.check_files()
        settings = read_settings(
            stored.settings, draws=draws, max_sweeps=max_sweeps, threads=threads
        )
        if max_sweeps is not None and settings.draws is not None:
            raise InputError("a run with a set number of draws is lengthened by --draws", out)
        job = replace(stored, settings=settings)
        if _is_finished(out, job):
            _log.info("This run has finished. To lengthen it, give --draws or --max-sweeps.")
            return load(out)
        prepare_output(out, overwrite=True)
        if draws is not None and draws < (held := held_draws(out)):
            raise InputError(f"each chain already has {held} draws, more than {draws}", out)
        if (draws, max_sweeps) != (None, None):
            write_job(job, out / FOLDER / JOB)
        if (out / FOLDER / PROJECT).exists():
            project = read_config(out / FOLDER / PROJECT)
            model = project_model(project, job.bulletin)
        else:
            project, model = None, read_model(model_source(job.model), job.bulletin)
            bulletin, model = adapt(job.bulletin, model, job.settings.origins)
            job = replace(job, bulletin=bulletin)
        return _carry_out(out, job, model, progress, scheduler, project)
