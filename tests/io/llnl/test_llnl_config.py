import logging

import pytest

from bayesloc import InputError
from bayesloc.io.llnl.config import read_config, used_text
from bayesloc.io.llnl.keys import HONOURED, NOT_NEEDED
from bayesloc.io.llnl.output import wanted_outputs
from bayesloc.io.llnl.project import deepest_source_km, project_bulletin, project_model
from bayesloc.io.llnl.settings import settings_for
from bayesloc.traveltime.query import travel_times

PHASES = 'phases = ["Pg", "Sg"];'
MODEL = """
MCMC: { n_iter = 3000; n_chains = 3; Advanced: { ran_seed = 42; n_threads = 0; }; };
Phase: { sample_phases = FALSE; Prior: { def_pr_corr = 0.8; def_pr_out = -1.0; }; };
TravelTimeError : // a comment before the brace
{ use_station_shifts = false; Prior: {
  phase_dist_scales: { mean = [0.0]; sd = [1.11195, 2.2239]; };
  station_phase_shifts: { shape = [1.0, 2.0]; rate = [0.5e-12]; }; }; };
ArrivalTimeError: { use_event_fac = false; Prior: { outlier_sd = 100; };
  station_phase_prec: { shape = [3.0]; rate = [4.0]; }; };
"""


def test_model_keys_become_settings(project):
    settings = settings_for(project.config(MODEL, model=PHASES))
    assert (settings.seed, settings.chains, settings.threads) == (42, 3, 1)
    assert (settings.warmup_sweeps, settings.max_sweeps) == (900, 3000)
    labels, terms, noise = settings.labels, settings.corrections, settings.noise
    assert (labels.sample, labels.probability, labels.outlier_share) == (False, 0.8, 0.5)
    assert (terms.station_terms, terms.station_phase_terms) == (False, True)
    assert terms.phase_slope_sd_s_per_km == pytest.approx({"Pg": 0.01, "Sg": 0.02}, rel=1e-5)
    assert terms.station_phase_precision_prior == {"Pg": (1, 0.5e-12), "Sg": (2, 0.5e-12)}
    assert (noise.event_factors, noise.station_phase_shape_prior) == (False, (3, 4))
    assert noise.outlier_window_s == pytest.approx(250.66, abs=0.01)


def test_the_master_switch_turns_off_every_correction_and_its_mean(project):
    text = "TravelTimeError: { use_tte = false; Prior: { phase_shifts: { mean = [2.0]; }; }; };"
    assert not any(settings_for(project.config(text)).corrections.model_dump().values())


def test_the_used_configuration_means_the_same_from_anywhere(project, tmp_path_factory, caplog):
    config = project.config(MODEL, model=PHASES)
    copy = tmp_path_factory.mktemp("elsewhere") / "bayesloc_used.cfg"
    copy.write_text(used_text(config))
    again = read_config(copy)
    assert settings_for(again) == settings_for(config)
    assert project_model(again, project_bulletin(again)).phases == ("Pg", "Sg")
    assert not caplog.records


def test_tuning_keys_are_listed_once_and_unknown_keys_warn(project, caplog):
    caplog.set_level(logging.INFO, "bayesloc")
    project.config(
        "Origin: { Sampling: { Adapt: { do_it = true; freq = 5; }; sample_lok = true; }; };"
    )
    warning, listing = caplog.records
    assert warning.levelname == "WARNING"
    assert (
        "sample_lok is unknown, and is ignored (is it Origin.Sampling.sample_loc?)" in caplog.text
    )
    assert "Origin.Sampling.Adapt: do_it, freq" in listing.getMessage()


