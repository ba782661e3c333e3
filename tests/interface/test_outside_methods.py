"""Methods in a user's own module."""

import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import xarray as xr

import hydroprob
from hydroprob import InputError, budgets, cli, registry
from hydroprob.commands.configuration import compose
from hydroprob.distributions import Ensemble

MODULE = """
import torch

import hydroprob
from hydroprob.distributions import Ensemble


class Ratio(hydroprob.PostProcessor):
    def __init__(self, width=0.1):
        super().__init__()
        self.width = width
        self.declare("ratio")

    def fit(self, cases, trainer):
        self.ratio = (cases.target / cases.raw.mean(-1)).nanmedian()

    def forward(self, cases):
        spread = cases.raw.new_tensor([1 - self.width, 1, 1 + self.width])
        return Ensemble(cases.raw.mean(-1, keepdim=True) * self.ratio * spread)
"""
EXTERNAL = {"hydrology": "external", "leads": 2, "calibrate": False, "progress": False}
ONE_HBV = {"area_km2": 500, "latitude": 48, "hydrology": {"zones": 1, "folds": 1}, "postprocessor": "none", "leads": 2}


@pytest.fixture
def module(here):
    Path("my_methods.py").write_text(MODULE)
    yield
    sys.modules.pop("my_methods", None)


@pytest.fixture
def package(module, here, monkeypatch):
    """The module as pip would have installed it, with an entry point."""
    (info := here / "my_methods-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-methods\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hydroprob.postprocessor]\nratio = my_methods:Ratio\n")
    monkeypatch.syspath_prepend(here)
    registry.registered.cache_clear()
    yield
    registry.registered.cache_clear()


def test_a_post_processor_is_trained_saved_and_loaded_only_if_allowed(module, external, frame):
    cli.run(["train", *external, "postprocessor._target_=my_methods.Ratio", "postprocessor.width=0.5", "out=run"])
    del sys.modules["my_methods"]
    with pytest.raises(InputError, match=r"model\.ckpt: .* not imported.*allow=my_methods\.Ratio,"):
        hydroprob.load("run")
    with pytest.raises(InputError, match="not imported"):
        cli.run(["train", "data.path=river.csv", "checkpoint=run", "out=tuned"])
    assert "my_methods" not in sys.modules

    hindcast = hydroprob.load("run", allow="my_methods").hindcast(frame, traces=3).dropna("issue_time")
    factors = (hindcast["discharge"] / hindcast["raw"].squeeze("raw_member")).mean(["basin", "issue_time", "lead_time"])
    np.testing.assert_allclose(factors, np.exp(-0.2) * np.array([0.5, 1, 1.5]), rtol=0.03)
    cli.run(["forecast", "data.path=river.csv", "checkpoint=run", "allow=[my_methods.Ratio]", "out=today"])
    assert Path("today/forecast.nc").is_file()


def test_a_registered_method_goes_by_its_name_and_needs_no_permission(package, external, frame, capsys):
    cli.run(["train", *external, "postprocessor=ratio", "+postprocessor.width=0.2", "out=run"])
    in_python = hydroprob.train("river.csv", postprocessor="ratio", **{"postprocessor.width": 0.2}, **EXTERNAL)
    xr.testing.assert_equal(hydroprob.load("run").hindcast(frame), in_python.hindcast(frame))
    assert compose("train", ["config=run"])["postprocessor"] == {"_target_": "my_methods.Ratio", "width": 0.2}
    cli.run(["train", "postprocessor=ratio", "--help"])
    assert "width: 0.1" in capsys.readouterr().out


def test_a_class_competes_in_compare(frame):
    class Halved(hydroprob.PostProcessor):
        def fit(self, cases, trainer):
            pass

        def forward(self, cases):
            return Ensemble(cases.raw / 2)

    keys = {"hydrology": "external", "leads": 1, "folds": 2, "verification": {"detail": [], "resamples": 0}}
    assert hydroprob.compare(frame, postprocessors=[Halved, "qr"], **keys).methods == ["qr", "Halved"]


class Middle(hydroprob.Search):
    def __call__(self, problem, generator):
        return torch.full((problem.shape[0], 1, problem.shape[-1]), 0.5)


class Emptying(hydroprob.Updater):
    """It overrides nothing but `forward`."""

    def forward(self, model, forcing, parameters, simulation, observed, issue, days, basin):
        return torch.zeros_like(simulation.state_after(issue))


class Drought(hydroprob.Preprocessor):
    def fit(self, forecast, observed, valid_days):
        pass

    def forward(self, forecast, valid_days, basin):
        return forecast * forecast.new_tensor([0, 1])


def test_a_search_an_updater_and_a_pre_processor_take_effect(frame, tmp_path):
    methods = {"calibration": Middle, "updating": Emptying, "preprocessor": Drought}
    hydroprob.train(frame, ["2000", "2001-06"], **ONE_HBV, **methods).save(tmp_path / "own.ckpt")
    model = hydroprob.load(tmp_path / "own.ckpt", allow=methods.values())
    np.testing.assert_allclose(model.parameters.squeeze(), hydroprob.hbv.HBV().from_unit(torch.full((17,), 0.5)), 1e-5)

    dry = frame.copy()
    dry.loc["2001-09-02":, "precipitation (mm/d)"] = 0
    assert model.forecast(dry, "observed", "2001-09-01")["raw"].max() < 1e-3  # of empty stores and no rain
    storm = dry.loc["2001-09-02":"2001-09-03"].reset_index().iloc[:, :3]
    storm = storm.assign(**{"issue_time": "2001-09-01", "precipitation (mm/d)": [200, 150]})
    assert model.forecast(dry, storm, "2001-09-01")["raw"].max() < 1e-3


@pytest.mark.parametrize(("updating", "expected"), [("none", 0), (Emptying, 1)])
def test_an_updaters_inputs_are_made_once_for_all_issue_times(frame, monkeypatch, updating, expected):
    model = hydroprob.train(frame, ["2000", "2001-06"], **ONE_HBV, calibration=Middle, updating=updating)._checkpoint
    series, hydrology = model.series(model.matched(hydroprob.read_record(frame)), 0), model.chain.hydrology
    made, make = [], hydrology._updater_inputs
    monkeypatch.setattr(hydrology, "_updater_inputs", lambda run: made.append(run) or make(run))
    monkeypatch.setattr(budgets, "LEAD_VALUES", 1)  # a chunk for each issue time
    cases = hydrology.cases(hydrology.run(series), hydrology.lead_forcing(series, "climatology", slice(600, 605), 2))
    assert (cases.raw.shape[1], len(made)) == (5, expected)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("nowhere.Method", "cannot be imported.*nowhere.py"),
        ("json.Nothing", "there is no class"),
        (Middle, "is no PostProcessor.*subclass hydroprob.PostProcessor"),
        (hydroprob.PostProcessor, "lacks fit and forward"),
    ],
)
def test_what_is_no_method_is_explained(frame, method, message):
    with pytest.raises(InputError, match=message):
        hydroprob.train(frame, postprocessor=method, **EXTERNAL)
