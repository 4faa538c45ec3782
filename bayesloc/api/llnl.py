"""Runs an LLNL Bayesloc project from its configuration file."""

import logging
from pathlib import Path

from bayesloc.api.llnl_files import COMMAND, ProjectFiles
from bayesloc.api.result import Result
from bayesloc.api.resume import begin, claimed_for_run
from bayesloc.api.staging import RUN_FILES, entries
from bayesloc.io.folders.folder import expanded
from bayesloc.io.folders.swap import settled
from bayesloc.io.llnl.config import read_config
from bayesloc.io.llnl.project import deepest_source_km, project_bulletin, project_model
from bayesloc.io.llnl.settings import settings_for
from bayesloc.runtime.checkpoint import FOLDER, PROJECT
from bayesloc.runtime.job import new_job
from bayesloc.runtime.run_files import stored_runs
from bayesloc.settings import read_settings

_INPUT_KEYS = (
    "Data.arrival_file",
    "Data.station_file",
    "Data.event_id_file",
    "Data.station_id_file",
    "Data.phase_id_file",
    "Origin.Prior.file",
    "Origin.Sampling.Init.file",
)

logger = logging.getLogger("bayesloc")


def run_project(path: Path, overwrite: bool = False) -> tuple[Result, Path]:
    """Locate, and write both LLNL's files and our own; gives the result and its folder.

    As the original, it replaces what a configuration wrote. Other results need `overwrite`.
    """
    config = read_config(path)
    talks = config["verbose"] >= 0
    if not talks:
        logger.setLevel(logging.WARNING)
    bulletin = project_bulletin(config)
    model = project_model(config, bulletin)
    settings = settings_for(config, deepest_source_km(config, bulletin))
    if config["verbose"] > 0:
        logger.info(
            "%d events, %d stations and %d picks; tables of %s.",
            *(len(bulletin.events), len(bulletin.stations), len(bulletin.picks)),
            ", ".join(model.phases),
        )
    # Its files have one value for each phase term, so its events are always one problem.
    settings = read_settings(settings, independent_groups=False)
    folder = settled(config.folder / expanded(config["Output.dir"]))
    project = ProjectFiles(config, folder)
    with claimed_for_run(folder, overwrite or _holds_only_projects(folder), project):
        job = new_job(bulletin, model, settings, sources=map(config.path, _INPUT_KEYS))
        return begin(folder, job, model, talks, project=project), folder


def _holds_only_projects(folder: Path) -> bool:
    results = (entry for entry in entries(folder) if entry.files.keys() & set(RUN_FILES))
    return all(entry.command == COMMAND for entry in results) and all(
        (run.home / FOLDER / PROJECT).exists() for run in stored_runs(folder) if run.has_draws
    )
