"""`bayesloc errors`: estimate variograms and pick-error laws."""

import logging
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from bayesloc.cli import options
from bayesloc.exceptions import InputError

if TYPE_CHECKING:
    import pandas as pd
    from obspy import Trace


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    group.callback()(describe)
    group.command()(variogram)
    group.command()(picks)
    app.add_typer(group, name="errors")


def describe() -> None:
    """Estimate how errors are correlated, and how late picks are.

    Example: bayesloc errors variogram run1 --stations stations.csv --out errors1
    """


def variogram(
    source: Annotated[
        Path,
        Argument(metavar="PICKS|RUN", help="Picks of known events, or a finished run's folder."),
    ],
    stations: options.Stations,
    out: options.Out,
    origins: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Known origins: event_id, latitude, longitude, depth_km, time."
        ),
    ] = None,
    model: options.Model = options.DEFAULT_MODEL,
    kind: Annotated[
        str, Option(metavar="station|event", help="Pair stations for each event, or the reverse.")
    ] = "station",
    curve: Annotated[
        str, Option(metavar="nested|copula", help="The curve that is saved.")
    ] = "nested",
    max_separation: Annotated[
        float | None, Option(metavar="KM", help="Leave out pairs that are farther apart.")
    ] = None,
    format: options.Format = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Estimate a variogram for each phase, for --variogram.

    Example: bayesloc errors variogram picks.csv --stations stations.csv --origins known.csv
    --out errors1
    """
    import pandas as pd

    from bayesloc.api.residuals import residuals
    from bayesloc.errors.variogram_fit import fit_variogram
    from bayesloc.io.csv_output import write_csv
    from bayesloc.report.error_figures import variogram_figure

    stem = "event_variogram" if kind == "event" else "variogram"
    _check_free(out, [f"{stem}{end}" for end in (".json", ".png", ".csv", "_bins.csv")], overwrite)
    table = residuals(source, stations, origins=origins, model=model, format=format)
    fit = fit_variogram(
        table, kind=kind, curve=curve, max_separation_km=max_separation, seed=seed or 0
    )
    out.mkdir(parents=True, exist_ok=True)
    fit.model.save(out / f"{stem}.json")
    bins = pd.concat({phase: part.bins for phase, part in fit.phases.items()}, names=["phase"])
    write_csv(bins.reset_index("phase"), out / f"{stem}_bins.csv")
    summary = fit.summary()
    write_csv(summary, out / f"{stem}.csv")
    variogram_figure(fit).savefig(out / f"{stem}.png", dpi=130)
    print(summary.to_string(index=False, float_format="{:.3g}".format, na_rep="untested"))
    if doubtful := ", ".join(summary["phase"][summary["gaussian_p_value"] <= 0.05]):
        logging.getLogger("bayesloc").warning(
            "the errors of %s do not have a Gaussian copula, so linear ellipses may mislead",
            doubtful,
        )
    print(f"Wrote {out / f'{stem}.json'}")


def picks(
    out: options.Out,
    delays: Annotated[
        Path | None,
        Argument(metavar="[DELAYS]", help="CSV: snr, delay_s, and optionally phase, source_type."),
    ] = None,
    signal: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="A clear one-channel record to experiment on. May repeat."),
    ] = None,
    onset: Annotated[
        list[str] | None,
        Option(metavar="TIME", help="Each signal's true onset: UTC, or seconds into the record."),
    ] = None,
    noise: Annotated[
        Path | None, Option(metavar="FILE", help="A long record with no arrivals in it.")
    ] = None,
    phase: Annotated[str, Option(metavar="NAME", help="The signals' phase.")] = "P",
    picker: Annotated[str, Option(metavar="aic|baer|stalta", help="ObsPy's picker.")] = "aic",
    trials: Annotated[int, Option(metavar="N", min=1, help="Trials for each signal.")] = 2000,
    window: Annotated[
        float, Option(metavar="SECONDS", help="The picker's short window: a few periods.")
    ] = 1.0,
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LOW HIGH", help="Band-pass corners in Hz.")
    ] = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit pick delays as a function of SNR, for --pick-errors.

    The delays come from a table, or from an experiment that scales a signal down, hides it in
    noise and picks it.

    Example: bayesloc errors picks delays.csv --out errors1

    Example: bayesloc errors picks --signal shot.mseed --onset 12.35 --noise quiet.mseed
    --out errors1
    """
    import pandas as pd

    from bayesloc.io.csv_input import read_csv
    from bayesloc.io.csv_output import write_csv

    if delays is not None:
        if signal or onset or noise:
            raise InputError("give either a table of delays or an experiment's records, not both")
        _fit_delays(read_csv(delays, "delays"), out, overwrite)
        return
    if not signal or noise is None or len(onset or []) != len(signal):
        raise InputError("give a table of delays, or --noise and an --onset for each --signal")
    from bayesloc.errors.experiment import picking_experiment

    _check_free(out, ["delays.csv", "pick_errors.json", "pick_errors.png"], overwrite)
    background, parts = _read_trace(noise), []
    for number, (path, time) in enumerate(zip(signal, onset or [], strict=True)):
        part = picking_experiment(
            _read_trace(path),
            time,
            background,
            picker=picker,
            trials=trials,
            window_s=window,
            band_hz=band,
            seed=(seed or 0) * len(signal) + number,
        )
        parts.append(part.assign(phase=phase, signal=path.name))
    table = pd.concat(parts, ignore_index=True)
    out.mkdir(parents=True, exist_ok=True)
    write_csv(table, out / "delays.csv")
    _fit_delays(table, out, overwrite)


def _check_free(folder: Path, names: list[str], overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError("is a file, but the output must be a folder", folder)
    for name in names:
        if (folder / name).exists() and not overwrite:
            raise InputError(
                "exists already; choose another folder or use --overwrite", folder / name
            )


def _read_trace(path: Path) -> "Trace":
    import obspy

    # ObsPy would take a name as a pattern, and raises bare exceptions for damaged files.
    try:
        with path.open("rb") as file:
            stream = obspy.read(file)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", path) from error
    except Exception as error:
        raise InputError("is not a waveform file that ObsPy can read", path) from error
    if len(stream) != 1:
        raise InputError(f"holds {len(stream)} traces; give one channel without gaps", path)
    return stream[0]


def _fit_delays(table: "pd.DataFrame", out: Path, overwrite: bool) -> None:
    """Write a model of all the delays, and one for each source type that has enough."""
    from bayesloc.errors.pick_fit import fit_pick_errors, read_delays
    from bayesloc.report.error_figures import pick_error_figure

    rows = read_delays(table)
    stems: dict[str, str | None] = {"pick_errors": None}
    for name in sorted(set(rows["source_type"]) - {""}):
        stem = "pick_errors_" + re.sub(r"\W", "_", name.lower())
        if stems.setdefault(stem, name) != name:
            cause = f"the source types {stems[stem]!r} and {name!r} are too alike to name files by"
            raise InputError(cause, rows.attrs["source"])
    _check_free(out, [stem + end for stem in stems for end in (".json", ".png")], overwrite)
    for stem, source_type in stems.items():
        try:
            model = fit_pick_errors(rows, source_type=source_type)
        except InputError as error:
            if source_type is None:
                raise
            logging.getLogger("bayesloc").warning("no model of %s: %s", source_type, error)
            continue
        own = rows if source_type is None else rows[rows["source_type"] == source_type]
        out.mkdir(parents=True, exist_ok=True)
        model.save(out / f"{stem}.json")
        pick_error_figure(model, own).savefig(out / f"{stem}.png", dpi=130)
        print(f"Wrote {out / f'{stem}.json'}")
