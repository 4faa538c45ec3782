import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesloc import InputError
from bayesloc.api.inputs import read_bulletin, read_model
from bayesloc.bulletin.origins import read_priors
from bayesloc.bulletin.picks import checked_picks
from bayesloc.bulletin.table import Table
from bayesloc.io.llnl.tables import HEADERS, read_table


def test_nevada_equals_its_csv_twin(reference_data):
    csv, native = reference_data / "nevada", reference_data / "nevada/bayesloc"
    twin = read_bulletin(
        *(csv / "picks.csv", csv / "stations.csv"),
        priors=csv / "priors_one_known.csv",
        start=csv / "truth.csv",
    )
    bulletin = read_bulletin(
        *(native / "arrival_74ev.dat", native / "station.dat"),
        priors=native / "origin_prior.dat",
        start=native / "origin_true.dat",
    )
    assert len(bulletin.picks) == 1589
    for name in ("events", "stations", "picks"):
        pd.testing.assert_frame_equal(getattr(bulletin, name), getattr(twin, name))


def test_a_negative_sd_is_no_prior_and_mlocs_title_is_passed_over(tmp_path):
    path = tmp_path / "cluster.bloc"
    path.write_text(f"Direct calibration\n{HEADERS['priors']}\n2019.1122.33 44 -110 0 3 -1 5.5 2")
    prior = read_priors(read_table(path, "priors"), None).loc["2019.1122.33"]
    assert (prior.latitude, prior.horizontal_sd_km, prior.time_sd_s) == (44, 0, 2)
    assert prior[["depth_km", "depth_sd_km"]].isna().all()


def test_a_damaged_first_row_is_not_taken_for_a_title(tmp_path):
    (tmp_path / "arrival.dat").write_text("a b c d\n1 A Pg oops\n1 B Pg 5.5\n")
    with pytest.raises(InputError, match="line 2: time 'oops'"):
        checked_picks(Table(read_table(tmp_path / "arrival.dat", "picks"), "picks"))


WORDS = st.text("aZ09._", min_size=1, max_size=14)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    st.lists(st.tuples(WORDS, WORDS, WORDS, st.integers(-(10**12), 2 * 10**12)), min_size=1),
    st.sampled_from(["ev.id sta.id phase time\n", "any four words here\n", ""]),
)
def test_round_trip_under_any_header_or_none(tmp_path_factory, rows, header):
    path = tmp_path_factory.getbasetemp() / "round_trip.dat"
    path.write_text(header + "".join(f" {e}  {s}\t{p} {ms / 1000:.3f}\n" for e, s, p, ms in rows))
    back = checked_picks(Table(read_table(path, "picks"), "picks"))
    back["time"] = back.time.astype("int64") // 10**6
    assert list(back.iloc[:, :4].itertuples(index=False, name=None)) == rows


def test_a_projects_files_and_table_prefix_serve_without_its_configuration(project):
    bulletin = read_bulletin(project.folder / "picks.dat", project.folder / "sites.dat")
    assert (len(bulletin.events), len(bulletin.stations), len(bulletin.picks)) == (2, 7, 28)
    assert read_model(f"{project.folder}/crust.", bulletin).phases == ("Pg", "Sg")
