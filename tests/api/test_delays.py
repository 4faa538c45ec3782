"""`delays`: every format, every command, and which delay a pick takes."""

import numpy as np
import pandas as pd
import pytest

import bayesloc
from bayesloc.api.inputs import read_bulletin
from tests.scenes import HALF_SPACE, Scene, scatter

TEXTS = {
    "table": "station,phase,delay_s\ns0,P,0.25\ns0,S,-0.4\n",
    "corrections": "term,station,phase,event_id,mean,sd,unit\nphase_shift,,P,,9,1,s\n"
    "station_phase,s0,P,,0.25,0.1,s\nstation_phase,s0,S,,-0.4,0.1,s\n",
    "velest": "(a4,f7.4,a1,1x,f8.4,a1,1x,i5,1x,i1,1x,i3,1x,f5.2,2x,f5.2)\n"
    "s0  40.0000N  20.0000E   414 1   1  0.25  -0.40          70    46\n\n",
    "nonlinloc": "# a comment\nLOCGAU 0.2 0\nLOCDELAY s0 P 12 0.25 0.1\nLOCDELAY  s0  S 3 -0.4\n",
}


@pytest.fixture(scope="module")
def scene():
    """Its picks are late by `delays`, and have next to no noise."""
    rng = np.random.default_rng(1)
    scene = Scene(scatter(rng, 7, 25), scatter(rng, 4, 8), 7.0, noise_s=0.001)
    paths = scene.picks[["station", "phase"]].drop_duplicates()
    scene.delays = paths.assign(delay_s=rng.normal(0, 0.15, len(paths)))
    scene.picks["time"] += scene.picks.merge(scene.delays, "left")["delay_s"]
    return scene


def given(scene, delays, **changes):
    picks = scene.picks[:14].assign(**changes)
    return read_bulletin(picks, scene.stations, delays=delays).picks["given_delay_s"].tolist()


@pytest.mark.parametrize("name", TEXTS)
def test_each_format_gives_the_same_delays(scene, name, tmp_path, caplog):
    (tmp_path / "delays").write_text(TEXTS[name])
    assert given(scene, tmp_path / "delays") == [0.25, -0.4] + [0.0] * 12
    assert "no delay for 12 of 14 picks" in caplog.text


def test_a_pick_takes_the_most_specific_delay(scene):
    rows = [
        *[("s0", "Pn", 1), ("s0", "P", 2), ("s1", "", 3), ("s1", "S", 4), ("XX.s2", "Pg", 5)],
        *[("s3", "Pg", 6), ("s3", "Pn", 7), ("s4", "P", 8)],
    ]
    delays = pd.DataFrame(rows, columns=["station", "phase", "delay_s"])
    names = ["Pn", "Pg", "P", "Sg", "P", "S", "P", "ePn", "pP", "S", *"PSPS"]
    assert given(scene, delays, phase=names)[:10] == [1, 2, 3, 4, 5, 0, 0, 7, 0, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,phase,delay_s\ns0,P,soon\ns1,P,1\n", "line 2: delay_s 'soon' is not a number"),
        ("station,phase,delay_s\ns0,P,250\n", "outside -60 to 60"),
        ("station,phase,delay_s\ns0,P,1\ns0,P,2\n", "line 3: station 's0' already has another P"),
        ("station,phase,late\ns0,P,1\n", "no column for delay_s"),
        ("station,phase,delay_s\nelsewhere,P,1\n", "has no delay for any pick"),
        ("station,phase,delay_s\n", "holds no delays"),
        ("LOCDELAY s0 P 0.25\n", "line 1: .*a count and a delay"),
        ("(a4,f7.4,a1,1x,f8.4,a1,1x,i4)\ns0  40.0000N  20.0000E  414\n", "no field for a station"),
    ],
)
def test_bad_delays_are_refused(scene, text, message, tmp_path):
    (tmp_path / "delays").write_text(text)
    with pytest.raises(bayesloc.InputError, match=message):
        given(scene, tmp_path / "delays")


def test_fit_and_residuals_remove_them(scene):
    plain, delayed = scene.fit().events, scene.fit(delays=scene.delays)
    assert scene.errors_km(plain["latitude"], plain["longitude"]).min() > 0.2
    assert scene.errors_km(delayed.events["latitude"], delayed.events["longitude"]).max() < 0.02
    seconds = (delayed.picks["time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    assert seconds.to_numpy() == pytest.approx(scene.picks["time"].to_numpy(), abs=1e-5)
    known = {"origins": scene.truth, "model": HALF_SPACE, "delays": scene.delays}
    assert bayesloc.residuals(scene.picks, scene.stations, **known)["residual_s"].std() < 0.002


def test_the_corrections_of_a_joint_fit_serve_as_delays(scene, tmp_path):
    joint = scene.fit(joint=True)
    joint.save(tmp_path)
    again = scene.fit(delays=tmp_path / "corrections.csv").events
    assert again["latitude"].tolist() == pytest.approx(joint.events["latitude"], abs=5e-4)


def test_a_run_resumes_with_them_and_hands_them_to_new_events(scene, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesloc.api.report.render_report", lambda result: "")
    short = {"chains": 2, "warmup_sweeps": 60, "draws": 20, "threads": 1, "seed": 1}
    options = {"model": HALF_SPACE, "delays": scene.delays, "config": short, "out": tmp_path}
    bayesloc.locate(scene.picks, scene.stations, **options)
    run = bayesloc.resume(tmp_path, draws=100)
    assert run.picks["correction_s"].corr(run.picks["given_delay_s"]) > 0.95
    new = bayesloc.locate_new(run, scene.picks, scene.stations, draws=100, seed=1)
    plain = scene.fit().events
    limit_km = scene.errors_km(plain["latitude"], plain["longitude"]).mean() / 2
    for events in (run.events, new.events):
        assert scene.errors_km(events["latitude"], events["longitude"]).mean() < limit_km


def test_a_run_s_own_picks_can_be_located_again(scene, tmp_path):
    """Their column `given_delay_s` is a record, and is neither applied nor kept twice."""
    scene.fit(delays=scene.delays).save(tmp_path / "first")
    inputs = (tmp_path / "first" / "picks.csv", scene.stations)
    plain = bayesloc.fit(*inputs, model=HALF_SPACE).events
    assert plain["latitude"].tolist() == pytest.approx(scene.fit().events["latitude"], abs=1e-4)
    doubled = scene.delays.assign(delay_s=2 * scene.delays["delay_s"])
    again = bayesloc.fit(*inputs, model=HALF_SPACE, delays=doubled).picks
    expected_s = scene.picks.merge(doubled, "left")["delay_s"]
    assert again["given_delay_s"].tolist() == pytest.approx(expected_s)


def test_the_commands_take_the_option(command, tmp_path, scene):
    scene.picks.to_csv(tmp_path / "picks.csv", index=False)
    scene.stations.to_csv(tmp_path / "stations.csv", index=False)
    (tmp_path / "delays.csv").write_text("station,delay_s\nelsewhere,1\n")
    inputs = [tmp_path / "picks.csv", "--stations", tmp_path / "stations.csv"]
    for words in (["locate"], ["fit"], ["region", "--event", "e0"], ["errors", "variogram"]):
        options = ["--delays", tmp_path / "delays.csv", "--out", tmp_path / "out"]
        status, _, messages = command(*words, *inputs, *options)
        assert status == 2 and "has no delay for any pick" in messages
