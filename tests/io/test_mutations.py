"""A damaged file gives a table or an error that names it, and never a traceback.

BAYESLOC_MUTATIONS sets how many damaged copies of each sample are tried.
"""

import os
import random
import re
from contextlib import suppress

import numpy as np
import pytest

from bayesloc import InputError
from bayesloc.api import inputs
from bayesloc.api.convert import PICK_WRITERS, convert
from bayesloc.io import registry
from bayesloc.io.earth import locsat, nonlinloc_grids
from bayesloc.io.llnl.config import read_config
from tests.io import samples

COUNT = int(os.environ.get("BAYESLOC_MUTATIONS", 25))
WORDS = (
    *(b"", b" ", b"\t", b"\n", b",", b'"', b"#", b"-", b"*", b".", b":", b"\xff", "é".encode()),
    *(b"0", b"-1", b"60", b"9", b"-999", b"1678", b"1700", b"2261", b"9999", b"9" * 30),
    *(b"nan", b"inf", b"1e308", b"-1e18", b"1e-320", "²".encode(), "٣".encode(), b"P", b"x"),
)
TABLE = "n\n2\n0 10\n3\n0 1 2\n# 0\n1 P\n18 P\n33 P\n# 10\n2\n18.5\n-1\n"
GRID = "4 4 4 0 0 0 1 1 1 VELOCITY FLOAT\nTRANSFORM SIMPLE LatOrig 46 LongOrig -7 RotCW 0\n"
CONFIGURATION = (
    'Data: { arrival_file = "a"; station_file = "b"; };\nMCMC: { n_iter = 40; };\n'
    'TravelTimeModel: { tt_prefix = "ak135."; };\n'
)


def mutated(text, generator):
    data = text.encode()
    for _ in range(generator.choice((1, 1, 2, 4))):
        lines = data.splitlines(keepends=True) or [b""]
        row, at = generator.randrange(len(lines)), generator.randrange(len(data) + 1)
        word = generator.choice(WORDS)
        tokens = [found.span() for found in re.finditer(rb"[\d.]+|[A-Za-z_]+", data)] or [(0, 0)]
        first, last = generator.choice(tokens)
        data = generator.choice(
            [
                data[:at],
                data[:at] + word + data[at:],
                data[:at] + word + data[at + max(len(word), 1) :],
                data[:first] + word + data[last:],
                data[:first] + word.rjust(last - first) + data[last:],
                b"".join(lines[:row] + lines[row + 1 :]),
                b"".join([*lines[:row], generator.choice(lines), *lines[row:]]),
            ]
        )
    return data


def as_picks(path, format, generator):
    bulletin = inputs.read_bulletin(path, STATIONS, format=format)
    used = bulletin.picks[bulletin.picks.status == "used"]
    assert np.isfinite(used[["time_s", "weight"]]).all(axis=None) and (used.site >= 0).all()
    to = generator.choice(list(PICK_WRITERS))
    # What a format cannot hold is no fault of a line.
    with suppress(InputError):
        convert(path, path.with_name("out"), to=to, format=format, overwrite=True)


def as_stations(path, format, _):
    stations = inputs.read_bulletin(samples.PICKS, path, format=format).stations
    assert np.isfinite(stations.drop(columns="station")).all(axis=None)


def as_starts(path, format, _):
    events = inputs.read_bulletin(samples.PICKS, STATIONS, start=path, format=format).events
    assert not np.isinf(events.filter(like="start_")).any(axis=None)


def as_differential(path, format, _):
    picks = path.with_name("picks")
    picks.write_text(samples.PICK_FILES["hypodd"])
    pairs = inputs.read_bulletin(picks, STATIONS, differential=path, format=format).differential
    assert np.isfinite(pairs.dt_s[pairs.status == "used"]).all()


def as_model(path, *_):
    assert (inputs.read_model(path, BULLETIN).vp > 0).all()


def as_table(path, *_):
    for table in locsat._read_all({"P": path}, 1, -1.0).values():
        assert table.values.shape == (len(table.depths_km), len(table.distances_deg))


def as_grid(path, *_):
    header = path.rename(path.with_name("db.P.mod.hdr"))
    np.full(64, 5, "f4").tofile(header.with_suffix(".buf"))
    nonlinloc_grids.read_grids(header, None)


STATIONS = samples.STATIONS
STATIONS = STATIONS.reindex([0, 1, 2] * 2).reset_index(drop=True)
STATIONS.loc[3:, "station"] = "XX_" + STATIONS.station[3:] + "_--"
BULLETIN = inputs.read_bulletin(samples.PICKS, STATIONS)
CASES = {
    f"{use.__name__}-{name}": (use, name, text)
    for use, files in {
        as_picks: samples.PICK_FILES,
        as_stations: samples.STATION_FILES,
        as_starts: samples.START_FILES,
        as_differential: samples.DIFFERENTIAL_FILES,
        as_model: samples.MODEL_FILES,
        as_table: {"locsat": TABLE},
        as_grid: {"header": GRID},
    }.items()
    for name, text in files.items()
} | {"configuration": (lambda path, *_: read_config(path), "", CONFIGURATION)}
HOLD_PICKS_TOO = ("as_stations-isf", "as_stations-seiscomp")
# Faults of a whole file, which have no line.
WHOLE = re.compile(
    "not recognized|is empty|holds|not grouped|none of|no pair|has a position|needs arrival|root <|"
    "expected XML|is required|look like|look rounded|too few defined|transform|too short|"
    "but the stations give|not a valid LLNL|1-D model|cannot be"
)


def test_every_format_has_a_sample():
    assert set(registry.FORMATS) <= {name for _, name, _ in CASES.values()}


@pytest.mark.parametrize("case", CASES)
def test_damage_is_read_or_named(tmp_path, case):
    use, name, text = CASES[case]
    use(samples.save(tmp_path, text), None, random.Random(0))
    can_be_named = name in registry.FORMATS and use is not as_model and case not in HOLD_PICKS_TOO
    for seed in range(COUNT):
        generator = random.Random(f"{case} {seed}")
        data = mutated(text, generator)
        try:
            use(
                samples.save(tmp_path, data), name if can_be_named and seed % 2 else None, generator
            )
        except InputError as error:
            message = str(error)
            assert str(tmp_path) in message, data
            assert re.search(r"line \d", message) or WHOLE.search(message), (message, data)
        except Exception as error:
            error.add_note(f"seed {seed}: {data!r}")
            raise
