"""The files that `bayesloc errors` writes: models, their tables and their figures."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from bayesloc.api.staging import Output, claimed, staged
from bayesloc.errors.pick_fit import fit_pick_errors, read_delays
from bayesloc.errors.variogram_fit import VariogramFit
from bayesloc.exceptions import InputError
from bayesloc.io.tables.csv_output import write_csv
from bayesloc.report.error_figures import pick_error_figure, variogram_figure

# Apart from the models, since they may be fitted to it again in the same folder.
_DELAYS = Output("errors picks", ["delays.csv"], is_input=True)

logger = logging.getLogger("bayesloc")


def variogram_output(kind: str) -> Output:
    """A variogram's model, summary, bins and figure."""
    stem = "event_variogram" if kind == "event" else "variogram"
    return Output(
        "errors variogram", [stem + end for end in (".json", ".csv", "_bins.csv", ".png")]
    )


def save_variogram(fit: VariogramFit, out: Path, overwrite: bool) -> Path:
    """Write the files of `variogram_output`; gives the model's path."""
    output = variogram_output(fit.model.kind)
    bins = pd.concat({phase: part.bins for phase, part in fit.phases.items()}, names=["phase"])
    with staged(out, overwrite, output) as scratch:
        model_path, summary_path, bins_path, figure_path = (scratch / n for n in output.names)
        fit.model.save(model_path)
        write_csv(fit.summary(), summary_path)
        write_csv(bins.reset_index("phase"), bins_path)
        variogram_figure(fit).savefig(figure_path, dpi=130)
    return out / model_path.name


def _pick_error_output(stems: Iterable[str]) -> Output:
    return Output("errors picks", [stem + end for stem in stems for end in (".json", ".png")])


def run_experiment(
    signals: list[tuple[Path, str]],
    noise: Path,
    out: Path,
    *,
    overwrite: bool,
    phase: str,
    seed: int,
    **options: Any,
) -> list[Path]:
    """Write the delays of a `picking_experiment` on each record and its onset, and their model."""
    # ObsPy's pickers are slow to import.
    from bayesloc.errors.experiment import picking_experiment
    from bayesloc.io.waveform import read_trace

    with claimed(out, overwrite, _pick_error_output(["pick_errors"]), _DELAYS):
        background, parts = read_trace(noise), []
        for own_seed, (path, onset) in enumerate(signals, start=seed * len(signals)):
            part = picking_experiment(read_trace(path), onset, background, seed=own_seed, **options)
            parts.append(part.assign(phase=phase, signal=path.name))
        table = pd.concat(parts, ignore_index=True)
        return save_pick_errors(table, out, overwrite, with_delays=True)


def save_pick_errors(
    table: pd.DataFrame, out: Path, overwrite: bool, *, with_delays: bool = False
) -> list[Path]:
    """Write a model of all the delays, and one for each source type that has enough."""
    rows = read_delays(table)
    stems: dict[str, str | None] = {"pick_errors": None}
    for name in sorted(set(rows["source_type"]) - {""}):
        stem = "pick_errors_" + re.sub(r"\W", "_", name.lower())
        if stems.setdefault(stem, name) != name:
            cause = f"the source types {stems[stem]!r} and {name!r} are too alike to name files by"
            raise InputError(cause, rows.attrs["source"])
    models = {}
    for stem, source_type in stems.items():
        try:
            models[stem] = fit_pick_errors(rows, source_type=source_type)
        except InputError as error:
            if source_type is None:
                raise
            logger.warning("no model of %s: %s", source_type, error)
    outputs = [_pick_error_output(models), *([_DELAYS] if with_delays else [])]
    with staged(out, overwrite, *outputs) as scratch:
        if with_delays:
            write_csv(table, scratch / "delays.csv")
        for stem, model in models.items():
            own = rows if stems[stem] is None else rows[rows["source_type"] == stems[stem]]
            model.save(scratch / f"{stem}.json")
            pick_error_figure(model, own).savefig(scratch / f"{stem}.png", dpi=130)
    return [out / f"{stem}.json" for stem in models]
