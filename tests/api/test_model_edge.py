"""An event that lies below a 3-D grid is held at its bottom, and must be said to be."""

import numpy as np

import bayesloc
from bayesloc import geodesy
from bayesloc.traveltime import cache
from bayesloc.traveltime.grid import Grid
from bayesloc.traveltime.volume import VolumeModel
from tests.scenes import Scene, scatter


def test_an_event_below_the_grid_has_its_own_status(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(cache, "tables_folder", lambda: tmp_path / "tables")
    rng = np.random.default_rng(1)
    scene = Scene(scatter(rng, 10, 10), scatter(rng, 4, 3), [4, 5, 6, 13], noise_s=0.02)

    def east_and_north_km(latitude, longitude):
        return geodesy.to_chart(scene.chart, geodesy.normals_at(latitude, longitude))[::-1]

    grid = Grid((-12, -12, -1), (1, 1, 1), (25, 25, 12), east_and_north_km, (40, 20))
    model = VolumeModel(grid, {"P": np.full(grid.shape, 6.0), "S": np.full(grid.shape, 3.5)})
    config = {"seed": 1, "chains": 2, "draws": 60, "warmup_sweeps": 60}
    events = bayesloc.locate(scene.picks, scene.stations, model=model, config=config).events
    assert (events["status"] == "at_model_edge").tolist() == [False, False, False, True]
    assert 9 < events["depth_km"][3] <= 10
    assert "1 of 4 events have status at_model_edge" in caplog.text
