"""Recognizes our results by their content, in a folder that has no record: one of release 0.3.0.

No new kind of file belongs here, since later releases keep a record. A file counts only beside one
that nobody else writes, so that a user's table with our columns is not taken for a result.
"""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bayesloc.io.folders.folder_record import Entry, digest, digests

_PNG = rb"(?s)\x89PNG.{,60}Software\0Matplotlib"
_LOCATED = {
    "events.csv": rb"event_id,status,",
    "picks.csv": rb"event_id,.*,best_phase,probability_as_given,",
    "stations.csv": rb"station,.*,n_picks,n_events,outlier_share,",
    "corrections.csv": rb"term,station,phase,event_id,mean,sd,unit",
    "catalog.xml": rb'(?s).*publicID="smi:local/bayesloc/catalog"',
    "report.html": rb"(?s)<!DOCTYPE html>.*<title>bayesloc: ",
}
_FIT = {
    "fit.json": rb'\{\s*"format": "bayesloc fit"',
    "minima.csv": rb"event_id,rank,.*delta_chi_squared",
    "ellipsoids.csv": rb"event_id,region,level,semi_axis",
}
_REGION = {
    "region.json": rb'\{\s*"format": "bayesloc region"',
    "region.geojson": rb'\{"type": "FeatureCollection", "features": \[\{"type": "Feature", '
    rb'"geometry": \{"type": "MultiPolygon"',
    "region.png": _PNG,
}
_SIMULATION = {
    "true_phases.csv": rb"event_id,station,phase,true_phase\n",
    "picks.csv": rb"event_id,station,phase,time\nev\d+,",
    "stations.csv": rb"station,(latitude,longitude|east_m,north_m),elevation_m.*\n(ST|W)\d",
    "truth.csv": rb"event_id,(latitude,longitude|east_m,north_m),depth_km,time.*\nev\d+,",
    "differential.csv": rb"event_a,event_b,station,phase,dt_s,cc\nev\d+,",
}
# Of the local and the reservoir scenario. Any other model, however like them, is the user's.
_SIMULATED_VELOCITIES = (
    "e1e8b6365d15893057364235a25ffc3488d9f4c4cf2871db9c28e6068bf60763",
    "7555a6e6bc5c29a1a27c1ca423a777fc479ba2ec8a2726a290a4a2046d1d528f",
)
_DEMO = {f"input/{name}": _SIMULATION[name] for name in ("truth.csv", "picks.csv", "stations.csv")}
_USED_CONFIG = {"bayesloc_used.cfg": rb"// Priors that are not given here were scaled"}
_LLNL_NAME = re.compile(
    r"(arrivals|stations|origins|phases|ttp|(origins_ned|phases_freq|ev_sta_ph)_stats"
    r"|tte(_\w+_(shifts|scales)(_stats)?)?|atep(_\w+_factors(_stats)?)?)\.out"
)
_TABLE = rb"# .* (travel times|ellipticity coefficients) of \S+\r?\n\d+  depths \(km\)\r?\n"
_HEAD_BYTES = 2000


def recognize(folder: Path) -> list[Entry]:
    """The entries that a record would have."""
    names = sorted(os.listdir(folder)) if folder.is_dir() else []
    found = [
        *_located(folder, names),
        _entry(folder, "region", _REGION),
        _simulation(folder),
        *_error_models(folder, names),
    ]
    entries = [entry for entry in found if entry is not None]
    tables = digests(folder, _matching(folder, dict.fromkeys(names, _TABLE)))
    return entries + [Entry("tables export", {name: tables[name]}, True) for name in sorted(tables)]


def _matching(folder: Path, signatures: dict[str, bytes]) -> list[str]:
    """The names of the files that begin as they should."""
    return [name for name, start in signatures.items() if re.match(start, _head(folder / name))]


def _head(path: Path) -> bytes:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return b"\0"
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _entry(folder: Path, command: str, signatures: dict[str, bytes]) -> Entry | None:
    """None unless the first of the files is ours."""
    names = _matching(folder, signatures)
    return Entry(command, digests(folder, names)) if next(iter(signatures)) in names else None


def _attributes(path: Path) -> dict[str, str]:
    if not _head(path).startswith(b"\x89HDF"):
        return {}
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            return {name: str(file.getncattr(name)) for name in file.ncattrs()}
    except (OSError, UnicodeError):
        return {}


def _located(folder: Path, names: list[str]) -> Iterator[Entry | None]:
    own, fitted = _matching(folder, _LOCATED), _matching(folder, _FIT)
    posterior = _attributes(folder / "posterior.nc")
    if "fit.json" in fitted:
        if _attributes(folder / "misfit.nc").get("format") == "bayesloc misfit grid":
            fitted += ["misfit.nc", *_matching(folder, {"misfit.png": _PNG})]
        yield Entry("fit", digests(folder, own + fitted))
    elif posterior.get("inference_library") == "bayesloc":
        command, facts = "locate", json.loads(posterior.get("run", "{}"))
        if used := _matching(folder, _USED_CONFIG):
            tables = filter(_LLNL_NAME.fullmatch, names)
            headings = dict.fromkeys(tables, rb"ev_id|sta_id|phase|chain_nr")
            command, own = "CONFIG.cfg", own + used + _matching(folder, headings)
        files = digests(folder, [*own, "posterior.nc"])
        yield Entry(command, files, False, facts.get("checkpoint", ""), facts.get("partial", False))
    elif {"events.csv", "picks.csv"} <= set(own):
        yield Entry("locate", digests(folder, own))
    else:
        return
    if len(_matching(folder, _DEMO)) == len(_DEMO):
        yield Entry("demo", digests(folder, list(_DEMO)), is_input=True)


def _simulation(folder: Path) -> Entry | None:
    if (entry := _entry(folder, "simulate", _SIMULATION)) is None:
        return None
    if (velocity := digest(folder / "velocity.csv")) in _SIMULATED_VELOCITIES:
        entry.files["velocity.csv"] = str(velocity)
    return replace(entry, is_input=True)


def _error_models(folder: Path, names: list[str]) -> Iterator[Entry | None]:
    for stem in ("variogram", "event_variogram"):
        signatures = {
            f"{stem}.json": rb'\{\s*"format": "bayesloc variogram"',
            f"{stem}.csv": rb"phase,.*gaussian_p_value",
            f"{stem}_bins.csv": rb"phase,.*n_pairs",
            f"{stem}.png": _PNG,
        }
        # The bins show that the command wrote the model, and not the user's own script.
        if f"{stem}_bins.csv" in _matching(folder, signatures):
            yield _entry(folder, "errors variogram", signatures)
    models = [name for name in names if re.fullmatch(r"pick_errors(_\w+)?\.json", name)]
    own = []
    for name in models:
        pair = {name: rb'\{\s*"format": "bayesloc pick errors"', f"{name[:-5]}.png": _PNG}
        own += list(pair) if len(_matching(folder, pair)) == len(pair) else []
    if own:
        yield Entry("errors picks", digests(folder, own))
    if delays := _matching(folder, {"delays.csv": rb"embedded_snr,snr,delay_s,phase,signal\n"}):
        yield Entry("errors picks", digests(folder, delays), is_input=True)
