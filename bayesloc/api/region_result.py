"""What `region` returns."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesloc import geodesy
from bayesloc.api.fit_result import Fit
from bayesloc.api.staging import Output, staged
from bayesloc.bulletin.bulletin import OK
from bayesloc.confidence import contours
from bayesloc.confidence.regions import Mapped, Request
from bayesloc.errors.stored import write_document
from bayesloc.io.folders.folder import expanded
from bayesloc.io.tables.csv_output import iso_times, needs_fine_times
from bayesloc.leastsq.batch import ABOVE_STATIONS, AT_EDGE, NO_CONVERGENCE, POOR_FIT
from bayesloc.results.chart import longitude_near
from bayesloc.results.stations import in_input_frame

REGION_OUTPUT = Output("region", ("region.json", "region.geojson", "region.png"))


class Region:
    """Confidence regions of one event. Made by `bayesloc.region`.

    Attributes
    ----------
    event_id, of, method
        What was asked.
    status, reason
        "ok", or the trouble. The dictionaries are empty if there is no region.
    best
        The origin of greatest likelihood.
    critical_tau
        By level, as are the rest.
    area_km2, contours
        For an epicentre, or a hypocentre's shadow on the map. A region is a list of pieces; a piece
        is its outline and then its holes; a ring has rows of (longitude, latitude), or of
        (east_m, north_m).
    intervals_km
        For a depth, or a hypocentre's shadow on the vertical: a list of (top, bottom).
    volume_km3
        For a hypocentre.
    fit
        The solution of the whole bulletin.

    Examples
    --------
    >>> region.critical_tau[0.9], region.area_km2[0.9]
    """

    def __init__(self, solved: Fit, row: int, request: Request, mapped: Mapped | None) -> None:
        self.fit, self._request, self._mapped = solved, request, mapped
        self.of, self.method = request.of, request.method
        self.event_id, self.status, self.reason = solved.events.iloc[row][
            ["event_id", "status", "reason"]
        ]
        self.best: dict[str, Any] = {}
        self.critical_tau: dict[float, float] = {}
        self.area_km2: dict[float, float] = {}
        self.volume_km3: dict[float, float] = {}
        self.contours: dict[float, list[contours.Polygon]] = {}
        self.intervals_km: dict[float, list[tuple[float, float]]] = {}
        if mapped is None:
            return
        if not mapped.is_closed:
            self.status, self.reason = "unbounded", "the region reaches beyond the widest grid"
        elif mapped.at_edge:
            self.status, self.reason = AT_EDGE, "the region reaches the edge of the model"
        elif self.status not in (NO_CONVERGENCE, AT_EDGE, POOR_FIT, ABOVE_STATIONS):
            self.status, self.reason = OK, ""
        north, east, depth_km, time_s = mapped.state
        time = solved._bulletin.events["reference_time"].iloc[row] + pd.to_timedelta(time_s, "s")
        self.best = {name: float(value) for name, value in self._place(north, east).items()}
        self.best |= {"depth_km": float(depth_km), "time": time.tz_localize("UTC")}
        for rank, level in enumerate(request.levels):
            critical = self.critical_tau[level] = float(mapped.critical_tau[rank])
            if self.of != "depth":
                pieces = contours.polygons(mapped.map_patches, critical)
                self.area_km2[level] = contours.area(pieces)
                self.contours[level] = [
                    [self._ring(ring, is_outline=k == 0) for k, ring in enumerate(piece)]
                    for piece in pieces
                ]
            if self.of != "epicentre":
                self.intervals_km[level] = mapped.depth_intervals(rank)
            if self.of == "hypocentre":
                self.volume_km3[level] = contours.volume(mapped.patches, critical)

    def _place(self, north_km: Any, east_km: Any) -> dict[str, np.ndarray]:
        assert self._mapped is not None
        chart = self._mapped.chart
        latitude, longitude = geodesy.latitude_longitude(
            geodesy.from_chart(chart, north_km, east_km)
        )
        longitude = longitude_near(longitude, geodesy.latitude_longitude(chart[0])[1])
        return in_input_frame(self.fit._bulletin, latitude, longitude)

    def _ring(self, ring: np.ndarray, is_outline: bool) -> np.ndarray:
        """As GeoJSON wants it: eastings first, outlines anticlockwise and holes clockwise."""
        if (contours.signed_area(ring[:, ::-1]) > 0) != is_outline:
            ring = ring[::-1]
        return np.column_stack(list(self._place(*ring.T).values())[::-1])

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> Path:
        """Write region.json, region.png and, for regions on the globe, region.geojson."""
        from bayesloc.report.region_figures import plot_region, save_figure

        rings = {
            level: [[ring.round(12).tolist() for ring in piece] for piece in pieces]
            for level, pieces in self.contours.items()
        }
        with staged(folder, overwrite, REGION_OUTPUT) as scratch:
            write_document(scratch / "region.json", "region", self._document(rings))
            if self._mapped is not None:
                save_figure(plot_region, self, scratch / "region.png")
            if rings and "latitude" in self.best:
                text = json.dumps(self._geojson(rings))
                (scratch / "region.geojson").write_text(text + "\n", encoding="utf-8")
        return expanded(folder)

    def _document(self, rings: dict[float, Any]) -> dict[str, Any]:
        request, mapped = self._request, self._mapped
        document = {
            name: getattr(self, name) for name in ("event_id", "status", "reason", "of", "method")
        }
        if mapped is not None:
            fine = needs_fine_times(self.fit.events)
            (time,) = iso_times(pd.Series([self.best["time"]]), fine)
            document["best"] = self.best | {"time": time}
            document |= {"evaluations": mapped.evaluations, "linearize": request.linearize}
        if mapped is not None and mapped.realizations:
            document |= {"realizations": mapped.realizations, "seed": request.seed}
            document |= {"fix_nuisance": request.fix_nuisance}
        if mapped is not None and mapped.curve is not None:
            columns = dict(zip(map(str, request.levels), mapped.curve[1].T.tolist(), strict=True))
            document["critical_tau_by_depth"] = {"depth_km": mapped.curve[0].tolist(), **columns}
        by_level: dict[str, dict[float, Any]] = {
            "critical_tau": self.critical_tau,
            "area_km2": self.area_km2,
            "volume_km3": self.volume_km3,
            "intervals_km": self.intervals_km,
            "contours": rings,
        }
        for name, values in by_level.items():
            document[name] = {str(level): value for level, value in values.items()}
        return document | {"fit": self.fit._facts()}

    def _geojson(self, rings: dict[float, Any]) -> dict[str, Any]:
        def feature(kind: str, coordinates: Any, **properties: Any) -> dict[str, Any]:
            return {
                "type": "Feature",
                "geometry": {"type": kind, "coordinates": coordinates},
                "properties": {"event_id": self.event_id, **properties},
            }

        features = [
            feature(
                "MultiPolygon",
                rings[level],
                level=level,
                critical_tau=self.critical_tau[level],
                area_km2=self.area_km2[level],
            )
            for level in reversed(rings)
        ]
        features.append(feature("Point", [self.best["longitude"], self.best["latitude"]]))
        return {"type": "FeatureCollection", "features": features}

    def __repr__(self) -> str:
        sizes = self.volume_km3 or self.area_km2
        unit = "km³" if self.volume_km3 else "km²"
        parts = [f"{level:.3g}: {size:.4g} {unit}" for level, size in sizes.items()] or [
            f"{level:.3g}: "
            + " and ".join(f"{top:.4g} to {bottom:.4g} km" for top, bottom in spans)
            for level, spans in self.intervals_km.items()
        ]
        return f"<Region of the {self.of} of {self.event_id}: {'; '.join(parts) or self.status}>"
