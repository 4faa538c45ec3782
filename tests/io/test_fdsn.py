import pandas as pd
import pytest
from obspy import UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Station

from bayesloc import InputError
from bayesloc.api.inputs import read_bulletin, read_stations
from bayesloc.io import registry
from tests.io import samples


def channel(code, location, elevation_m, depth_m, first, last=None, latitude=10):
    epoch = {"start_date": UTCDateTime(first, 1, 1), "end_date": UTCDateTime(last or 2599, 1, 1)}
    return Channel(code, location, latitude, 20, elevation_m, depth_m, **epoch)


@pytest.fixture(params=["object", "STATIONXML", "STATIONTXT"])
def stations(request, tmp_path):
    """Code A is in two networks. In one it moved, and has two boreholes described in two ways."""
    channels = [
        channel("BHZ", "", 500, 0, 1990, 2000, latitude=9),
        channel("HHZ", "00", 500, 0, 2000),
        channel("HHN", "00", 500, 0, 2000),
        channel("HHZ", "10", 300, 200, 2000),
        channel("LDO", "10", 500, 0, 2000),
        channel("HHZ", "20", 500, 900, 2000),
    ]
    other = Station("A", -5, 20, -3000, [channel("HHZ", "", -3000, 0, 1990, latitude=-5)])
    inventory = Inventory(
        [Network("XX", [Station("A", 10, 20, 500, channels)]), Network("YY", [other])]
    )
    if request.param == "object":
        return registry.from_object(inventory).stations
    inventory.write(str(tmp_path / "stations"), request.param)
    return registry.read(tmp_path / "stations").stations


@pytest.mark.parametrize(
    ("code", "year", "site"),
    [
        ("XX.A", 1995, (9, 500, 0)),
        ("XX.A", 2005, (10, 500, 0)),
        ("XX.A.10", 2005, (10, 500, 200)),
        ("XX.A.20", 2005, (10, 500, 900)),
        ("YY.A", 2005, (-5, -3000, 0)),
    ],
)
def test_picks_find_their_network_epoch_and_sensor(stations, code, year, site):
    picks = pd.DataFrame(
        {
            "event_id": "1",
            "station": [code, "YY.A", code, "YY.A"],
            "phase": ["P", "Pn", "S", "Sn"],
            "time": pd.date_range(f"{year}-06-01", periods=4, freq="s"),
        }
    )
    bulletin = read_bulletin(picks, stations)
    found = bulletin.stations.iloc[bulletin.picks.site[0]]
    assert (found.latitude, found.elevation_m, found.sensor_depth_m) == site


@pytest.mark.parametrize("name", ["fdsn-text", "stationxml"])
def test_a_bad_position_names_its_line(tmp_path, name):
    text = samples.STATION_FILES[name]
    line = text[: text.index("46.25")].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: latitude '146.25' is outside"):
        read_stations(samples.save(tmp_path, text.replace("46.25", "146.25")))
