"""Writes the files that LLNL Bayesloc would have written for a configuration."""

from pathlib import Path

import pandas as pd

from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.io.folder import replacing
from bayesloc.io.llnl import output
from bayesloc.io.llnl.config import Config, used_text
from bayesloc.io.llnl.samples import Samples
from bayesloc.results.draws import Draws
from bayesloc.traveltime.model import TravelTimeModel

_USED_CONFIG = "bayesloc_used.cfg"


def write_config(config: Config, path: Path) -> None:
    """With its defaults and absolute paths, so that it means the same from any folder."""
    with replacing(path) as stream:
        stream.write(used_text(config))


def write_project_files(
    config: Config,
    bulletin: Bulletin,
    model: TravelTimeModel,
    draws: Draws,
    events: pd.DataFrame,
    folder: Path,
) -> None:
    """`events` is as events.csv."""
    # Files that this run does not write must not pass for its own.
    if (folder / _USED_CONFIG).exists():
        for stem in output.STEMS:
            (folder / f"{stem}.out").unlink(missing_ok=True)
    write_config(config, folder / _USED_CONFIG)
    summaries, reports = output.wanted_outputs(config)
    separator, label = config["Output.sep"], config["TravelTimeModel.outlier_phase_label"]
    for stem, table in output.summary_tables(summaries, bulletin, draws, events, label):
        output.write_table([table], folder / f"{stem}.out", separator)
    for stem, parts in Samples(config, bulletin, model, draws).tables(reports):
        output.write_table(parts, folder / f"{stem}.out", separator)
