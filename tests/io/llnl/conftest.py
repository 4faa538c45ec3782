import numpy as np
import pytest

from bayesloc import geodesy
from bayesloc.io.earth.locsat import write_table
from bayesloc.io.llnl.config import read_config
from bayesloc.traveltime.tabulated import NodeTable

SPEEDS_KM_S = {"Pg": 6.0, "Sg": 3.5}
SITES = {f"S{n}": (44 + 0.5 * np.cos(n), -110 + 0.1 * n * np.sin(n)) for n in range(1, 8)}
ORIGINS = {"101": (44.1, -110.1, 8.0, -500.25), "102": (43.9, -109.9, 5.0, 1000.5)}


class Project:
    """A small LLNL project in a uniform crust, whose true origins are known."""

    origins = ORIGINS

    def __init__(self, folder):
        self.folder = folder
        depths, distances = np.arange(0.0, 31, 2), np.arange(0, 2.01, 0.02)
        for phase, speed in SPEEDS_KM_S.items():
            times = np.hypot(depths[:, None], distances * geodesy.KM_PER_DEGREE) / speed
            write_table(folder / f"crust.{phase}", phase, NodeTable(depths, distances, times))
        rows = [f"{code} {north} {east} 0.0" for code, (north, east) in SITES.items()]
        self.write("sites.dat", "sta_id lat lon elev", *rows)
        random, rows = np.random.default_rng(1), []
        for event, (north, east, depth, time) in ORIGINS.items():
            for code, site in SITES.items():
                across = geodesy.distance_km(
                    geodesy.normals_at(north, east), geodesy.normals_at(*site)
                )
                for phase, speed in SPEEDS_KM_S.items():
                    arrival = time + np.hypot(across, depth) / speed + random.normal(0, 0.03)
                    rows.append(f"{event} {code} {phase} {arrival:.3f}")
        self.write("picks.dat", "ev_id sta_id phase time", *rows)

    def write(self, name, *lines, mode="w"):
        with (self.folder / name).open(mode) as file:
            file.writelines(f"{line}\n" for line in lines)

    def configure(self, more="", data="", model=""):
        self.write(
            "run.cfg",
            f'Data: {{ arrival_file = "picks.dat"; station_file = "sites.dat"; {data} }};',
            f'TravelTimeModel: {{ tt_prefix = "crust."; {model} }};',
            more,
        )
        return self.folder / "run.cfg"

    def config(self, *parts, **groups):
        return read_config(self.configure(*parts, **groups))


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)
