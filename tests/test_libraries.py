"""One brief use of each library. `make check-lowest` runs this with their lowest releases.

It must stay short on a machine with an empty cache, so it compiles no solver.
"""

import pkgutil
from importlib import import_module

import numpy as np
import obspy
import pytest
from matplotlib.figure import Figure

import bayesloc
from bayesloc.api.progress import new_bar
from bayesloc.io.llnl.config import read_config, used_text
from tests.results.planted import gaussian_points, planted_result


def test_every_module_imports():
    names = [module.name for module in pkgutil.walk_packages(bayesloc.__path__, "bayesloc.")]
    modules = [import_module(name) for name in names if not name.endswith("__main__")]
    assert len(modules) > 200


def test_a_result_is_saved_replaced_opened_and_drawn(command, tmp_path):
    made = planted_result(gaussian_points(2, n_draws=100))
    made.save(tmp_path)
    made.save(tmp_path, overwrite=True)
    assert "plotly" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(obspy.read_events(tmp_path / "catalog.xml")) == 3
    assert command("convert", tmp_path / "catalog.xml", tmp_path / "back.csv")[0] == 0
    with bayesloc.load(tmp_path) as result:
        assert result.inference_data.posterior["depth_km"].shape[1:] == (100, 2)
        figure = Figure()
        assert bayesloc.plot.epicentres(result, ax=figure.subplots()).collections
        figure.savefig(tmp_path / "map.png")


def test_travel_times_are_tabulated_and_looked_up(command):
    status, table, _ = command("tables", "time", "PcP", "--degrees", 30)
    assert status == 0 and float(table.split()[5]) == pytest.approx(552.6, abs=0.5)


def test_a_configuration_is_read_and_written(tmp_path):
    text = (
        'Data: { arrival_file = "a"; station_file = "s"; }; TravelTimeModel: { tt_prefix = "t"; };'
    )
    (tmp_path / "run.cfg").write_text(text)
    assert "n_chains" in used_text(read_config(tmp_path / "run.cfg"))


def test_a_bar_is_drawn(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with new_bar(True) as bar:
        bar.add_task("Warming up", total=2)
    assert "Warming up" in capsys.readouterr().err


def test_tasks_run_on_a_cluster():
    from distributed import Client

    from bayesloc.runtime.cluster import task_map

    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    local |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    client = Client(processes=False, n_workers=1, set_as_default=False, **local)
    with client, task_map(client) as each:
        assert list(each(np.negative, [1, 2])) == [-1, -2]
