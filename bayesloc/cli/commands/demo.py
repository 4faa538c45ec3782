"""`bayesloc demo`."""

from pathlib import Path

from typer import Typer

from bayesloc.cli import options


def demo(
    out: options.Out = Path("bayesloc-demo"),
    seed: options.Seed = 1,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a bulletin with false picks, locate it and score it.

    Example: bayesloc demo --out my-demo
    """
    from bayesloc.api.demo import run_demo
    from bayesloc.simulate.scoring import score

    simulation, result = run_demo(out, seed, overwrite)
    figures, found = score(result.events, simulation.truth), result.picks["best_phase"].to_numpy()
    false = simulation.true_phase == ""
    misnamed = ~false & (simulation.true_phase != simulation.picks["phase"].to_numpy())
    mended = misnamed & (found == simulation.true_phase)
    tables = (result.events, simulation.stations, result.picks)
    lines = {
        "Events, stations, picks": ", ".join(str(len(table)) for table in tables),
        "Mean epicentre error": f"{figures['mean_km']:.2f} km",
        "  without the common shift": f"{figures['relative_mean_km']:.2f} km",
        "Mean depth error": f"{figures['depth_mean_km']:.2f} km",
        "Truths in the 90% ellipse": f"{figures['in_90_ellipse']:.0%}",
        "False picks found": f"{(found[false] == 'outlier').sum()} of {false.sum()}",
        "Wrong labels put right": f"{mended.sum()} of {misnamed.sum()}",
        "Worst R-hat": f"{result.events['r_hat'].max():.3f}",
        "Report": str((out / "report.html").resolve()),
    }
    for name, value in lines.items():
        print(f"{name:<28}{value}")


def register(app: Typer) -> None:
    app.command()(demo)
