"""The manual's examples run, its commands parse, and its links and settings exist."""

import re
import shlex
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer
from pydantic import BaseModel

import bayesloc
from bayesloc.cli.app import build_app
from bayesloc.io.csv_output import write_csv
from bayesloc.settings import Settings, read_settings
from bayesloc.simulate.regional import simulate_regional

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHORT = {"chains": 2, "draws": 60, "warmup_sweeps": 60}


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [text for kind, text in found if re.fullmatch(language, kind)]


def commands(page):
    for block in blocks(page, "sh|"):
        for line in re.sub(r"\s*\\\n\s*", " ", block).splitlines():
            if line.startswith("bayesloc ") and not re.search(r"\.cfg|\[", line):
                # Some pages explain a command after a wide gap.
                yield shlex.split(re.sub(r"(?<=\S) {3,}(?!-).*", "", line), comments=True)[1:]


@pytest.fixture(scope="module")
def simulation():
    return simulate_regional(seed=2, n_events=12, n_stations=20)


@pytest.fixture
def workspace(simulation, tmp_path, monkeypatch):
    """A folder with the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    write_csv(simulation.picks, "picks.csv")
    write_csv(simulation.stations, "stations.csv")
    write_csv(simulation.truth, "known.csv")
    write_csv(simulation.picks[simulation.picks["event_id"] == "ev01"], "today.csv")


@pytest.fixture(scope="module")
def finished(simulation):
    tables = (simulation.picks, simulation.stations)
    return bayesloc.locate(*tables, start=bayesloc.fit(*tables).events, config=SHORT, seed=1)


def runnable(page):
    # The example for a batch system needs one.
    return [block for block in blocks(page, "python") if "dask_jobqueue" not in block]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if runnable(page)], ids=lambda page: page.name
)
def test_python_examples_run(page, workspace, finished, monkeypatch):
    locate = bayesloc.locate

    def shortened(*arguments, config=None, **options):
        return locate(*arguments, config=SHORT | (config or {}), **options)

    monkeypatch.setattr(bayesloc, "locate", shortened)
    if page.name == "new-events.md":
        finished.save("run1")
    names = {"bayesloc": bayesloc, "result": finished}
    for block in runnable(page):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert len(names["result"].events) > 0


def test_quakeml_is_relocated_by_the_readme_command(workspace, command):
    assert command("convert", "picks.csv", "events.xml")[0] == 0
    arguments = next(words for words in commands(PAGES[0]) if "events.xml" in words)
    assert command(*arguments, "--draws", 50, "--chains", 2)[0] == 0
    assert Path("run2/catalog.xml").read_text().count("<origin ") == 12


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_lead_somewhere(page):
    for words in commands(page):
        target = typer.main.get_command(build_app())
        while hasattr(target, "commands"):
            target = target.commands[words.pop(0)]
        assert target.make_context("bayesloc", words).params
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link


def test_the_model_page_lists_every_setting():
    page = ROOT / "docs" / "model.md"
    assert read_settings(tomllib.loads(blocks(page, "toml")[0])).corrections.correlated_terms
    for name, value in Settings():
        for key in dict(value) if isinstance(value, BaseModel) else [name]:
            assert f"`{key}`" in page.read_text(), key
