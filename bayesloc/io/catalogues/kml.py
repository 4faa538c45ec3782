"""Events and their error ellipses as KML placemarks."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.io.catalogues.records import Row, records
from bayesloc.io.parsing.xml_text import xml_text

_CIRCLE = np.linspace(0, 2 * np.pi, 37)
_ELLIPSE = ("ellipse_major_km", "ellipse_minor_km", "ellipse_azimuth_deg")


def kml_text(events: pd.DataFrame) -> Iterator[str]:
    """One placemark for each event, on the ground, since viewers hide what lies below it."""
    yield (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>bayesloc</name>\n'
    )
    for event in records(events):
        when = f"<TimeStamp><when>{event['time']}</when></TimeStamp>" if event.get("time") else ""
        # Viewers render a description as HTML, so the columns go into data fields.
        data = "".join(
            f'<Data name="{xml_text(name)}"><value>{xml_text(str(value))}</value></Data>'
            for name, value in event.items()
            if value is not None
        )
        yield (
            f"<Placemark><name>{xml_text(event['event_id'])}</name>{when}"
            f"<ExtendedData>{data}</ExtendedData>{_geometry(event)}</Placemark>\n"
        )
    yield "</Document></kml>\n"


def _geometry(event: Row) -> str:
    if event["latitude"] is None:
        return ""
    position = f"{event['longitude']:.7f},{event['latitude']:.7f}"
    point = f"<Point><coordinates>{position}</coordinates></Point>"
    if any(event.get(name) is None for name in _ELLIPSE):
        return point
    major_km, minor_km, azimuth_deg = (event[name] for name in _ELLIPSE)
    # An ellipse that wraps the globe has no outline.
    if major_km > geodesy.EARTH_RADIUS_KM:
        return point
    outline = major_km * np.cos(_CIRCLE) + 1j * minor_km * np.sin(_CIRCLE)
    outline *= np.exp(1j * np.radians(azimuth_deg))
    chart = geodesy.charts_at(event["latitude"], event["longitude"])
    latitude, longitude = geodesy.latitude_longitude(
        geodesy.from_chart(chart, outline.real, outline.imag)
    )
    ring = " ".join(map("{:.7f},{:.7f}".format, longitude, latitude))
    line = f"<LineString><tessellate>1</tessellate><coordinates>{ring}</coordinates></LineString>"
    return f"<MultiGeometry>{point}{line}</MultiGeometry>"
