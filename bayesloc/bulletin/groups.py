"""Divides a bulletin into groups of events that share no station and no differential time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayesloc import geodesy
from bayesloc.bulletin.bulletin import USED, Bulletin
from bayesloc.bulletin.carried import Carried

# Fewer events say little of their own phase terms and spreads, and do better to borrow them.
_FEWEST_EVENTS = 10
# Each group has its own tables, draws and checkpoint.
_MOST_GROUPS = 16


class Group(NamedTuple):
    """A bulletin of its own, and the rows that its events and picks have in the whole one."""

    number: int  # from 1
    bulletin: Bulletin
    events: np.ndarray
    picks: np.ndarray


def find_groups(bulletin: Bulletin) -> np.ndarray:
    """Each event's group, the largest first. Events with no usable reading are in the first.

    A part of the bulletin that is too small to be a group joins that of the nearest station.
    """
    of_event, of_site = _connected_parts(bulletin)
    sizes = np.bincount(of_event, minlength=of_site.max() + 1)
    largest = np.argsort(-sizes, kind="stable")[:_MOST_GROUPS]
    largest = largest[sizes[largest] >= _FEWEST_EVENTS]
    number = np.ones(len(sizes), int)
    if len(largest) > 1:
        number[largest] = 1 + np.arange(len(largest))
        normals = geodesy.normals_at(bulletin.stations["latitude"], bulletin.stations["longitude"])
        placed = np.isin(of_site, largest)
        gap, nearest = KDTree(normals[placed]).query(normals[~placed])
        closest = pd.Series(gap).groupby(of_site[~placed]).idxmin()
        number[closest.index] = number[of_site[placed][nearest[closest.to_numpy(int)]]]
    return number[of_event]


def _connected_parts(bulletin: Bulletin) -> tuple[np.ndarray, np.ndarray]:
    """The part that each event and each site belongs to. All the sites of a station are in one."""
    events = len(bulletin.events)
    node = events + pd.factorize(bulletin.stations["station"])[0]
    picks = bulletin.picks.loc[bulletin.picks["status"] == USED, ["event", "site"]]
    links = [(picks["event"], node[picks["site"]])]
    if (pairs := bulletin.differential) is not None:
        pairs = pairs[pairs["status"] == USED]
        links += [(pairs[end], node[pairs["site"]]) for end in ("event_a", "event_b")]
    ends = np.hstack(links)
    graph = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (node.max() + 1,) * 2)
    part = connected_components(graph, directed=False)[1]
    return part[:events], part[node]


def whole(bulletin: Bulletin, number: int = 1) -> Group:
    """The bulletin itself, as its only group."""
    return Group(number, bulletin, np.arange(len(bulletin.events)), np.arange(len(bulletin.picks)))


def divide(bulletin: Bulletin, group_of_event: np.ndarray) -> list[Group]:
    """Groups in the order of their numbers. Every event and every pick is in exactly one."""
    numbers = np.unique(group_of_event).tolist()
    if len(numbers) == 1:
        return [whole(bulletin, numbers[0])]
    return [_group(bulletin, number, group_of_event == number) for number in numbers]


def _group(bulletin: Bulletin, number: int, members: np.ndarray) -> Group:
    picks, pairs = bulletin.picks[members[bulletin.picks["event"]]], bulletin.differential
    sites = picks["site"][picks["status"] == USED].unique()
    if pairs is not None:
        pairs = pairs[(pairs["status"] == USED) & members[pairs["event_a"]]]
        sites = np.append(sites, pairs["site"].unique())
    codes = bulletin.stations["station"]
    kept = codes.isin(codes.iloc[sites]).to_numpy()

    def renumbered(rows: pd.DataFrame, *event_columns: str) -> pd.DataFrame:
        # The last entry serves the site -1, of a pick whose station is unknown.
        site = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[rows["site"]]
        events = {name: (np.cumsum(members) - 1)[rows[name]] for name in event_columns}
        return rows.assign(site=site, **events).reset_index(drop=True)

    part = replace(
        bulletin,
        events=bulletin.events[members].reset_index(drop=True),
        stations=bulletin.stations[kept].reset_index(drop=True),
        picks=renumbered(picks, "event"),
        carried=Carried(),
        differential=None
        if pairs is None or pairs.empty
        else renumbered(pairs, "event_a", "event_b"),
    )
    return Group(number, part, np.flatnonzero(members), picks.index.to_numpy())
