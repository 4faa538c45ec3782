import json
import re

import pytest

import bayesloc
from bayesloc.simulate.regional import simulate_regional
from tests.results.planted import mixed_result


def test_the_report_of_locate_is_written_again(command, tmp_path):
    report = mixed_result().save(tmp_path) / "report.html"
    first = report.read_bytes()
    report.unlink()
    status, _, messages = command("report", tmp_path)
    assert status == 0 and str(report) in messages
    assert report.read_bytes() == first


def test_the_report_of_fit_is_made_from_its_tables(command, tmp_path):
    simulation = simulate_regional(seed=1, n_events=6, n_stations=12)
    (ground := tmp_path / "ground.xyz").write_text("20 30 0\n40 30 90\n20 50 0\n40 50 90\n")
    start = simulation.truth[1:].assign(depth_km=[None, 1, 2, 3, 4])
    fit = bayesloc.fit(simulation.picks, simulation.stations, start=start, topography=ground)
    report = fit.save(tmp_path) / "report.html"

    def verdict():
        text = report.read_text(encoding="utf-8")
        return text[text.index("<header") : text.index("<noscript")]

    first = verdict()
    report.unlink()
    assert command("report", tmp_path)[0] == 0
    assert verdict() == first and "6 of 6 events located" in first
    data = json.loads(re.search(r'application/json">(.*?)</script>', report.read_text("utf-8"))[1])
    assert data["starts"]["depth_km"] == [None, None, 1, 2, 3, 4]
    assert data["starts"]["y"][1:] == pytest.approx(start["latitude"].tolist())
    assert data["map"]["reliefs"][0]["z"][80][80] == pytest.approx(36, abs=1)


def test_other_folders_are_refused(command, tmp_path):
    status, _, messages = command("report", tmp_path)
    assert status == 2 and "has no events.csv" in messages
    (tmp_path / "events.csv").write_text("name,size\na,1\n")
    status, _, messages = command("report", tmp_path)
    assert status == 2 and "no column event_id" in messages


def test_a_fault_in_the_report_does_not_cost_the_results(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("bayesloc.api.report.render_report", lambda result: 1 / 0)
    mixed_result().save(tmp_path)
    assert "report.html could not be written" in caplog.text
    assert (tmp_path / "events.csv").exists() and not (tmp_path / "report.html").exists()
