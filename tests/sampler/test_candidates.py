"""Which labels an arrival is offered."""

import pandas as pd

from bayesloc.api.inputs import read_bulletin
from bayesloc.sampler.model.setup import set_up
from bayesloc.settings import Settings
from bayesloc.traveltime.earth import EarthModel
from bayesloc.traveltime.query import travel_times
from tests.scenes import Scene

NEAR_KM = [(400, 0), (0, 500), (-450, -100), (100, -600)]
FAR_KM = [(4000, 500), (-3500, 2000), (500, -4500)]


def test_reflections_are_offered_near_the_source_only_by_name():
    scene = Scene(NEAR_KM + FAR_KM, [(0, 0)], 8.0, model=EarthModel("ak135"), phases=("P",))
    times_s = travel_times(scene.model, scene.stations, ["pP"], [40.0], [20.0], [8.0])[0][0, :, 0]
    named = scene.picks.assign(phase="pP", time=scene.truth["time"][0] + times_s).iloc[[0, 4]]
    bulletin = read_bulletin(pd.concat([scene.picks, named]), scene.stations)
    setup = set_up(bulletin, scene.model, Settings())
    rows = setup.rows[setup.phases["name"].to_numpy()[setup.rows["label"]] == "pP"]
    assert set(rows.loc[rows["primary"], "site"]) == {0, 4}
    assert set(rows.loc[~rows["primary"], "site"]) == {4, 5, 6}
