"""The phase labels of one event's picks, draw by draw."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesloc.bulletin.phases import labels_for
from bayesloc.results.draws import OUTLIER

AS_GIVEN = "as given"
SEPARATOR = "; "
_COMMON = 0.05


@dataclass(frozen=True)
class EventLabels:
    """Labels as positions in `names`, whose last entry stands for an outlier."""

    picks: pd.DataFrame  # the event's used picks
    names: np.ndarray
    kept: np.ndarray  # the draws for which labels were kept
    codes: np.ndarray  # (chain, kept draw, pick)
    probability: np.ndarray  # (pick, name), from all the sweeps

    @classmethod
    def read(cls, group: xr.Dataset, picks: pd.DataFrame) -> Self:
        """From the `labels` group, for rows of the pick table."""
        arrival = group["arrival_of_pick"][picks.index.to_numpy()].to_numpy()
        picks, arrival = picks[arrival >= 0], arrival[arrival >= 0]
        names = np.array([*group["label_name"].to_numpy(), OUTLIER])
        probability = group["probability"][arrival].to_numpy().astype(float)
        return cls(
            picks,
            names,
            group["label_draw"].to_numpy(),
            group["label"][:, :, arrival].to_numpy().astype(int) % len(names),
            np.column_stack([probability, np.maximum(1 - probability.sum(axis=1), 0)]),
        )

    def configurations(self) -> np.ndarray:
        """For each kept draw, the picks that are not as given, such as "KNB Pn→Pg; ELK Lg→outlier".

        A generic or blank name counts as given in its usual meaning, unless another is common too.
        """
        given = self.picks["phase"].to_numpy(object)
        allowed = np.array([np.isin(self.names, labels_for(name)) for name in given], bool)
        allowed = allowed.reshape(self.probability.shape)
        usual = np.where(allowed, self.probability, -1).argmax(axis=1)
        is_open = (allowed & (self.probability > _COMMON)).sum(axis=1) > 1
        usual[is_open | ~allowed.any(axis=1)] = -1
        subjects = [
            f"{station} {name or '(blank)'}→"
            for station, name in zip(self.picks["station"], given, strict=True)
        ]
        n_chains, n_kept, n_picks = self.codes.shape
        rows, which = np.unique(
            self.codes.reshape(n_chains * n_kept, n_picks), axis=0, return_inverse=True
        )
        texts = []
        for row in rows:
            changes = (subjects[i] + self.names[row[i]] for i in np.flatnonzero(row != usual))
            texts.append(SEPARATOR.join(dict.fromkeys(changes)) or AS_GIVEN)
        return np.array(texts, dtype=object)[which].reshape(n_chains, n_kept)

    def table(self, chosen: np.ndarray | None = None) -> pd.DataFrame:
        """Each pick's probability of each label, overall or in chosen (chain, draw) pairs."""
        probability = self.probability
        if chosen is not None:
            codes = self.codes[chosen[:, self.kept]]
            with np.errstate(invalid="ignore"):
                probability = (codes[..., None] == np.arange(len(self.names))).sum(0) / len(codes)
        shares = pd.DataFrame(probability, self.picks.index, self.names)
        seen = (self.probability > 1e-6).any(axis=0) | (self.names == OUTLIER)
        return self.picks[["station", "phase", "time"]].join(shares.loc[:, seen])
