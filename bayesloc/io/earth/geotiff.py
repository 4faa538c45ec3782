"""One band of a GeoTIFF, with the coordinates of its pixels."""

from pathlib import Path

import numpy as np
from PIL import Image, TiffImagePlugin

from bayesloc.exceptions import InputError

STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION, _GEO_KEYS, _NO_DATA = 33550, 33922, 34264, 34735, 42113
_MODEL_TYPE, _RASTER_TYPE, _PROJECTED_CRS = 1024, 1025, 3072
_GEOGRAPHIC, _PIXEL_IS_POINT, _USER_DEFINED = 2, 2, 32767

# Pillow can unpack doubles, but does not list them among the layouts of a TIFF.
TiffImagePlugin.OPEN_INFO.setdefault((b"II", 1, (3,), 1, (64,), ()), ("F", "F;64F"))


def read_geotiff(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray, str | None]:
    """The axes x and y, values shaped (x, y), and the name of their CRS if the file has one."""
    try:
        with Image.open(path, formats=["TIFF"]) as image:
            values, tags = np.array(image, float), dict(image.tag_v2)  # type: ignore[attr-defined]
    except (OSError, ValueError, Image.DecompressionBombError) as error:
        cause = f"cannot be read as a GeoTIFF ({error}); crop it, or save it as netCDF"
        raise InputError(cause, path) from error
    if values.ndim != 2:
        raise InputError("has several bands; a topography has one, of elevations in metres", path)
    if _NO_DATA in tags:
        values[np.isclose(values, float(tags[_NO_DATA].strip("\0 ")), rtol=1e-6, atol=0)] = np.nan
    if _PIXEL_SCALE in tags and _TIE_POINT in tags:
        column, row, _, x, y, _ = tags[_TIE_POINT][:6]
        x_step, y_step = tags[_PIXEL_SCALE][0], -tags[_PIXEL_SCALE][1]
        x, y = x - column * x_step, y - row * y_step
    elif (matrix := tags.get(_TRANSFORMATION)) and matrix[1] == matrix[4] == 0:
        x_step, x, y_step, y = matrix[0], matrix[3], matrix[5], matrix[7]
    else:
        raise InputError("does not say where its pixels lie, or its grid is rotated", path)
    entries = np.reshape(tags.get(_GEO_KEYS, ()), (-1, 4))[1:]
    keys = {int(key): int(value) for key, elsewhere, _, value in entries if not elsewhere}
    middle = 0.0 if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else 0.5
    crs = None
    if keys.get(_MODEL_TYPE) == _GEOGRAPHIC:
        crs = "EPSG:4326"
    elif keys.get(_PROJECTED_CRS, _USER_DEFINED) != _USER_DEFINED:
        crs = f"EPSG:{keys[_PROJECTED_CRS]}"
    rows, columns = (np.arange(count) + middle for count in values.shape)
    return x + x_step * columns, y + y_step * rows, values.T, crs
