import json

import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr
from matplotlib.path import Path

from tests.scenes import Scene, scatter

NETWORK = scatter(np.random.default_rng(1), 8, 20)


@pytest.fixture
def scene():
    return Scene(NETWORK, [[2, 3], [-1, 0], [0, 4]], 8)


def inputs(scene, folder):
    scene.picks.to_csv(folder / "picks.csv", index=False)
    scene.stations.to_csv(folder / "stations.csv", index=False)
    (folder / "velocity.csv").write_text("depth_km,vp,vs\n0,6,3.5\n")
    files = ("--stations", folder / "stations.csv", "--model", folder / "velocity.csv")
    return folder / "picks.csv", *files, "--out", folder / "out"


def test_fit_writes_its_folder_and_replaces_it_only_when_told(command, scene, tmp_path):
    arguments, out = inputs(scene, tmp_path), tmp_path / "out"
    site = "latitude={},longitude={}".format(*scene.truth.loc[0, ["latitude", "longitude"]])
    extras = ("--joint", "--site", site, "--misfit-grid", "e1")
    status, _, messages = command("fit", *arguments, *extras)
    assert status == 0
    assert "centroid is held" in messages
    events = pd.read_csv(out / "events.csv")
    assert scene.errors_km(events["latitude"], events["longitude"]).max() < 0.5
    assert (events["colocation_index"] > 1).tolist() == [True, False, False]
    assert len(pd.read_csv(out / "picks.csv")) == 48
    assert len(pd.read_csv(out / "corrections.csv")) == 16
    origin = obspy.read_events(out / "catalog.xml")[2].preferred_origin()
    assert origin.latitude == pytest.approx(events["latitude"][2])
    assert xr.load_dataset(out / "misfit.nc")["map"].min() == pytest.approx(0, abs=0.01)
    assert (out / "misfit.png").read_bytes().startswith(b"\x89PNG")

    assert command("fit", *arguments)[0] == 2
    assert command("fit", *arguments, "--overwrite", "--fix-depth", 7)[0] == 0
    assert set(pd.read_csv(out / "events.csv")["depth_km"]) == {7}
    assert not (out / "corrections.csv").exists()
    assert not (out / "misfit.nc").exists()


def test_region_writes_json_geojson_and_a_figure(command, scene, tmp_path):
    assert command("region", *inputs(scene, tmp_path), "--event", "e1")[0] == 0
    region = json.loads((tmp_path / "out/region.json").read_text())
    assert region["critical_tau"] == pytest.approx({"0.9": 2.30, "0.95": 3.0}, abs=0.05)
    features = json.loads((tmp_path / "out/region.geojson").read_text())["features"]
    ((ring,),) = features[0]["geometry"]["coordinates"]
    assert ring[0] == ring[-1]
    assert Path(ring).contains_point(features[-1]["geometry"]["coordinates"])
    north, east = scene.offsets_km(*np.transpose(ring)[::-1])
    anticlockwise_km2 = (east[:-1] @ north[1:] - east[1:] @ north[:-1]) / 2
    assert anticlockwise_km2 == pytest.approx(region["area_km2"]["0.95"], rel=1e-3)
    assert (tmp_path / "out/region.png").read_bytes().startswith(b"\x89PNG")


def test_local_metres_stay_local(command, tmp_path):
    scene = Scene(NETWORK / 50, [[0.05, 0.1]], 0.2, place=(0, 0), noise_s=0.0005)
    scene.stations = scene.stations[["station"]].assign(
        north_m=7e6 + NETWORK[:, 0] * 20 * 0.9944, east_m=5e5 + NETWORK[:, 1] * 20 * 1.0011
    )
    arguments = inputs(scene, tmp_path)
    assert command("region", *arguments, "--event", "e0", "--of", "hypocentre")[0] == 0
    region = json.loads((tmp_path / "out/region.json").read_text())
    assert np.mean(region["contours"]["0.9"][0][0], axis=0) == pytest.approx(
        [500100, 7000050], abs=4
    )
    assert not (tmp_path / "out/region.geojson").exists()
    assert (
        command("fit", *arguments, "--overwrite", "--site", "north_m=7000050,east_m=500100")[0] == 0
    )
    assert pd.read_csv(tmp_path / "out/events.csv")["colocation_index"][0] > 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("region", "--event", "nope"), "there is no event 'nope'"),
        (("region", "--event", "e0", "--method", "guess"), "method must be one of"),
        (("fit", "--site", "37,-116"), "--site takes"),
        (("fit", "--site", "latitude=37"), "longitude"),
        (("fit", "--site", "time=noon"), "noon"),
        (("fit", "--variogram", "missing.json"), "missing.json"),
        (("fit", "--volume"), "--misfit-grid"),
    ],
)
def test_bad_input_exits_with_status_two(command, scene, tmp_path, arguments, message):
    status, _, messages = command(arguments[0], *inputs(scene, tmp_path), *arguments[1:])
    assert status == 2
    assert message in messages
