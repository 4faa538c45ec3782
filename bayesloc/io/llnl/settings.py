"""Translates the model that an LLNL Bayesloc configuration defines into our settings."""

import logging
import math
from typing import Any

from bayesloc.geodesy import KM_PER_DEGREE
from bayesloc.io.llnl.config import Config
from bayesloc.settings import Settings, read_settings

# What Myers's files give, for a Gamma prior of which only the shape or only the rate is stated.
_VAGUE_SHAPE, _VAGUE_RATE, _PHASE_RATE = 0.05, 0.5e-12, 0.05
# Burn-in lengths were chosen for a sampler whose sweeps achieve far less than ours.
_WARMUP_RANGE = (100, 2000)

logger = logging.getLogger("bayesloc")


def settings_for(config: Config, deepest_km: float | None = None) -> Settings:
    """Myers's model with the configuration's terms and priors, and none of our additions."""
    threads = config["MCMC.Advanced.n_threads"]
    labels = _labels(config)
    return read_settings(
        {
            "seed": abs(config["MCMC.Advanced.ran_seed"]),
            "chains": config["MCMC.n_chains"],
            "warmup_sweeps": _warmup_sweeps(config),
            "max_sweeps": config["MCMC.n_iter"],
            "threads": None if threads < 0 else max(threads, 1),
            "origins": {
                "depth_prior": "flat",
                "max_depth_km": None if labels["ignore_given"] else deepest_km,
            },
            "labels": labels,
            "corrections": _corrections(config),
            "noise": _noise(config),
        }
    )


def _warmup_sweeps(config: Config) -> int:
    start = config["Output.start_analyze"]  # a share of n_iter, or an iteration
    sweeps = start * config["MCMC.n_iter"] if start <= 1 else start
    return round(min(max(sweeps, _WARMUP_RANGE[0]), _WARMUP_RANGE[1]))


def _labels(config: Config) -> dict[str, Any]:
    correct, outlier = config["Phase.Prior.def_pr_corr"], config["Phase.Prior.def_pr_out"]
    ignored = correct is not None and correct < 0
    return {
        "sample": config["Phase.sample_phases"],
        "ignore_given": ignored and config["Phase.sample_phases"],
        "phases": config["TravelTimeModel.phases"] or None,
        "probability": None if ignored else correct,
        # Negative: a wrong label is as likely to mark an outlier as another phase.
        "outlier_share": 0.5 if outlier is not None and outlier < 0 else outlier,
    }


def _corrections(config: Config) -> dict[str, Any]:
    def uses(term: str) -> bool:
        return config["TravelTimeError.use_tte"] and config[f"TravelTimeError.use_{term}"]

    prior, per_km = "TravelTimeError.Prior", 1 / KM_PER_DEGREE
    values = {
        "phase_shifts": uses("phase_shifts"),
        "phase_slopes": uses("phase_dist_scales"),
        "station_terms": uses("station_shifts"),
        "station_phase_terms": uses("station_phase_shifts"),
        **dict.fromkeys(("event_terms", "correlated_terms", "source_terms"), False),
        **dict.fromkeys(("smooth_layers", "heavy_tails", "distance_growth"), False),
        "station_precision_prior": _gamma(config, f"{prior}.station_shifts"),
        "station_phase_precision_prior": _gamma(config, f"{prior}.station_phase_shifts"),
    }
    for part in ("mean", "sd"):
        if values["phase_shifts"]:
            values[f"phase_shift_{part}_s"] = _per_phase(config, f"{prior}.phase_shifts.{part}")
        if values["phase_slopes"]:
            key = f"{prior}.phase_dist_scales.{part}"
            values[f"phase_slope_{part}_s_per_km"] = _per_phase(config, key, per_km)
    return values


def _noise(config: Config) -> dict[str, Any]:
    prior = "ArrivalTimeError.Prior"
    outlier_sd_s = config[f"{prior}.outlier_sd"]
    path_prior = _gamma(config, f"{prior}.station_phase_prec")
    if isinstance(path_prior, dict):
        path_prior, *others = path_prior.values()
        if any(other != path_prior for other in others):
            logger.warning(
                "%s: all phases share one station_phase_prec, so the first phase's prior is used",
                config.source,
            )
    families = ("phase", "station", "event", "station_phase", "event_phase")
    return {
        **{f"{name}_factors": config[f"ArrivalTimeError.use_{name}_fac"] for name in families},
        "heavy_tails": False,
        "skewed": False,
        # The uniform density that is as high as the Gaussian's peak.
        "outlier_window_s": outlier_sd_s and outlier_sd_s * math.sqrt(2 * math.pi),
        "phase_precision_prior": _gamma(config, f"{prior}.phase_fac", _PHASE_RATE),
        "station_shape_prior": _gamma(config, f"{prior}.station_prec"),
        "event_shape_prior": _gamma(config, f"{prior}.event_prec"),
        "station_phase_shape_prior": path_prior,
    }


def _per_phase(config: Config, key: str, scale: float = 1.0) -> float | dict[str, float] | None:
    """One value for all phases, a value for each, or None if the key is not given."""
    values, phases = config[key], config["TravelTimeModel.phases"]
    if not isinstance(values, list):
        return values
    if len(values) <= 1:
        return values[0] * scale if values else None
    if len(values) != len(phases):
        config.fail(key, f"has {len(values)} values, but TravelTimeModel.phases has {len(phases)}")
    return {phase: value * scale for phase, value in zip(phases, values, strict=True)}


def _gamma(config: Config, group: str, usual_rate: float = _VAGUE_RATE) -> Any:
    """A (shape, rate) pair, a table of them by phase, or None if neither is given."""
    shape, rate = (_per_phase(config, f"{group}.{part}") for part in ("shape", "rate"))
    if shape is None and rate is None:
        return None
    pair = (shape or _VAGUE_SHAPE, rate or usual_rate)
    if not any(isinstance(part, dict) for part in pair):
        return pair
    return {
        phase: tuple(part[phase] if isinstance(part, dict) else part for part in pair)
        for phase in config["TravelTimeModel.phases"]
    }
