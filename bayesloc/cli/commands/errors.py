"""`bayesloc errors`: estimate variograms and pick-error laws."""

import logging
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bayesloc.cli import options
from bayesloc.exceptions import InputError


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
    delays: options.Delays = None,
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
    from bayesloc.api.error_models import save_variogram, variogram_output
    from bayesloc.api.residuals import residuals
    from bayesloc.api.staging import claimed
    from bayesloc.errors.variogram_fit import fit_variogram

    with claimed(out, overwrite, variogram_output(kind)):
        table = residuals(
            source, stations, origins=origins, model=model, delays=delays, format=format
        )
        fit = fit_variogram(
            table, kind=kind, curve=curve, max_separation_km=max_separation, seed=seed or 0
        )
        path, summary = save_variogram(fit, out, overwrite), fit.summary()
    print(summary.to_string(index=False, float_format="{:.3g}".format, na_rep="untested"))
    if doubtful := ", ".join(summary["phase"][summary["gaussian_p_value"] <= 0.05]):
        logging.getLogger("bayesloc").warning(
            "the errors of %s do not have a Gaussian copula, so linear ellipses may mislead",
            doubtful,
        )
    print(f"Wrote {path}")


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
    from bayesloc.api.error_models import run_experiment, save_pick_errors
    from bayesloc.io.tables.csv_input import read_csv

    if delays is not None:
        if signal or onset or noise:
            raise InputError("give either a table of delays or an experiment's records, not both")
        written = save_pick_errors(read_csv(delays, "delays"), out, overwrite)
    elif signal and onset and noise and len(onset) == len(signal):
        written = run_experiment(
            list(zip(signal, onset, strict=True)),
            noise,
            out,
            overwrite=overwrite,
            phase=phase,
            seed=seed or 0,
            picker=picker,
            trials=trials,
            window_s=window,
            band_hz=band,
        )
    else:
        raise InputError("give a table of delays, or --noise and an --onset for each --signal")
    for path in written:
        print(f"Wrote {path}")
