"""Checks the input tables against each other and joins them into a Bulletin."""

import logging

import numpy as np
import pandas as pd

from bayesloc.bulletin.bulletin import OK, USED, Bulletin
from bayesloc.bulletin.origins import SECOND, event_columns, read_priors, read_starts, some_of
from bayesloc.bulletin.stations import REASONS, StationList
from bayesloc.bulletin.table import Table
from bayesloc.exceptions import InputError

TOO_FEW_PICKS = "too_few_picks"
UNKNOWNS = 4
UNUSED_CLASS = 4

_EXPLANATIONS = {
    "unknown_station": "at stations without coordinates",
    "outside_station_epoch": "outside their station's start and end",
    "ambiguous_station": "at codes that fit several sites (add network and location columns)",
    "duplicate": "exact repeats of earlier picks",
}

logger = logging.getLogger("bayesloc")


def assemble(
    picks: pd.DataFrame,
    stations: pd.DataFrame,
    *,
    priors: pd.DataFrame | None = None,
    start: pd.DataFrame | None = None,
) -> Bulletin:
    """A Bulletin from frames in the documented input columns, holding text or typed values."""
    pick_table = Table(picks, "picks")
    rows, event_ids = _read_picks(pick_table)
    network = StationList(Table(stations, "stations"))
    site = network.match(pick_table, rows.time.to_numpy())
    for key, reason in REASONS.items():
        _set_aside(rows, site == key, reason)
    if (site < 0).all():
        raise InputError(
            f"none of its stations ({some_of(rows.station.to_numpy())}) is in "
            f"{network.table.source} at the time of its picks",
            pick_table.source,
        )
    kept = np.unique(site[site >= 0])
    rows["site"] = np.where(site >= 0, np.searchsorted(kept, site), -1)
    used = (rows.status == USED).to_numpy()
    repeats = rows.loc[used, ["event", "site", "phase", "time"]].duplicated()
    _set_aside(rows, repeats.reindex(rows.index, fill_value=False).to_numpy(), "duplicate")

    nothing = pd.DataFrame({"event_id": []})
    prior_table = Table(nothing if priors is None else priors, "priors")
    start_table = Table(nothing if start is None else start, "start")
    known = read_priors(prior_table, network.origin)
    guessed = read_starts(start_table, network.origin)
    for table, origins in ((prior_table, known), (start_table, guessed)):
        _check_events_exist(table, origins.index, event_ids)

    reference_time = rows.groupby("event").time.min().dt.floor("s").to_numpy()
    rows["time_s"] = (rows.time.to_numpy() - reference_time[rows.event]) / SECOND
    events = pd.DataFrame(
        {
            "event_id": event_ids,
            "status": OK,
            "reference_time": reference_time,
            **event_columns(known, "prior", event_ids, reference_time),
            **event_columns(guessed, "start", event_ids, reference_time),
        }
    )
    _warn_of_unused(rows)
    _mark_unlocatable(events, rows)
    return Bulletin(events, network.sites.iloc[kept].reset_index(drop=True), rows, network.origin)


def _read_picks(table: Table) -> tuple[pd.DataFrame, np.ndarray]:
    """The pick frame without its sites, and the event ids."""
    table.require("event_id", "station", "phase", "time")
    if not len(table):
        raise InputError("holds no picks", table.source)
    event, event_ids = table.codes("event_id", required=True)
    # hypoDD marks the picks it must keep by a negative weight.
    weight = np.abs(np.nan_to_num(table.numbers("weight"), nan=1.0))
    quality = np.nan_to_num(table.numbers("quality_class", 0, 9))
    sigma_s = table.numbers("sigma_s", 0)
    rows = pd.DataFrame(
        {
            "event_id": event_ids[event],
            "station": table.text("station", required=True),
            "phase": table.text("phase"),
            "time": table.times("time", required=True),
            "event": event,
            "status": USED,
            "weight": np.where(weight > 0, weight, 1.0) * 0.5**quality,
            "sigma_s": np.where(sigma_s > 0, sigma_s, np.nan),  # pickers write 0 for "unknown"
            "snr": table.numbers("snr"),
            "label_probability": table.numbers("label_probability", 0, 1),
            "outlier_share": table.numbers("outlier_share", 0, 1),
        }
    )
    _set_aside(rows, weight == 0, "zero_weight")
    _set_aside(rows, quality >= UNUSED_CLASS, "unused_quality_class")
    return rows, event_ids


def _set_aside(rows: pd.DataFrame, chosen: np.ndarray, reason: str) -> None:
    """Gives the chosen picks a reason for not being used, unless they have one."""
    if chosen.any():
        rows.loc[chosen & (rows.status == USED), "status"] = reason


def _check_events_exist(table: Table, listed: pd.Index, event_ids: np.ndarray) -> None:
    strangers = listed[~listed.isin(event_ids)].to_numpy()
    if len(strangers) and len(strangers) == len(listed):
        cause = f"none of its events ({some_of(strangers)}) has picks ({some_of(event_ids)})"
        raise InputError(cause, table.source)
    if len(strangers):
        logger.warning(
            "%s: events without picks are passed over: %s", table.source, some_of(strangers)
        )


def _warn_of_unused(rows: pd.DataFrame) -> None:
    for reason, group in rows[rows.status != USED].groupby("status"):
        if reason in _EXPLANATIONS:
            logger.warning(
                "%d of %d picks are %s and are not used (status %s): %s",
                *(len(group), len(rows), _EXPLANATIONS[str(reason)], reason),
                some_of(group.station.to_numpy()),
            )
        else:
            logger.info("%d of %d picks are marked as unused (%s)", len(group), len(rows), reason)


def _mark_unlocatable(events: pd.DataFrame, rows: pd.DataFrame) -> None:
    """Sets the status of events whose picks and priors cannot fix four unknowns."""
    readings = rows.loc[rows.status == USED, ["event", "site", "phase"]].drop_duplicates()
    n_readings = np.bincount(readings.event, minlength=len(events))
    n_sites = np.bincount(readings.drop_duplicates(["event", "site"]).event, minlength=len(events))
    has_epicentre = events.prior_horizontal_sd_km.notna()
    supplied = 2 * has_epicentre + events.prior_depth_sd_km.notna() + events.prior_time_sd_s.notna()
    short = ((n_readings + supplied < UNKNOWNS) | (n_sites + has_epicentre < 2)).to_numpy()
    if not short.any():
        return
    events.loc[short, "status"] = TOO_FEW_PICKS
    _set_aside(rows, short[rows.event], "event_has_too_few_picks")
    logger.warning(
        "%d of %d events have too few usable picks to be located (status %s): %s",
        *(short.sum(), len(events), TOO_FEW_PICKS, some_of(events.event_id[short].to_numpy())),
    )
