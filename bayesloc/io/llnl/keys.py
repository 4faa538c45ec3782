"""The keys of an LLNL Bayesloc configuration: those we honour, and those we have no need of."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, PositiveInt


def _listed(value: Any) -> Any:
    """A single value stands for a list of one, and "" for an empty list."""
    return value if isinstance(value, list | tuple) else [] if value == "" else [value]


_List = BeforeValidator(_listed)
_Texts = Annotated[list[str], _List]
_Numbers = Annotated[list[float], _List]
_Spreads = Annotated[list[NonNegativeFloat], _List]
_Positives = Annotated[list[PositiveFloat], _List]
# Any negative value switches the probability off.
_Probability = Annotated[float, Field(le=1)]
_Word = Annotated[str, Field(pattern=r"^\S+$")]

SUMMARIES = ("origins", "phases_freq", "tte_param", "atep_param", "ev_sta_ph_param")
REPORTS = ("origins", "phases", "tte_param", "atep_param", "tte", "atep", "ttp")

# Each key's type and default. None leaves the matter to our own default, which follows the data.
HONOURED: dict[str, tuple[Any, Any]] = {
    "verbose": (int, 0),
    "run_type": (Literal["auto", "manual"], "auto"),
    "Data.arrival_file": (str, ""),
    "Data.station_file": (str, ""),
    "Data.event_id_file": (str, ""),
    "Data.station_id_file": (str, ""),
    "Data.phase_id_file": (str, ""),
    "TravelTimeModel.phases": (_Texts, []),
    "TravelTimeModel.tt_files": (_Texts, []),
    "TravelTimeModel.tt_prefix": (str, ""),
    "TravelTimeModel.undef_tt": (float, -1.0),
    "TravelTimeModel.apply_elev_corr": (bool, True),
    "TravelTimeModel.elev_corr_vel": (PositiveFloat, 5.5),
    "TravelTimeModel.apply_ellip_corr": (bool, False),
    "TravelTimeModel.ec_files": (_Texts, []),
    "TravelTimeModel.ec_prefix": (str, ""),
    "TravelTimeModel.outlier_phase_label": (_Word, "X"),
    "MCMC.n_iter": (PositiveInt, 10_000),
    "MCMC.n_chains": (PositiveInt, 4),
    "MCMC.Advanced.n_threads": (int, -1),
    "MCMC.Advanced.ran_seed": (int, 1),
    "Origin.Prior.file": (str, ""),
    "Origin.Prior.def_time_mean_type": (Literal["first_station"], "first_station"),
    "Origin.Prior.def_time_sd": (PositiveFloat, 6000.0),
    "Origin.Sampling.sample_loc": (bool, True),
    "Origin.Sampling.sample_time": (bool, True),
    "Origin.Sampling.Init.file": (str, ""),
    "Origin.Sampling.Init.def_depth": (float, 10.0),
    "Phase.sample_phases": (bool, True),
    "Phase.Prior.def_pr_corr": (_Probability, None),
    "Phase.Prior.def_pr_out": (_Probability, None),
    "TravelTimeError.use_tte": (bool, True),
    "TravelTimeError.use_phase_shifts": (bool, True),
    "TravelTimeError.use_phase_dist_scales": (bool, True),
    "TravelTimeError.use_station_shifts": (bool, True),
    "TravelTimeError.use_station_phase_shifts": (bool, True),
    "TravelTimeError.Prior.phase_shifts.mean": (_Numbers, None),
    "TravelTimeError.Prior.phase_shifts.sd": (_Spreads, None),
    "TravelTimeError.Prior.phase_dist_scales.mean": (_Numbers, None),
    "TravelTimeError.Prior.phase_dist_scales.sd": (_Spreads, None),
    "ArrivalTimeError.use_phase_fac": (bool, True),
    "ArrivalTimeError.use_station_fac": (bool, True),
    "ArrivalTimeError.use_event_fac": (bool, True),
    "ArrivalTimeError.use_station_phase_fac": (bool, True),
    "ArrivalTimeError.use_event_phase_fac": (bool, False),
    "ArrivalTimeError.Prior.outlier_sd": (PositiveFloat, None),
    **{
        f"{prior}.{part}": (kind, None)
        for prior, kind in {
            "TravelTimeError.Prior.station_shifts": PositiveFloat,
            "TravelTimeError.Prior.station_phase_shifts": _Positives,
            "ArrivalTimeError.Prior.phase_fac": _Positives,
            "ArrivalTimeError.Prior.station_prec": PositiveFloat,
            "ArrivalTimeError.Prior.event_prec": PositiveFloat,
            "ArrivalTimeError.Prior.station_phase_prec": _Positives,
        }.items()
        for part in ("shape", "rate")
    },
    "Output.level": (Literal["none", "origin", "low", "medium", "high", "manual"], "manual"),
    "Output.dir": (Annotated[str, Field(min_length=1)], "output"),
    "Output.sep": (Annotated[str, Field(min_length=1)], " "),
    "Output.freq_report": (PositiveInt, 10),
    "Output.start_analyze": (NonNegativeFloat, 0.3),
    "Output.report_list": (_Texts, []),
    **{f"Output.report_{name}": (bool, False) for name in REPORTS},
    **{f"Output.analyze_{name}": (bool, name != "ev_sta_ph_param") for name in SUMMARIES},
}

# Myers's own files have this group one brace too far out.
ALIASES = {
    f"ArrivalTimeError.{key}": f"ArrivalTimeError.Prior.{key}"
    for key in ("station_phase_prec.shape", "station_phase_prec.rate")
}

_TUNING = {
    "TravelTimeModel": "bad_tt",
    "MCMC.Advanced.ChainMixing": "do_it start_frac end_frac freq comp_freq",
    "Origin.Sampling.Proposal": "depth_sd dist_sd jump_freq jump_size freq_joint",
    "Origin.Sampling.Adapt": (
        "do_it start_frac freq rel_max_change rel_half_change depth_alpha depth_sd_min "
        "depth_sd_max dist_alpha dist_sd_min dist_sd_max sink_it"
    ),
    "Phase.Sampling": "start_frac freq proportion repeat freq_joint_origin_phases",
    "TravelTimeError.Sampling": (
        "start_frac sample_phase_shifts_and_scales_and_origin_times "
        "sample_station_shifts_and_station_phase_shifts"
    ),
    "TravelTimeError.Sampling.Init": (
        "phase_shifts phase_dist_scales station_shifts_prec station_phase_shifts_prec"
    ),
    "TravelTimeError.Sampling.Proposal": (
        "phase_shifts_and_scales_and_origin_times_freq station_shifts_and_station_phase_shifts_freq"
    ),
    "ArrivalTimeError.Sampling": "start_frac",
    "ArrivalTimeError.Sampling.Init": "phase_fac_prec station_prec event_prec station_phase_prec",
    "Output": "freq_analyze",
}
NOT_NEEDED = frozenset(f"{group}.{key}" for group, keys in _TUNING.items() for key in keys.split())
