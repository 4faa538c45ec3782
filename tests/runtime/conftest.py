import shutil
from dataclasses import replace

import pandas as pd
import pytest

import bayesloc
from bayesloc.io.tables.csv_output import write_csv
from bayesloc.simulate.regional import simulate_regional
from tests.runtime.networks import joined, network


def no_report(result, folder):
    """The report takes longer than these runs, and has its own tests."""


@pytest.fixture(scope="session")
def small():
    simulation = simulate_regional(seed=3, n_events=6, n_stations=10)
    # Rounded, so that the same numbers come back from a file.
    return replace(simulation, stations=simulation.stations.round(4))


@pytest.fixture(scope="session")
def config():
    return {"seed": 5, "chains": 2, "warmup_sweeps": 40, "draws": 60}


@pytest.fixture(scope="session")
def uninterrupted(small, config, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayesloc.api.result.add_report", no_report)
        out = tmp_path_factory.getbasetemp() / "uninterrupted"
        return bayesloc.locate(small.picks, small.stations, config=config, out=out)


@pytest.fixture(scope="session")
def two_networks():
    """Events a... and b..., whose labels differ, and one that cannot be located."""
    west, (picks, stations) = network("a", 11, 28), network("b", 10, 100)
    lonely = picks[:1].assign(event_id="lonely")
    return joined(west, (pd.concat([picks[picks["phase"] != "Pn"], lonely]), stations))


@pytest.fixture(scope="session")
def grouped(two_networks, config):
    return bayesloc.locate(*two_networks, config=config)


@pytest.fixture
def finished(uninterrupted, tmp_path_factory, tmp_path):
    """A copy of that run's folder."""
    return shutil.copytree(tmp_path_factory.getbasetemp() / "uninterrupted", tmp_path / "run")


@pytest.fixture
def files(small, config, tmp_path):
    """The arguments of a `locate` command that writes to `tmp_path / "run"`."""
    write_csv(small.picks, tmp_path / "picks.csv")
    write_csv(small.stations, tmp_path / "stations.csv")
    (tmp_path / "run.toml").write_text("".join(f"{k} = {v}\n" for k, v in config.items()))
    names = {"--stations": "stations.csv", "--config": "run.toml", "--out": "run"}
    options = [word for option, name in names.items() for word in (option, tmp_path / name)]
    return ["locate", tmp_path / "picks.csv", *options]


@pytest.fixture(autouse=True)
def quick_report(monkeypatch):
    monkeypatch.setattr("bayesloc.api.result.add_report", no_report)
