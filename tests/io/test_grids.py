import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from bayesloc import InputError, geodesy
from bayesloc.io.earth import netcdf_volume
from bayesloc.io.earth.grids import read_grid_model
from bayesloc.traveltime import cache, volume
from bayesloc.traveltime.query import travel_times
from benchmarks.traveltime_references import gradient_time

SPEED, GRADIENT = 4.5, 0.08
X, Y, Z = np.arange(-12, 12.1), np.arange(-10, 10.1), np.arange(-2, 12.1)
# East, north and depth in km: on a hill, in a borehole, and exactly on a node.
SENSORS = np.array([[-7.3, 4.4, -1.25], [8.6, -6.1, 1.7], [0, 2, 0]])
SOURCES = np.random.default_rng(0).uniform([-9, -8, -1], [9, 8, 9], (40, 3))
LAMBERT = (
    "LAMBERT RefEllipsoid WGS-84 LatOrig 61 LongOrig 179.95 FirstStdParal 60 SecondStdParal 62"
)
CONIC = pyproj.Proj(
    proj="lcc", lat_0=61, lon_0=179.95, lat_1=60, lat_2=62, ellps="WGS84", units="km"
)
ORIGIN_M = (4_000_000.0, 500_000.0)


@pytest.fixture(autouse=True)
def small_and_uncached(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "tables_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(netcdf_volume, "_NODES", 8000)


def in_degrees(x, y):
    return CONIC(x, y, inverse=True)[::-1]


def in_metres(x, y):
    return geodesy.from_local(1000 * y, 1000 * x)


def station_frame(place, sensors=SENSORS):
    latitude, longitude = place(*sensors.T[:2])
    frame = pd.DataFrame(
        {"station": list("ABCD")[: len(sensors)], "latitude": latitude, "longitude": longitude}
    )
    return frame.assign(elevation_m=1500.0, sensor_depth_m=1500 + 1000 * sensors[:, 2])


def exact(sources, sensor):
    sideways = np.hypot(*np.moveaxis(sources - sensor, -1, 0)[:2])
    return gradient_time(SPEED, GRADIENT, sources[..., 2], sensor[2], sideways)


def check(model, place, tolerance=0.004):
    time = travel_times(model, station_frame(place), ["P1"], *place(*SOURCES.T[:2]), SOURCES[:, 2])[
        0
    ]
    expected = np.transpose([exact(SOURCES, sensor) for sensor in SENSORS])
    np.testing.assert_allclose(time[:, :, 0], expected, atol=tolerance, rtol=0)


def write_netcdf(path, horizontal, depth=Z, **attributes):
    speed = (SPEED + GRADIENT * depth)[:, None, None] + np.zeros(
        [len(v) for v in horizontal.values()]
    )
    names = ("depth", *horizontal)
    data = {"Vp": (names, 1000 * speed, {"units": "m/s"}), "vs": (names, speed / 1.8)}
    dataset = xr.Dataset(data, {"depth": depth, **horizontal}, attributes)
    dataset.to_netcdf(path)
    return dataset


def write_grid(stem, values, kind, transform, station=None, first=(X[0], Y[0], Z[0]), order="<"):
    lines = [" ".join(map(str, [*values.shape, *first, 1, 1, 1, kind, "FLOAT"]))]
    lines += [station] * bool(station) + [f"TRANSFORM  {transform}"]
    stem.with_name(f"{stem.name}.hdr").write_text("\n".join(lines) + "\n")
    values.astype(f"{order}f4").tofile(stem.with_name(f"{stem.name}.buf"))


def write_time_grids(folder, transform):
    nodes = np.stack(np.meshgrid(X, Y, Z, indexing="ij"), axis=-1)
    for name, sensor, order in zip("ABC", SENSORS, "<<>", strict=True):
        line = " ".join(map(str, [name, *sensor]))
        write_grid(
            folder / f"m.P.{name}.time", exact(nodes, sensor), "TIME", transform, line, order=order
        )


def test_netcdf_in_degrees_across_the_date_line(tmp_path):
    longitude = (np.linspace(179.7, 180.2, 6) + 180) % 360 - 180
    horizontal = {"lat": np.linspace(61.1, 60.9, 5), "lon": longitude}
    write_netcdf(tmp_path / "m.nc", horizontal, depth=np.array([-2, 0, 1, 3, 7, 12.0]))
    check(read_grid_model(tmp_path / "m.nc", None), in_degrees)


def test_netcdf_in_a_named_projection(tmp_path):
    crs = "+proj=lcc +lat_0=61 +lon_0=179.95 +lat_1=60 +lat_2=62 +ellps=WGS84 +x_0=300000"
    horizontal = {"north_m": 1000 * Y, "east_m": 1000 * X + 3e5}
    write_netcdf(tmp_path / "m.nc", horizontal, crs=crs)
    check(read_grid_model(tmp_path / "m.nc", None), in_degrees)
    write_netcdf(tmp_path / "bare.nc", horizontal)
    with pytest.raises(InputError, match="crs attribute"):
        read_grid_model(tmp_path / "bare.nc", None)


def test_local_metres_topography_edges_and_the_cache(tmp_path, monkeypatch, caplog):
    data = write_netcdf(
        tmp_path / "m.nc", {"north_m": 1000 * Y + ORIGIN_M[0], "east_m": 1000 * X + ORIGIN_M[1]}
    )
    data.assign(elevation_m=(("east_m", "north_m"), 800 + 50 * X[:, None] + 0 * Y)).to_netcdf(
        tmp_path / "m.nc"
    )
    model = read_grid_model(tmp_path / "m.nc", ORIGIN_M)
    check(model, in_metres)
    monkeypatch.setattr(volume, "mean_slowness", None)
    check(read_grid_model(tmp_path / "m.nc", ORIGIN_M), in_metres)

    stations = station_frame(in_metres, np.vstack([SENSORS, [30, 0, 0]]))
    top, bottom = model.depth_range_km(stations)
    assert top <= -1.4 and bottom == pytest.approx(12)
    x, y, z = np.array([[4.5, 0, 5], [11.6, 0, 5], [12.2, 0, 5], [0, 0, 12.5], [5000, 0, 5]]).T
    assert model.surface_depth_km(stations, *in_metres(x, y))[0] == pytest.approx(-1.025)
    assert model.at_edge(*in_metres(x, y), z).tolist() == [False, True, True, True, True]
    time, distance = travel_times(model, stations, ["P"], *in_metres(x, y), z)
    assert np.isfinite(time[:, 0, 0]).tolist() == [True, True, False, False, False]
    assert np.isfinite(distance).all()
    assert np.isnan(time[:, 3]).all()
    assert "outside the grid: D" in caplog.text


def test_air_gives_the_ground_and_holes_are_refused(tmp_path):
    data = write_netcdf(tmp_path / "m.nc", {"north_m": 1000 * Y, "east_m": 1000 * X})
    data.where((data.depth >= 0) | (data.east_m < 0)).to_netcdf(tmp_path / "m.nc")
    model = read_grid_model(tmp_path / "m.nc", (0, 0))
    ground = model.surface_depth_km(
        station_frame(in_metres), *in_metres(np.array([-5, 5]), np.zeros(2))
    )
    np.testing.assert_allclose(ground, [-2, 0])
    data.where(data.depth != 5).to_netcdf(tmp_path / "m.nc")
    with pytest.raises(InputError, match="missing values below the ground"):
        read_grid_model(tmp_path / "m.nc", (0, 0))


@pytest.mark.parametrize(("kind", "power"), [("SLOW_LEN", -1), ("VELOCITY", 1), ("SLOW2", -2)])
def test_nonlinloc_velocities_fill_their_cells(tmp_path, kind, power):
    speed = SPEED + GRADIENT * (Z + 0.5) + np.zeros((len(X), len(Y), 1))
    write_grid(tmp_path / "m.P.mod", speed**power, kind, f"{LAMBERT} RotCW 0")
    check(read_grid_model(tmp_path / "m.P.mod.hdr", None), in_degrees, 0.008)


def test_nonlinloc_time_grids_rotated_and_in_either_byte_order(tmp_path, caplog):
    write_time_grids(tmp_path, f"{LAMBERT} RotCW 90")
    model = read_grid_model(tmp_path / "m", None)
    # North is turned 90° clockwise from the y axis, so it lies along x.
    check(model, lambda x, y: in_degrees(-y, x), 0.001)
    assert not caplog.text
    model.tables(station_frame(in_degrees, np.vstack([SENSORS, [0, 0, 0]])), ["P"])
    assert "no P time grid for D" in caplog.text
    assert "from where the station table does: A, B, C" in caplog.text


@pytest.mark.parametrize(
    ("transform", "tolerance"),
    [
        ("SDC LatOrig 61 LongOrig 179.95 RotCW 0", 0.012),
        ("SIMPLE LatOrig 61 LongOrig 179.95 RotCW 0", 0.012),
        ("AZIMUTHAL_EQUIDIST RefEllipsoid WGS-84 LatOrig 61 LongOrig 179.95 RotCW 0", 0.008),
        (
            "TRANS_MERC RefEllipsoid GRS-80 LatOrig 61 LongOrig 179.95 RotCW 0 UseFalseEasting 0",
            0.001,
        ),
    ],
)
def test_other_transforms_agree_near_their_origin(tmp_path, transform, tolerance):
    write_time_grids(tmp_path, transform)
    check(read_grid_model(tmp_path / "m.P.A.time.buf", None), in_degrees, tolerance)


def test_nonlinloc_sections(tmp_path):
    for name, sensor in zip("ABC", SENSORS, strict=True):
        section = gradient_time(SPEED, GRADIENT, Z, sensor[2], np.arange(31.0)[:, None])
        line = " ".join(map(str, [name, *sensor]))
        write_grid(
            tmp_path / f"m.P.{name}.time", section[None], "TIME2D", "NONE", line, (0, 0, Z[0])
        )
    check(read_grid_model(tmp_path / "m", None), in_degrees, 0.001)


def test_nonlinloc_water_is_replaced_by_the_rock_beneath(tmp_path):
    shape = (len(X), len(Y), len(Z))
    for wave, water, rock in (("P", 1.5, 6.0), ("S", 0.0, 3.5)):
        speeds = np.where(np.broadcast_to(Z < 2, shape), water, rock)
        write_grid(tmp_path / f"m.{wave}.mod", speeds, "VELOCITY", "NONE")
    model = read_grid_model(tmp_path / "m", (0, 0))
    stations = station_frame(in_metres)[:1].assign(elevation_m=-1500.0, sensor_depth_m=0.0)
    place = in_metres(*SENSORS[:1].T[:2])
    times = travel_times(model, stations, ["P1", "S1"], *place, 7.5)[0]
    assert times[0, 0] == pytest.approx([6 / 6.0, 6 / 3.5], abs=0.002)
    assert model.surface_depth_km(stations, *place) == pytest.approx(2)


def test_faulty_nonlinloc_grids_are_refused(tmp_path):
    write_time_grids(tmp_path, "NONE")
    with pytest.raises(InputError, match="east_m and north_m"):
        read_grid_model(tmp_path / "m", None)
    (tmp_path / "m.P.B.time.buf").write_bytes(b"1234")
    with pytest.raises(InputError, match=r"B\.time\.buf: .*too short"):
        check(read_grid_model(tmp_path / "m", (0, 0)), in_metres)
    (tmp_path / "m.P.B.time.hdr").write_text("3 3\n")
    with pytest.raises(InputError, match="line 1: expected 3 counts"):
        read_grid_model(tmp_path / "m", (0, 0))
    assert read_grid_model(tmp_path / "other", None) is None
