"""The files that `bayesloc errors` writes: models, their tables and their figures."""

import logging
import re
from pathlib import Path
from typing import Any

import pandas as pd

from bayesloc.errors.pick_fit import fit_pick_errors, read_delays
from bayesloc.errors.variogram_fit import VariogramFit
from bayesloc.exceptions import InputError
from bayesloc.io.csv_output import write_csv
from bayesloc.io.folder import require_free
from bayesloc.report.error_figures import pick_error_figure, variogram_figure

logger = logging.getLogger("bayesloc")


def variogram_stem(out: Path, kind: str, overwrite: bool) -> Path:
    """How the names of a variogram's files begin, once it is known that they may be written."""
    stem = out / ("event_variogram" if kind == "event" else "variogram")
    require_free(
        [Path(f"{stem}{end}") for end in (".json", ".png", ".csv", "_bins.csv")], overwrite
    )
    return stem


def save_variogram(fit: VariogramFit, stem: Path) -> Path:
    """Write the model, its bins, its summary and its figure; gives the model's path."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    path = stem.with_suffix(".json")
    fit.model.save(path)
    bins = pd.concat({phase: part.bins for phase, part in fit.phases.items()}, names=["phase"])
    write_csv(bins.reset_index("phase"), f"{stem}_bins.csv")
    write_csv(fit.summary(), f"{stem}.csv")
    variogram_figure(fit).savefig(f"{stem}.png", dpi=130)
    return path


def run_experiment(
    signals: list[tuple[Path, str]],
    noise: Path,
    out: Path,
    *,
    overwrite: bool,
    phase: str,
    seed: int,
    **options: Any,
) -> pd.DataFrame:
    """Write and give the delays of a `picking_experiment` on each record and its onset."""
    # ObsPy's pickers are slow to import.
    from bayesloc.errors.experiment import picking_experiment
    from bayesloc.io.waveform import read_trace

    names = ("delays.csv", "pick_errors.json", "pick_errors.png")
    require_free([out / name for name in names], overwrite)
    background, parts = read_trace(noise), []
    for own_seed, (path, onset) in enumerate(signals, start=seed * len(signals)):
        part = picking_experiment(read_trace(path), onset, background, seed=own_seed, **options)
        parts.append(part.assign(phase=phase, signal=path.name))
    table = pd.concat(parts, ignore_index=True)
    out.mkdir(parents=True, exist_ok=True)
    write_csv(table, out / "delays.csv")
    return table


def save_pick_errors(table: pd.DataFrame, out: Path, overwrite: bool) -> list[Path]:
    """Write a model of all the delays, and one for each source type that has enough."""
    rows = read_delays(table)
    stems: dict[str, str | None] = {"pick_errors": None}
    for name in sorted(set(rows["source_type"]) - {""}):
        stem = "pick_errors_" + re.sub(r"\W", "_", name.lower())
        if stems.setdefault(stem, name) != name:
            cause = f"the source types {stems[stem]!r} and {name!r} are too alike to name files by"
            raise InputError(cause, rows.attrs["source"])
    require_free([out / (stem + end) for stem in stems for end in (".json", ".png")], overwrite)
    written = []
    for stem, source_type in stems.items():
        try:
            model = fit_pick_errors(rows, source_type=source_type)
        except InputError as error:
            if source_type is None:
                raise
            logger.warning("no model of %s: %s", source_type, error)
            continue
        own = rows if source_type is None else rows[rows["source_type"] == source_type]
        out.mkdir(parents=True, exist_ok=True)
        model.save(out / f"{stem}.json")
        pick_error_figure(model, own).savefig(out / f"{stem}.png", dpi=130)
        written.append(out / f"{stem}.json")
    return written
