"""Every command that writes to a folder, on inputs so small that the files are most of the work."""

import shutil
import tarfile
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from bayesloc.api.fitting import fit
from bayesloc.api.locate import locate
from bayesloc.api.sampling import sample
from bayesloc.cli.app import main
from bayesloc.simulate.regional import simulate_regional
from tests.example_files import write_record
from tests.folders.contents import COMMANDS, results
from tests.io.llnl.conftest import Project

SHORT = {"chains": 1, "warmup_sweeps": 20, "draws": 8, "seed": 1}
# Work whose outcome depends only on these inputs, and is tested elsewhere.
_DONE_ONCE = (
    "bayesloc.api.regions.region",
    "bayesloc.api.new_events.locate_new",
    "bayesloc.api.residuals.residuals",
    "bayesloc.errors.variogram_fit.fit_variogram",
    "bayesloc.errors.experiment.picking_experiment",
    "bayesloc.api.error_models.fit_pick_errors",
)


def _once(function):
    answers = []

    def remembered(*arguments, **options):
        if not answers:
            answers.append(function(*arguments, **options))
        return answers[0]

    return remembered


def _write_inputs(folder):
    random = np.random.default_rng(0)
    project = Project(folder)
    project.write("run.toml", *(f"{key} = {value}" for key, value in SHORT.items()))
    project.write("velocity.csv", "depth_km,vp,vs", "0,6,3.5")
    delays = {"snr": random.uniform(3, 50, 100), "delay_s": random.gumbel(0.1, 0.05, 100)}
    pd.DataFrame(delays).to_csv(folder / "delays.csv", index=False)
    after = np.maximum(np.arange(1000) / 40 - 12.35, 0)
    write_record(after * np.sin(15 * after) * np.exp(-2 * after), str(folder / "shot.mseed"))
    write_record(random.normal(size=30_000), str(folder / "quiet.mseed"))
    with tarfile.open(folder / "class.tar", "w") as archive:
        archive.add(folder / "sites.dat", "Exercise/ROSES_DataSet/station.dat")
        archive.add(folder / "crust.Pg", "Exercise/ROSES_DataSet/tables/crust.Pg")
    return project


class Commands:
    """Gives the words of each command, and a folder as that command leaves it."""

    def __init__(self, inputs):
        self.inputs, self._project = inputs, _write_inputs(inputs)

    def words(self, name, out):
        at = self.inputs
        model = ("--model", at / "velocity.csv")
        bulletin = (at / "picks.dat", "--stations", at / "sites.dat", *model)
        records = ("--signal", at / "shot.mseed", "--onset", 12.35, "--noise", at / "quiet.mseed")
        match name:
            case "CONFIG.cfg":
                lengths = "MCMC: { n_iter = 20; n_chains = 1; };"
                return [self._project.configure(f'{lengths} Output: {{ dir = "{out}"; }};')]
            case "tables export":
                return ["tables", "export", "Pg", *model, "--out", out / "crust"]
            case "locate-new":
                words = ["locate-new", self.made("locate"), *bulletin, "--draws", 8]
            case "errors variogram":
                survey = self.made("simulate")
                words = ["errors", "variogram", survey / "picks.csv"]
                words += ["--stations", survey / "stations.csv", "--origins", survey / "truth.csv"]
            case _:
                words = {
                    "locate": ["locate", *bulletin, "--config", at / "run.toml"],
                    "fit": ["fit", *bulletin],
                    "fit --joint": ["fit", *bulletin, "--joint", "--misfit-grid", "101"],
                    "region": ["region", *bulletin, "--event", "101"],
                    "simulate": ["simulate", "regional", "--events", 12, "--stations", 16],
                    "demo": ["demo"],
                    "errors picks": ["errors", "picks", at / "delays.csv"],
                    "errors picks --signal": ["errors", "picks", *records, "--trials", 100],
                    "example": ["example", "nevada"],
                }[name]
        return [*words, "--out", out]

    def made(self, name):
        folder = self.inputs / "made" / name.replace(" ", "_")
        if not folder.exists():
            with pytest.raises(SystemExit, match=r"^0$"):
                main([str(word) for word in self.words(name, folder)])
        return folder

    def folder_of(self, name, copy):
        return shutil.copytree(self.made(name), copy)


@pytest.fixture(scope="session")
def commands(tmp_path_factory):
    return Commands(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="session")
def shortcuts(commands):
    """What stands in for slow work, by the dotted name of that work."""

    def original(name):
        module, _, member = name.rpartition(".")
        return getattr(import_module(module), member)

    def tiny_figure(*_):
        return Figure(figsize=(0.1, 0.1))

    small = simulate_regional(seed=1, n_events=3, n_stations=6)
    return {name: _once(original(name)) for name in _DONE_ONCE} | {
        "bayesloc.api.demo.simulate_regional": lambda seed: small,
        "bayesloc.api.demo.locate": _once(lambda *tables, **_: locate(*tables, config=SHORT)),
        "bayesloc.api.example._download": lambda *_: commands.inputs / "class.tar",
        "bayesloc.api.report.render_report": lambda _: "<!DOCTYPE html><title>bayesloc: </title>",
        "bayesloc.api.error_models.variogram_figure": tiny_figure,
        "bayesloc.api.error_models.pick_error_figure": tiny_figure,
        "bayesloc.report.region_figures.save_figure": lambda _, __, path, **___: (
            tiny_figure().savefig(path)
        ),
    }


@pytest.fixture(autouse=True)
def quick(shortcuts, monkeypatch):
    for name, shortcut in shortcuts.items():
        monkeypatch.setattr(name, shortcut)


@pytest.fixture
def written(commands):
    """The names that each command writes."""
    return {name: set(results(commands.made(name))) for name in COMMANDS}


@pytest.fixture
def canned(written, monkeypatch):
    """For a test that makes one run many times: it is solved once, and has no real posterior."""
    first = {}

    def sample_once(*arguments, out, token, **options):
        if not first:
            first["draws"] = sample(*arguments, out=out, token=token, **options)
            kept = out.glob("checkpoint/*.npz")
            first["files"] = {path.name: path.read_bytes() for path in kept}
        for name, data in first["files"].items():
            if not (out / "checkpoint" / name).exists():
                (out / "checkpoint" / name).write_bytes(data)
        first["draws"].run["checkpoint"] = token
        return first["draws"]

    monkeypatch.setattr("bayesloc.api.resume.sample", sample_once)
    monkeypatch.setattr("bayesloc.api.fitting.fit", _once(fit))
    monkeypatch.setattr(
        "bayesloc.io.folders.posterior_file.write_posterior",
        lambda _, path: path.write_text("draws"),
    )
