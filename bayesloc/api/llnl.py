"""Runs an LLNL Bayesloc project from its configuration file."""

import logging
from pathlib import Path

from bayesloc.api.result import Result
from bayesloc.api.resume import begin, claimed
from bayesloc.io.llnl.config import read_config
from bayesloc.io.llnl.project import deepest_source_km, project_bulletin, project_model
from bayesloc.io.llnl.settings import settings_for
from bayesloc.runtime.job import new_job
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


def run_project(path: Path) -> Result:
    """Locate, and write both LLNL's files and our own. As the original, it replaces old results."""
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
    with claimed(config.folder / config["Output.dir"], overwrite=True) as folder:
        job = new_job(bulletin, model, settings, sources=map(config.path, _INPUT_KEYS))
        result = begin(folder, job, model, talks, project=config)
    good = (result.events["status"] == "ok").sum()
    logger.info("%d of %d events are ok. The results are in %s.", good, len(result.events), folder)
    return result
