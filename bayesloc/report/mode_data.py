"""What the report shows of an event that has several solutions."""

import numpy as np
import pandas as pd

from bayesloc.results.posterior import Posterior

# A pick flips if so much of its probability moves to other labels between two modes.
_FLIPPED_SHARE = 0.3


def flipping_picks(result: Posterior, event: str, modes: np.ndarray) -> pd.DataFrame:
    """The picks whose labels differ between modes, with the likeliest in `mode_0`, `mode_1`, ...

    `modes` gives the mode of each (chain, draw). The picks that differ most come first.
    """
    labels = result._labels(event)
    tables = [labels.table(modes == mode) for mode in range(modes.max() + 1)]
    picks = tables[0][["station", "phase", "time"]]
    names = tables[0].columns.drop(picks.columns)
    shares = np.array([table[names].to_numpy(float) for table in tables])
    # A large run keeps the labels of few draws, and a small mode may have none of them.
    moved = np.nan_to_num(np.abs(shares[:, None] - shares).sum(axis=-1) / 2).max(axis=(0, 1))
    columns = {
        f"mode_{mode}": [
            f"{names[row.argmax()]} ({row.max():.0%})" if np.isfinite(row).all() else ""
            for row in part
        ]
        for mode, part in enumerate(shares)
    }
    order = np.argsort(-moved, kind="stable")
    return picks.assign(**columns).iloc[order[moved[order] >= _FLIPPED_SHARE]]
