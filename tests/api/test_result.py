import subprocess
import sys

import arviz as az
import matplotlib.pyplot as plt
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesloc
from bayesloc.results import summary
from bayesloc.sampler.chain import storage
from tests.results.planted import gaussian_points, mixed_result, planted_result

TABLES = ("events", "picks", "corrections", "stations", "starts")


@pytest.fixture(scope="module")
def result():
    return mixed_result()


@pytest.fixture
def folder(result, tmp_path):
    return result.save(tmp_path / "run")


def test_loading_gives_back_everything(result, folder):
    with bayesloc.load(folder) as loaded:
        for name in TABLES:
            pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name))
        pd.testing.assert_frame_equal(loaded.draws("1"), result.draws("1"))
        pd.testing.assert_frame_equal(loaded.labels("1"), result.labels("1"))
        assert loaded.run == result.run
        assert loaded.run["seed"] == 2**100
        assert loaded.run["versions"]["numpy"] == np.__version__
        assert "4 events" in repr(loaded)


def test_the_files_have_every_event_and_pick(result, folder):
    events = pd.read_csv(folder / "events.csv", dtype={"event_id": str})
    assert events["status"].tolist() == ["too_few_picks", "ok", "ok", "not_converged"]
    assert events["n_modes"].tolist() == [0, 1, 2, 1]
    assert events["n_picks"].tolist() == [0, 6, 6, 6]
    assert len(pd.read_csv(folder / "picks.csv")) == 22
    stations = pd.read_csv(folder / "stations.csv", index_col="station", keep_default_na=False)
    assert stations.loc["ELK", ["n_picks", "n_events", "outlier_share"]].tolist() == [6, 3, 0.5]
    assert stations.loc["KNB", "relabelled_share"] == pytest.approx(0.1, abs=0.01)
    assert [len(event.origins) for event in result.to_obspy()] == [0, 1, 1, 1]


def test_arviz_works_on_the_file_and_the_result(result, folder):
    for data in (az.from_netcdf(folder / "posterior.nc"), result.inference_data):
        summary = az.summary(data, round_to="none")
        assert summary.loc["depth_km[2]", "r_hat"] == pytest.approx(result.events["r_hat"][3])
        assert summary.loc["origin_time[0]", "mean"] == pytest.approx(-25, abs=0.1)
        assert "phase_shift[Pg]" in summary.index
        assert {"time", "station"} <= set(data.observed_data.data_vars)
        assert "lp" in data.sample_stats.data_vars and "reference_time" in data.constant_data
    az.plot_trace(az.from_netcdf(folder / "posterior.nc"), var_names=["latitude", "origin_time"])
    assert plt.gcf().axes
    plt.close("all")


def test_loading_and_saving_do_not_import_arviz(folder):
    code = (
        "import sys, bayesloc; bayesloc.load(sys.argv[1]).save(sys.argv[1], overwrite=True);"
        "assert 'arviz' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, folder], check=True)


def test_draws_stay_on_disk_until_asked_for(folder):
    with bayesloc.load(folder) as loaded:
        loaded.modes("1")
        assert not loaded.inference_data.posterior["latitude"].variable._in_memory


def test_results_are_replaced_only_on_request(result, folder):
    with pytest.raises(bayesloc.InputError, match="already holds results"):
        result.save(folder)
    with bayesloc.load(folder) as loaded:
        loaded.save(folder, overwrite=True)
        pd.testing.assert_frame_equal(loaded.draws("0"), result.draws("0"))


def test_a_failed_save_leaves_the_earlier_results(folder, monkeypatch):
    def fail(*arguments, **options):
        raise OSError("no space left")

    before = {file.name: file.read_bytes() for file in folder.iterdir()}
    monkeypatch.setattr("bayesloc.io.catalogues.quakeml_output.write_quakeml", fail)
    with pytest.raises(OSError, match="no space"):
        planted_result(gaussian_points(1)).save(folder, overwrite=True)
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == before


def test_unusable_files_are_named(folder, tmp_path):
    file = folder / "posterior.nc"
    (tmp_path / "cut.nc").write_bytes(file.read_bytes()[:5000])
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc")
    with netCDF4.Dataset(file, "a") as dataset:
        dataset.format_version = 99
    for path, cause in [
        (folder, "version 99"),
        (tmp_path, "has no posterior.nc"),
        (tmp_path / "absent", "no such file"),
        (tmp_path / "cut.nc", "damaged"),
        (tmp_path / "other.nc", "not written by bayesloc"),
    ]:
        with pytest.raises(bayesloc.InputError, match=cause):
            bayesloc.load(path)


def test_doubts_are_stated(caplog):
    mixed_result(run={"partial": True})
    assert "PARTIAL RESULT" in caplog.text
    assert "NOT CONVERGED: 1 of 3" in caplog.text and "  2: R-hat 1." in caplog.text
    caplog.clear()
    planted_result(gaussian_points(2))
    assert "CONVERGED" not in caplog.text and "PARTIAL" not in caplog.text


@pytest.mark.parametrize(("n_events", "n_draws"), [(0, 10), (2, 1), (1, 4)])
def test_next_to_nothing_is_still_a_result(tmp_path, n_events, n_draws):
    planted_result(gaussian_points(n_events, n_draws=n_draws)).save(tmp_path)
    with bayesloc.load(tmp_path) as loaded:
        assert loaded.events["status"].tolist() == ["too_few_picks"] + n_events * ["not_converged"]


@pytest.mark.parametrize("anchor", [(-17.0, 179.999), None], ids=["date line", "local"])
def test_threads_blocks_and_mapped_files_change_nothing(anchor, monkeypatch, tmp_path):
    points = gaussian_points(7, n_draws=50)
    plain = planted_result(points, anchor=anchor)
    monkeypatch.setattr(summary, "_DRAWS_AT_ONCE", 400)
    monkeypatch.setattr(storage, "MOST_BYTES_IN_MEMORY", 5000)
    results = [planted_result(points, anchor=anchor, threads=count) for count in (1, 2)]
    pd.testing.assert_frame_equal(results[0].events, results[1].events, check_exact=True)
    with bayesloc.load(results[1].save(tmp_path)) as loaded:
        pd.testing.assert_frame_equal(loaded.events, plain.events)
        assert loaded.inference_data.posterior.equals(plain.inference_data.posterior)
