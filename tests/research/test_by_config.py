"""A researcher's experiments as keys of `train`."""

import sys
from pathlib import Path

import lightning
import numpy as np
import pandas as pd
import pytest
import torch

import hydroprob
from hydroprob import InputError, cli, threads
from hydroprob.postprocess.pretrained.tuning import FineTune
from hydroprob.training.trainer_options import TrainerOptions
from tests.research.conftest import QUICK_HBV, TRAINING

MODULE = """
import torch

calls = []


class Gated(torch.nn.Module):
    def __init__(self, inputs, units, dropout=0.0):
        super().__init__()
        self.layer, self.dropout = torch.nn.Linear(inputs, 2 * units), torch.nn.Dropout(dropout)

    def forward(self, features):
        return self.dropout(torch.nn.functional.glu(self.layer(features)))


def root_pinball(roots, target, levels):
    calls.append(roots.requires_grad)
    errors = target[..., None].sqrt() - roots
    return (errors * (levels - (errors < 0).float())).mean(-1)
"""
GAUGE_ALONE = {"hydrology": "none", "leads": 2, "progress": False, "calibrate": False}
SHORT = {"postprocessor.network": {"epochs": 2, "steps_per_epoch": 2}}


def test_a_body_and_a_loss_from_outside_train_through_hydra_and_load(river, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "my_networks", raising=False)
    Path("my_networks.py").write_text(MODULE)
    river.to_netcdf("river.nc")
    keys = (
        "postprocessor=network postprocessor.body={_target_:my_networks.Gated,dropout:0.3} postprocessor.body_units=8"
    )
    keys += " postprocessor.loss=my_networks.root_pinball postprocessor.epochs=2 postprocessor.steps_per_epoch=15"
    keys += " hydrology.zones=1 hydrology.steps=5 calibration.steps=10 leads=2 periods.train=[2000,2002] progress=false"
    cli.run(["train", "data.path=river.nc", "out=run", *keys.split()])
    assert sum(sys.modules.pop("my_networks").calls) >= 60

    with pytest.raises(InputError, match=r"not imported.*my_networks\.Gated"):
        hydroprob.load("run")
    model = hydroprob.load("run", allow="my_networks")
    assert type(model._checkpoint.chain.postprocessor.tuned.network.body).__name__ == "Gated"
    hindcast, again = (model.hindcast(river, quantiles=[0.05, 0.5, 0.95]) for _ in range(2))
    assert hindcast.equals(again)  # The dropout is off.
    first = hindcast.isel(lead_time=0, basin=0)
    observed = river["discharge"].isel(basin=0).sel(time=first["valid_time"])
    error, raw_error = (abs(each - observed).mean() for each in (first["discharge_quantile"][:, 1], first["raw"]))
    assert error < raw_error


def test_the_validation_reads_no_day_that_the_fit_learns_from(river, monkeypatch):
    tasks, build = [], FineTune.__init__
    monkeypatch.setattr(FineTune, "__init__", lambda task, *args: (build(task, *args), tasks.append(task))[0])
    hydroprob.train(river, TRAINING, **GAUGE_ALONE, **SHORT)
    for task in tasks[:2]:
        fitted, held_out = task.fitted.flow.isfinite(), task.held_out.flow.isfinite()
        assert min(fitted.sum(), held_out.sum()) > 365
        assert not (fitted & held_out).any()


class Watching(lightning.Callback):
    def __init__(self):
        self.rates, self.monitored, self.was_mixed = [], set(), False

    def on_before_backward(self, trainer, *_):
        self.rates.append(trainer.optimizers[0].param_groups[0]["lr"])
        self.was_mixed = trainer.precision == "bf16-mixed"

    def on_train_end(self, trainer, _):
        self.monitored |= set(trainer.callback_metrics)


