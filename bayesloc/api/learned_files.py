"""What `convert` writes of the model and the delays that a run learned."""

from pathlib import Path

from bayesloc.api.result import load
from bayesloc.files import replacing
from bayesloc.io.earth import model_output
from bayesloc.io.tables.csv_output import write_csv


def write_learned(run: Path, target: Path, to: str) -> None:
    """`to` is one of `convert.LEARNED`."""
    with load(run) as result:
        if to in ("velocity", "delays"):
            write_csv(getattr(result, to), target)
            return
        if to == "nonlinloc-control":
            model = None if result._layers is None else result._learned.model
            lines = model_output.nonlinloc_lines(model, result.delays, result.stations)
        elif to == "velest-model":
            lines = model_output.velest_model_lines(result._learned.model, result.stations)
        else:
            lines = model_output.velest_station_lines(
                result._learned.model, result.delays, result.stations
            )
        with replacing(target) as stream:
            stream.writelines(lines)
