"""Do the error bars of `locate` hold in volcanoes, mines, sea floors, slabs and rock samples?

Usage: python -m benchmarks.source_settings [BULLETINS] [KIND ...]

Each bulletin has six events and a random geometry, and its rock differs from the model that the
locator is given. The chains are short, so an event that has not converged is scored with the rest.
"""

import logging
import sys
from dataclasses import replace

import pandas as pd

from tests import terrains

KINDS = ("volcano", "mine", "sea_floor", "slab", "offshore", "core", "two_onsets", "deep_stray")
EVENTS, ROCK_ERROR = 6, 0.02
CHAINS = terrains.SHORT | {"draws": 200}


def trial(kind, seed):
    terrain = replace(getattr(terrains, kind)(seed, EVENTS), rock_error=ROCK_ERROR)
    events = terrain.locate(config=CHAINS).events
    in_ellipse, in_interval, worst_sd = terrain.scores(events)
    scores = {"in_ellipse": in_ellipse, "in_interval": in_interval, "worst_sd": worst_sd}
    return events[["status"]].assign(kind=kind, seed=seed, **scores)


def summary(rows):
    flagged = ~rows["status"].isin(["ok", "not_converged"])
    table = rows[~flagged].groupby("kind", sort=False)
    return table.agg(
        bulletins=("seed", "nunique"),
        in_ellipse=("in_ellipse", "mean"),
        in_interval=("in_interval", "mean"),
        over_4_sd=("worst_sd", lambda sd: (sd > 4).sum()),
    ).assign(flagged=flagged.groupby(rows["kind"]).mean())


if __name__ == "__main__":
    logging.getLogger("bayesloc").setLevel(logging.ERROR)
    count, kinds = int(sys.argv[1]) if sys.argv[1:] else 30, sys.argv[2:] or KINDS
    rows = pd.concat([trial(kind, seed) for seed in range(count) for kind in kinds])
    print(summary(rows.reset_index(drop=True)).round(2).to_string())