def test_lightnings_callbacks_loggers_and_precision_are_passed_in(river, tmp_path):
    logger = {"_target_": "lightning.pytorch.loggers.CSVLogger", "save_dir": str(tmp_path), "name": "csv"}
    trainer = {"callbacks": [seen := Watching()], "logger": logger, "precision": "bf16-mixed", "schedule": "constant"}
    keys = {"postprocessor.network": SHORT["postprocessor.network"] | {"learning_rate": 0.0005}}
    model = hydroprob.train(river, TRAINING, trainer=trainer, out=tmp_path / "run", **GAUGE_ALONE, **keys)
    assert seen.was_mixed
    assert set(seen.rates) == {0.0005}
    assert "loss/validation" in seen.monitored
    assert "network without fold 2/loss/validation" in pd.read_csv(tmp_path / "csv" / "version_0" / "metrics.csv")
    assert hydroprob.load(tmp_path / "run").forecast(river).equals(model.forecast(river))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"trainer.callbacks": ["pathlib.Path"]}, "no Callback of Lightning"),
        ({"trainer.precision": "16-mixed"}, "needs a GPU"),
        ({"trainer.schedule": "steps"}, "choose from linear"),
        ({"postprocessor": "network", "postprocessor.body": "gru"}, "choose from mlp, lstm"),
        ({"postprocessor": "network", "postprocessor.loss": "mse"}, "choose from pinball, crps"),
    ],
)
def test_a_wrong_choice_is_named(river, keys, message):
    with pytest.raises(InputError, match=message):
        hydroprob.train(river, TRAINING, device="cpu", **GAUGE_ALONE, **keys)


def test_the_schedules():
    rates = {name: TrainerOptions(name, warm_up=0.1).rate_factor for name in ("linear", "cosine")}
    assert [rates["linear"](step, 100) for step in (4, 20, 80)] == pytest.approx([0.5, 1, 0.3])
    assert rates["cosine"](50, 100) == pytest.approx(0.5)


def test_the_threads_follow_the_size_of_the_work():
    with threads.for_work(0, threads=4):
        for steps, wanted in ((3000, 2), (3 * threads.STEPS_PER_THREAD, 3), (10**9, 4)):
            with threads.for_work(steps):
                assert torch.get_num_threads() == wanted
            assert torch.get_num_threads() == 4


class Gradients(lightning.Callback):
    """Of the hydrology's parameters, in the training end to end."""

    def __init__(self):
        self.found = []

    def on_after_backward(self, _, learner):
        if learner.task.name == "whole chain":
            own = [each.grad.flatten() for each in learner.task.hydrology.parameters() if each.grad is not None]
            self.found.append(torch.cat(own))


HYDROLOGIES = {
    "hbv": QUICK_HBV["hydrology"],
    "hbv_benninga": {},
    "regional": {"zones": 2, "folds": 2, "hidden": 8, "epochs": 1, "steps_per_epoch": 3, "varying": ["beta"]},
    "lstm": {"hidden": 8, "epochs": 1, "steps_per_epoch": 3},
}


@pytest.mark.parametrize("name", HYDROLOGIES)
def test_every_hydrology_trains_end_to_end_with_finite_gradients_in_a_dry_river_with_gaps(rivers, name):
    record = rivers.isel(basin=[0, 1]).copy(deep=True)
    flow = record["discharge"]
    flow[0] = (flow[0] - flow[0].quantile(0.4).item()).clip(min=0)
    flow[:, 500:560], record["precipitation"][1, 700:730] = np.nan, np.nan
    keys = {f"hydrology.{key}": value for key, value in HYDROLOGIES[name].items()}
    keys |= {"hydrology.joint_epochs": 1, "hydrology.joint_steps_per_epoch": 6, "calibration.steps": 5} | SHORT
    keys = {key: each for key, each in keys.items() if name.startswith("hbv") or key != "calibration.steps"}
    trainer = {"callbacks": [gradients := Gradients()]}
    hydroprob.train(record, TRAINING, hydrology=name, leads=2, progress=False, trainer=trainer, calibrate=False, **keys)
    assert len(gradients.found) == 6
    assert all(each.isfinite().all() and each.any() for each in gradients.found)
