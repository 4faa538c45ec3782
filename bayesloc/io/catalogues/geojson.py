"""Events as GeoJSON points."""

import json
from collections.abc import Iterator

import pandas as pd

from bayesloc.io.catalogues.records import records


def geojson_text(events: pd.DataFrame) -> Iterator[str]:
    """One feature for each event, with every column as a property and its height in metres."""
    yield '{"type": "FeatureCollection", "features": ['
    for number, event in enumerate(records(events)):
        geometry = None
        if event["latitude"] is not None:
            position = [event["longitude"], event["latitude"]]
            if event.get("depth_km") is not None:
                position.append(round(-1000 * event["depth_km"], 3))
            geometry = {"type": "Point", "coordinates": position}
        feature = {
            "type": "Feature",
            "id": event["event_id"],
            "geometry": geometry,
            "properties": event,
        }
        yield (",\n" if number else "\n") + json.dumps(feature, allow_nan=False)
    yield "\n]}\n"
