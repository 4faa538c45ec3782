"""Writes an output folder so that earlier results go only once the new files are complete."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from bayesloc.io.folder import prepare_output, remove_results
from bayesloc.io.lock import locked

# What `fit` and `region` write beside the usual files. Each set is ours if its first file is there.
_EXTRAS = (
    ("fit.json", "minima.csv", "ellipsoids.csv", "misfit.nc", "misfit.png"),
    ("region.json", "region.geojson", "region.png"),
)


@contextmanager
def staged(folder: str | PathLike[str], overwrite: bool, last: str) -> Iterator[Path]:
    """A scratch folder whose files then replace the results in `folder`, the file `last` last."""
    target = prepare_output(folder, overwrite)
    with locked(target), tempfile.TemporaryDirectory(prefix=".partial-", dir=target) as name:
        yield Path(name)
        for names in _EXTRAS:
            if (target / names[0]).exists():
                for stale in names:
                    (target / stale).unlink(missing_ok=True)
        remove_results(target)
        for file in sorted(Path(name).iterdir(), key=lambda file: file.name == last):
            file.replace(target / file.name)