def test_every_key_of_the_class_files_is_known(reference_data, caplog):
    assert len(HONOURED) + len(NOT_NEEDED) == 119
    files = sorted((reference_data / "nevada/bayesloc").rglob("*.cfg"))
    assert [settings_for(read_config(file)).chains for file in files] == [4] * 8
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nMCMC: { n_chains = 0; };", "run.cfg, line 4: MCMC.n_chains cannot be 0"),
        ("MCMC: { n_chains = ; };", "run.cfg, line 3: not a valid"),
        ('Output: { level = "all"; };', "line 3: Output.level cannot be 'all'"),
        ("TravelTimeError: { Prior: { phase_shifts: { sd = [1., 2., 3.]; }; }; };", "has 3 values"),
        ("Origin: { Sampling: { sample_loc = false; }; };", "gives a value for events 101, 102"),
    ],
)
def test_faults_name_the_key_and_its_line(project, text, message):
    with pytest.raises(InputError, match=message):
        config = project.config(text, model=PHASES)
        settings_for(config)
        project_bulletin(config)


def test_lists_select_events_stations_and_phases(project):
    project.write("events", "ev_id", "102")
    project.write("stations", "S1", "S2", "S3", "S5")
    lists = 'event_id_file = "events"; station_id_file = "stations";'
    picks = project_bulletin(project.config(data=lists, model='phases = ["Sg"];')).picks
    kept = list(picks.event_id + picks.station + picks.phase)
    assert kept == ["102S1Sg", "102S2Sg", "102S3Sg", "102S5Sg"]


def test_an_empty_selection_is_refused(project):
    project.write("phases", "Pn")
    with pytest.raises(InputError, match="phase_id_file selects Pn, but the picks have Pg, Sg"):
        project_bulletin(project.config(data='phase_id_file = "phases";'))


def test_frozen_hypocentres_and_a_default_time_prior(project):
    project.write("start.dat", "ev_id lat lon depth time", "101 44 -110 0 1", "102 45 -111 0 2")
    project.write("known.dat", "h e a d e r r o", "102 0 0 -1 0 -1 1000.0 0.5")
    text = """Origin: { Prior: { file = "known.dat"; def_time_sd = 20.0; };
        Sampling: { sample_loc = false; Init: { file = "start.dat"; }; }; };"""
    events = project_bulletin(project.config(text)).events
    assert list(events.prior_latitude) == [44, 45]
    assert not events[["prior_depth_km", "prior_depth_sd_km", "prior_horizontal_sd_km"]].any(
        axis=None
    )
    assert list(events.prior_time_sd_s) == [20, 0.5]
    assert 0 <= events.prior_time_s[0] < 1


def test_tables_by_position_with_and_without_the_elevation_term(project):
    def time_s(more):
        config = project.config(model=f'phases = ["Pg"]; tt_files = ["crust.Sg"]; {more}')
        bulletin = project_bulletin(config)
        site = bulletin.stations[:1].assign(elevation_m=1000.0)
        model = project_model(config, bulletin)
        return travel_times(model, site, ["Pg"], site.latitude, site.longitude, 14.0)[0].item()

    assert time_s("apply_elev_corr = false;") == pytest.approx(4, abs=0.01)
    assert time_s("elev_corr_vel = 2.0;") == pytest.approx(4.5, abs=0.02)


def test_depth_is_bounded_only_if_every_event_has_a_shallow_phase(project):
    project.write("crust.Sg", "#", "2", "0 12", "2", "0 2", "#", "0", "63", "#", "3.4", "64")
    config = project.config()
    assert deepest_source_km(config, project_bulletin(config)) == 12
    project.write("picks.dat", *(f"103 S{n} Pg 5.{n}" for n in range(1, 6)), mode="a")
    assert deepest_source_km(config, project_bulletin(config)) == 30


def test_only_the_manual_level_obeys_the_switches(project):
    switches = "report_origins = true; analyze_tte_param = false;"
    summaries, reports = wanted_outputs(project.config(f"Output: {{ {switches} }};"))
    assert (summaries, reports) == ({"origins", "phases_freq", "atep_param"}, {"origins"})
    config = project.config(f'Output: {{ level = "origin"; {switches} }};')
    assert wanted_outputs(config) == ({"origins"}, set())
