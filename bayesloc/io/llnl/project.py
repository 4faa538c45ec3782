"""The bulletin and the travel-time model that an LLNL Bayesloc configuration names."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd

from bayesloc.bulletin.assemble import assemble
from bayesloc.bulletin.bulletin import USED, Bulletin
from bayesloc.bulletin.origins import checked_starts, read_priors
from bayesloc.bulletin.table import Table, some_of
from bayesloc.io.earth.locsat import find_tables, read_tables
from bayesloc.io.llnl.config import Config
from bayesloc.io.llnl.tables import read_ids, read_table
from bayesloc.traveltime.model import TravelTimeModel

# A default time prior this wide is flat over any event's possible origin times.
_FLAT_TIME_SD_S = 1000.0
_SELECTIONS = {
    "Data.event_id_file": "event_id",
    "Data.station_id_file": "station",
    "Data.phase_id_file": "phase",
    "TravelTimeModel.phases": "phase",
}

logger = logging.getLogger("bayesloc")


def project_bulletin(config: Config) -> Bulletin:
    """The selected picks, with the priors that the files and the keys amount to."""
    picks = _selected(config, read_table(config.folder / config["Data.arrival_file"], "picks"))
    stations = read_table(config.folder / config["Data.station_file"], "stations")
    table = Table(picks, "picks")
    first_pick = pd.Series(table.times("time")).groupby(table.text("event_id"), sort=False).min()
    prior_file, start_file = map(config.path, ("Origin.Prior.file", "Origin.Sampling.Init.file"))
    priors = read_priors(prior_file and read_table(prior_file, "priors"), None)
    starts = checked_starts(start_file and read_table(start_file, "start"), None)
    if len(priors) and not priors.index.isin(first_pick.index).any():
        logger.warning("%s: none of its events is among those to be located", prior_file)
    priors, starts = priors.reindex(first_pick.index), starts.reindex(first_pick.index)

    if not config["Origin.Sampling.sample_loc"]:
        _freeze(config, "sample_loc", priors, starts, ["latitude", "longitude"])
        depth_km = starts.depth_km.fillna(priors.depth_km)
        priors["depth_km"] = depth_km.fillna(config["Origin.Sampling.Init.def_depth"])
        priors[["horizontal_sd_km", "depth_sd_km"]] = 0.0
    if not config["Origin.Sampling.sample_time"]:
        _freeze(config, "sample_time", priors, starts, ["time"])
        priors["time_sd_s"] = 0.0
    if (time_sd_s := config["Origin.Prior.def_time_sd"]) < _FLAT_TIME_SD_S:
        priors = priors.fillna({"time": first_pick, "time_sd_s": time_sd_s})
    priors, starts = (frame.rename_axis("event_id") for frame in (priors, starts))
    return assemble(picks, stations, priors=priors, start=starts)


def _selected(config: Config, picks: pd.DataFrame) -> pd.DataFrame:
    for key, column in _SELECTIONS.items():
        if not config[key] or picks.empty:
            continue
        names = read_ids(config.folder / config[key]) if key.endswith("file") else set(config[key])
        values = pd.Series(Table(picks, "picks").text(column))
        kept = values.isin(names).to_numpy()
        if not kept.any():
            cause = f"selects {some_of(sorted(names))}, but the picks have {some_of(list(values))}"
            config.fail(key, f"{cause}; nothing is left to locate")
        if not kept.all():
            logger.info(
                "%s leaves out %s of %s picks: %s",
                *(key, f"{(~kept).sum():,}", f"{len(kept):,}", some_of(list(values[~kept]))),
            )
        picks = picks[kept]
    return picks


def _freeze(
    config: Config, key: str, priors: pd.DataFrame, starts: pd.DataFrame, columns: list[str]
) -> None:
    """Sets the priors' means to the starting values, where there are any."""
    priors[columns] = starts[columns].fillna(priors[columns])
    if (unknown := priors[columns[0]].isna()).any():
        names = some_of(priors.index[unknown].to_numpy())
        cause = f"is false, but neither Init.file nor Prior.file gives a value for events {names}"
        config.fail(f"Origin.Sampling.{key}", cause)


def project_model(config: Config, bulletin: Bulletin) -> TravelTimeModel:
    """The tables of the listed phases, or else of those in the picks."""
    paths = _table_files(config, "tt", config["TravelTimeModel.phases"])
    picked = set(bulletin.picks.phase.unique())
    # A name without a table of its own, such as a plain P, may stand for any of the others.
    if not config["TravelTimeModel.phases"] and picked <= set(paths):
        paths = {phase: path for phase, path in paths.items() if phase in picked}
    elevation = config["TravelTimeModel.apply_elev_corr"]
    ellipticity = config["TravelTimeModel.apply_ellip_corr"]
    model = read_tables(
        paths,
        ellipticity=_table_files(config, "ec", list(paths)) if ellipticity else None,
        elevation_velocity=config["TravelTimeModel.elev_corr_vel"] if elevation else None,
        undefined=config["TravelTimeModel.undef_tt"],
    )
    model.name = config["TravelTimeModel.tt_prefix"] or model.name
    return model


def deepest_source_km(config: Config, bulletin: Bulletin) -> float | None:
    """How deep any event can lie and still have all its picked phases in their tables.

    The sampler continues tables past their ends, so under a flat prior nothing else would keep
    events with crustal phases in the crust.
    """
    paths = _table_files(config, "tt", config["TravelTimeModel.phases"])
    picks = bulletin.picks[bulletin.picks.status == USED]
    bottoms = {
        phase: read_tables({phase: paths[phase]}).depths_km[-1]
        for phase in picks.phase.unique()
        if phase in paths
    }
    deepest = picks.phase.map(bottoms).fillna(np.inf).groupby(picks.event).min().max()
    known_deeper = (bulletin.events.prior_depth_km > deepest).any()
    return float(deepest) if np.isfinite(deepest) and not known_deeper else None


def _table_files(config: Config, kind: str, phases: list[str]) -> dict[str, Path]:
    files_key, prefix_key = f"TravelTimeModel.{kind}_files", f"TravelTimeModel.{kind}_prefix"
    if files := config[files_key]:
        labels = config["TravelTimeModel.phases"] or [Path(file).suffix[1:] for file in files]
        if len(labels) != len(files):
            config.fail(files_key, f"has {len(files)} files for {len(labels)} phases")
        return {label: config.folder / file for label, file in zip(labels, files, strict=True)}
    prefix = config[prefix_key]
    if phases and prefix:
        return {phase: config.folder / (prefix + phase) for phase in phases}
    # The label is appended to the prefix as text, so a final dot or slash must survive the join.
    found = find_tables(str(config.folder / f"{prefix}?")[:-1]) if prefix else {}
    if not found:
        config.fail(prefix_key, f"is {prefix!r}, but no table is named that plus a phase")
    return found
