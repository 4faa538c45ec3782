"""Default priors that the static and the source-dependent corrections have in common."""

from dataclasses import dataclass, field

import numpy as np

from bayesloc.sampler.model.block import TermSet
from bayesloc.sampler.model.fields import FIELDS, FieldBasis, field_basis
from bayesloc.sampler.model.paths import Survey
from bayesloc.sampler.model.scales import log_normal_prior, model_error_s
from bayesloc.settings import CorrectionSettings

# Prior medians of the spreads, as shares of the model error; their squares sum to about one.
STATION_SHARE, PATH_SHARE = 0.3, 0.5
_FIELD_SHARES = (0.45, 1.4, 1.0)
SPREAD_LOG_SD = 0.7
SHEAR_RATIO = 1.75
# Anomalies are expected to be half as wide as the paths are long, up to the size of tectonic
# provinces. What a ray gathers grows with its length until it dives below them.
_RANGE_SHARE, _WIDEST_RECEIVER_RANGE_KM, _LONGEST_RAY_KM = 0.5, 200.0, 1000.0


@dataclass
class Spreads:
    """The groups of terms that share a spread, numbered as they are first asked for."""

    priors: dict[tuple[str, str], tuple[float, ...]] = field(default_factory=dict)

    def group(self, term: str, key: str, prior: tuple[float, ...]) -> int:
        self.priors.setdefault((term, key), prior)
        return list(self.priors).index((term, key))

    def around(self, term: str, key: str, median: float) -> int:
        return self.group(term, key, log_normal_prior(median, SPREAD_LOG_SD))


def expected_ranges_km(survey: Survey, typical_km: float) -> tuple[float, float]:
    """The prior medians of the range of the anomalies under receivers and along rays."""
    ray_km = _RANGE_SHARE * float(np.clip(typical_km, 1e-9, _LONGEST_RAY_KM))
    return survey.range_km or min(ray_km, _WIDEST_RECEIVER_RANGE_KM), ray_km


def plan_fields(
    survey: Survey,
    settings: CorrectionSettings,
    spreads: Spreads,
    term: str,
    sources: np.ndarray,
    sites: np.ndarray,
    slots: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    typical_km: float,
    ray_share: float = 1.0,
) -> tuple[FieldBasis | None, TermSet, np.ndarray]:
    """A block's basis, field coefficients and loadings (slot, field).

    `slots` gives each slot's station among `sites`, its label, its distance and the stated
    precision of its picks. The fields along rays are scaled by `ray_share`.
    """
    station, label, distance_km, precision = slots
    wanted = settings.correlated_terms
    station_km = np.bincount(station, distance_km) / np.bincount(station)
    if wanted is None:
        wanted = settings.station_phase_terms
    if not wanted:
        return None, TermSet(np.zeros(0)), np.zeros((len(label), len(FIELDS)))
    centre = sources.mean(axis=0)
    # A station matters for as much as its picks could say, up to one ordinary pick.
    say = np.bincount(station, precision).clip(1e-6, 1)
    basis = field_basis(centre, sites, station_km, say, *expected_ranges_km(survey, typical_km))
    size = basis.functions.shape[2]
    groups = [spreads.around(term, *pair) for pair in zip(FIELDS, _FIELD_SHARES, strict=True)]

    phases = survey.phases
    ratio = np.where(phases["shear"], SHEAR_RATIO, 1.0)
    error_s = float(model_error_s(typical_km * (phases["slowness"] / ratio).median(), False))
    if survey.range_km is not None:
        error_s = float((phases["model_error_s"] / ratio).median())
    at_receiver, crustal = error_s * ratio[label], phases["crustal"].to_numpy()[label]
    length = np.minimum(distance_km, _LONGEST_RAY_KM) / np.clip(typical_km, 1e-9, _LONGEST_RAY_KM)
    along_ray = ray_share * at_receiver * length
    loading = np.column_stack([at_receiver, along_ray * crustal, along_ray * ~crustal])
    return basis, TermSet(np.ones(len(FIELDS) * size), np.repeat(groups, size)), loading
