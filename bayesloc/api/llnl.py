"""Runs an LLNL Bayesloc project from its configuration file."""

import logging
from pathlib import Path

from bayesloc.api.result import Result, build_result
from bayesloc.api.sampling import sample
from bayesloc.io.folder import prepare_output, replacing
from bayesloc.io.llnl import output
from bayesloc.io.llnl.config import read_config, used_text
from bayesloc.io.llnl.project import deepest_source_km, project_bulletin, project_model
from bayesloc.io.llnl.samples import Samples
from bayesloc.io.llnl.settings import settings_for

_USED_CONFIG = "bayesloc_used.cfg"

logger = logging.getLogger("bayesloc")


def run_project(path: Path) -> Result:
    """Locate, and write both LLNL's files and our own. As the original, it replaces old results."""
    config = read_config(path)
    talks = config["verbose"] >= 0
    if not talks:
        logger.setLevel(logging.WARNING)
    summaries, reports = output.wanted_outputs(config)
    bulletin = project_bulletin(config)
    model = project_model(config, bulletin)
    settings = settings_for(config, deepest_source_km(config, bulletin))
    if config["verbose"] > 0:
        logger.info(
            "%d events, %d stations and %d picks; tables of %s.",
            *(len(bulletin.events), len(bulletin.stations), len(bulletin.picks)),
            ", ".join(model.phases),
        )
    folder = prepare_output(config.folder / config["Output.dir"], overwrite=True)

    draws = sample(bulletin, model, settings, talks)
    # No path describes tables with the configuration's own corrections.
    draws.run["model_source"] = None
    result = build_result(bulletin, draws, settings, model.name)
    result.save(folder, overwrite=True)
    # Files that this run does not write must not pass for its own.
    if (folder / _USED_CONFIG).exists():
        for stem in output.STEMS:
            (folder / f"{stem}.out").unlink(missing_ok=True)
    with replacing(folder / _USED_CONFIG) as stream:
        stream.write(used_text(config))
    separator, label = config["Output.sep"], config["TravelTimeModel.outlier_phase_label"]
    for stem, table in output.summary_tables(summaries, bulletin, draws, result.events, label):
        output.write_table([table], folder / f"{stem}.out", separator)
    for stem, parts in Samples(config, bulletin, model, draws).tables(reports):
        output.write_table(parts, folder / f"{stem}.out", separator)
    good = (result.events["status"] == "ok").sum()
    logger.info("%d of %d events are ok. The results are in %s.", good, len(result.events), folder)
    return result
