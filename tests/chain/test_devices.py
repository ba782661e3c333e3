"""On the meta device tensors have no values, so a step that reads one on the host, or mixes in a CPU tensor, fails."""

import copy
import dataclasses

import pandas as pd
import pytest
import torch

from hydroprob.commands.configuration import compose
from hydroprob.data import synthetic
from hydroprob.data.tensors import calendar, days_of
from hydroprob.postprocess.qrnn.folds import Draw
from hydroprob.postprocess.qrnn.task import FeatureTable
from hydroprob.training import fitting
from hydroprob.training.loop import LightningTrainer
from hydroprob.training.setup import training_setup

pytestmark = pytest.mark.xdist_group("devices")


def is_on_device(name):
    """The windows of the training end to end are chosen on the host."""
    return not name.startswith("_") and name != "fitted_windows"


def on_meta(value):
    if isinstance(value, torch.Tensor):
        return value.to("meta")
    if isinstance(value, dict):
        return type(value)({name: on_meta(each) for name, each in value.items()})
    if type(value) is list:
        return [on_meta(each) for each in value]
    if dataclasses.is_dataclass(value) or isinstance(value, FeatureTable | Draw):
        value = copy.copy(value)
        vars(value).update(on_meta(vars(value)))
    return value


@pytest.fixture(scope="module")
def tasks():
    found = {}

    class Collector(LightningTrainer):
        def __call__(self, task):
            task.loss(torch.Generator().manual_seed(0))  # the first step of an epoch also makes the windows' states
            found[task.name] = task

    torch.manual_seed(0)
    keys = ["hydrology=regional", "hydrology.hidden=8", "hydrology.joint_epochs=1", "postprocessor=qrnn", "leads=2"]
    config = compose("train", [*keys, "periods.train=[2000,2002]"])
    setup = training_setup(synthetic.river(years=3, basins=2), config, "observed", None, torch.device("cpu"))
    setup = fitting.fit_hydrology(setup, Collector())
    setup.chain.stages["postprocessing"].fit(fitting.held_out_data(setup, Collector()))
    return found


@pytest.mark.parametrize("name", ["regional HBV", "network", "whole chain"])
def test_a_training_step_stays_on_its_device(tasks, name):
    task = copy.deepcopy(tasks[name]).to("meta")
    vars(task).update({key: on_meta(value) for key, value in vars(task).items() if is_on_device(key)})
    task.loss(torch.Generator().manual_seed(0)).backward()
    assert {each.grad.device.type for each in task.parameters() if each.grad is not None} == {"meta"}


@pytest.mark.parametrize("part", ["month", "day_of_year"])
def test_the_calendar_on_the_device_is_that_of_pandas(part):
    time = pd.date_range("1890-01-01", "2110-01-01", freq="31h")
    found = calendar(torch.tensor(days_of(time.values)), part)
    assert found.tolist() == getattr(time, part).tolist()
