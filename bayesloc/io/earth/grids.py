"""Recognizes and reads 3-D models, whose readers are slow to import."""

from pathlib import Path

from bayesloc.bulletin.positions import LocalOrigin
from bayesloc.exceptions import InputError
from bayesloc.traveltime.model import TravelTimeModel

NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def read_grid_model(path: Path, local_origin: LocalOrigin) -> TravelTimeModel | None:
    """The model in a netCDF volume or a set of NonLinLoc grids; None if `path` is neither."""
    if path.is_file() and path.suffix not in (".hdr", ".buf"):
        with path.open("rb") as file:
            if file.read(4) not in NETCDF_STARTS:
                return None
        from bayesloc.io.earth.netcdf_volume import read_volume

        return read_volume(path, local_origin)
    from bayesloc.io.earth.nonlinloc_grids import find_headers, read_grids

    if find_headers(path):
        return read_grids(path, local_origin)
    if path.is_file():
        cause = "NonLinLoc grids must be named ROOT.P.mod.hdr or ROOT.PHASE.STATION.time.hdr"
        raise InputError(cause, path)
    return None
