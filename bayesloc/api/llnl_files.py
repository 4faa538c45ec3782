"""Writes the files that LLNL Bayesloc would have written for a configuration."""

import logging
import os
from pathlib import Path

import pandas as pd

from bayesloc.api.staging import entries
from bayesloc.bulletin.bulletin import Bulletin
from bayesloc.files import replacing
from bayesloc.io.llnl import output
from bayesloc.io.llnl.config import Config, used_text
from bayesloc.io.llnl.samples import Samples
from bayesloc.results.draws import Draws
from bayesloc.traveltime.model import TravelTimeModel

COMMAND = "CONFIG.cfg"
_USED_CONFIG = "bayesloc_used.cfg"

logger = logging.getLogger("bayesloc")


def write_config(config: Config, path: Path) -> None:
    """With its defaults and absolute paths, so that it means the same from any folder."""
    with replacing(path) as stream:
        stream.write(used_text(config))


class ProjectFiles:
    """The `names` that a configuration needs in its output folder, and their writing."""

    def __init__(self, config: Config, folder: Path) -> None:
        self.config = config
        self._summaries, self._reports = output.wanted_outputs(config)
        self.names = [f"{stem}.out" for stem in output.stems(self._summaries, self._reports)]
        # It is there to be edited and run again, which must not stop the run.
        used = folder / _USED_CONFIG
        if os.path.lexists(used) and not any(e.holds(folder, used.name) for e in entries(folder)):
            logger.warning("%s is your own, so it stays, and is not this run's record.", used)
        else:
            self.names.append(_USED_CONFIG)

    def write(
        self,
        bulletin: Bulletin,
        model: TravelTimeModel,
        draws: Draws,
        events: pd.DataFrame,
        scratch: Path,
    ) -> None:
        """`events` is as events.csv."""
        config = self.config
        if _USED_CONFIG in self.names:
            write_config(config, scratch / _USED_CONFIG)
        separator, label = config["Output.sep"], config["TravelTimeModel.outlier_phase_label"]
        for stem, table in output.summary_tables(self._summaries, bulletin, draws, events, label):
            output.write_table([table], scratch / f"{stem}.out", separator)
        for stem, parts in Samples(config, bulletin, model, draws).tables(self._reports):
            output.write_table(parts, scratch / f"{stem}.out", separator)
