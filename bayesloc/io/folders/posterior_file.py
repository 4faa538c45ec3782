"""Writes and opens posterior.nc."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from bayesloc import __version__
from bayesloc.exceptions import InputError
from bayesloc.results.layout import FORMAT_VERSION, release_pages
from bayesloc.sampler.chain import storage

NAME = "posterior.nc"
# Chunks hold all the draws of a few events, so that one event is read without the others.
_CHUNKED = {"event": 8, "arrival": 128}


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    if variable.dtype.kind in "OUT":
        # Variable-length strings are slow, and crash some netCDF builds when a file is reopened.
        return {"dtype": "S1", "zlib": variable.size > 1000}
    encoding: dict[str, Any] = {}
    if variable.ndim == 3 and variable.size and variable.dims[2] in _CHUNKED:
        width = min(_CHUNKED[str(variable.dims[2])], variable.shape[2])
        encoding["chunksizes"] = (*variable.shape[:2], width)
    if variable.dtype.kind in "ib" and variable.size > 1000:
        encoding |= {"zlib": True, "complevel": 1}
    return encoding


def _as_utf8(attributes: dict[Any, Any]) -> dict[Any, Any]:
    """The model is named by its path, which may be in any encoding."""
    return {
        name: value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
        for name, value in attributes.items()
    }


def _pieces(group: xr.Dataset) -> list[xr.Dataset]:
    """Each large variable by itself, and then the rest."""
    large = [name for name, array in group.items() if array.nbytes > storage.MOST_BYTES_IN_MEMORY]
    return [*(xr.Dataset({name: group.variables[name]}) for name in large), group.drop_vars(large)]


def require_usable_path(path: Path) -> None:
    """Refuse a path that the netCDF library would misread."""
    full = os.path.abspath(path)
    if "\\" in full and os.sep != "\\":
        fault = "a backslash"
    elif full != full.encode(errors="replace").decode():
        fault = "a character that is not UTF-8"
    else:
        return
    cause = f"has {fault} in its full path, which the netCDF library cannot take"
    raise InputError(f"{cause}; rename the folder, or reach it through a link", path)


@contextmanager
def netcdf_faults(path: Path) -> Iterator[None]:
    """The netCDF library reports a full disk as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(f"{path}: cannot be written ({error}); is the disk full?") from error


def write_posterior(tree: xr.DataTree, path: Path) -> None:
    """Write a piece at a time, so that a mapped or lazily loaded run is never in memory whole."""
    with netcdf_faults(path):
        xr.Dataset(attrs=_as_utf8(tree.attrs)).to_netcdf(path, engine="netcdf4")
        for name, node in tree.children.items():
            group = node.to_dataset().drop_encoding().assign_attrs(_as_utf8(node.attrs))
            for piece in _pieces(group):
                encoding = {key: _encoding(variable) for key, variable in piece.variables.items()}
                piece.to_netcdf(path, mode="a", group=name, engine="netcdf4", encoding=encoding)
                for variable in piece.variables.values():
                    release_pages(variable)


def open_posterior(path: Path) -> xr.DataTree:
    """Open a run's folder or its posterior.nc, reading values only when they are used."""
    file = path / NAME if path.is_dir() else path
    if not file.is_file():
        cause = f"has no {NAME}, so is not a finished run of `locate`"
        raise InputError(cause if path.is_dir() else "no such file or folder", path)
    require_usable_path(file)
    try:
        tree = xr.open_datatree(file, engine="netcdf4", cache=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"is damaged, or is not a netCDF file ({error})", file) from error
    version = tree.attrs.get("format_version")
    if tree.attrs.get("inference_library") != "bayesloc" or version is None:
        cause = "was not written by bayesloc"
    elif version > FORMAT_VERSION:
        cause = f"has format version {version}, too new for bayesloc {__version__}; upgrade it"
    else:
        return tree
    tree.close()
    raise InputError(cause, file)
