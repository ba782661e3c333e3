"""The shipped network alone, on tensors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from hydroprob import nn
from hydroprob.checkpoints.weights import Weights
from hydroprob.nn import time_scale
from hydroprob.nn.cases import DRIVERS, layout_of
from hydroprob.postprocess.pretrained.windows import Windows

WEATHER = ("precipitation", "temperature", "pet")


@pytest.fixture(scope="module")
def network():
    return Weights.load().network.requires_grad_(False)


def cases_of(steps_per_day, days=420):
    """Two synthetic rivers with a gap in the gauge's record, and random drivers."""
    generator, steps = torch.Generator().manual_seed(0), days * steps_per_day

    def wander():
        noise = torch.randn(2, steps + 4 * steps_per_day, generator=generator)
        return noise.unfold(1, 4 * steps_per_day, 1).mean(-1)[:, :steps] * steps_per_day**0.5

    simulated = wander().exp()
    flow = simulated * (0.3 * wander()).exp()
    observed = flow.clone()
    observed[0, 380 * steps_per_day : 392 * steps_per_day] = torch.nan
    drivers = torch.rand(2, steps, len(DRIVERS), generator=generator)
    climate = torch.tensor([1.1, -0.6, 8.5, 6, 0.1, 0, 0.35, 0.55, 2.1, 0.3]).expand(2, -1)
    windows = Windows(observed, flow, simulated, 0, 24 / steps_per_day, drivers, climate)
    return windows.cases(torch.tensor([340, 385, 400]) * steps_per_day + steps_per_day // 3, 3 * steps_per_day)


def without_drivers(cases, names):
    absent = torch.tensor([torch.nan if name in names else 0.0 for name in DRIVERS])
    return replace(cases, past=cases.past + absent, future=cases.future + absent)


ABSENT = {
    "nothing": lambda cases: cases,
    "temperature": lambda cases: without_drivers(cases, ["temperature"]),
    "stores": lambda cases: without_drivers(cases, set(DRIVERS) - set(WEATHER)),
    "weather": lambda cases: replace(cases, past=None, future=None, climate=None),
    "simulation": lambda cases: replace(cases, past=None, future=None, simulated=None),
    "model": lambda cases: replace(cases, past=None, future=None, simulated=None, has_model=False),
    "gauge": lambda cases: replace(cases, observed=cases.observed * torch.nan),
}


@pytest.mark.parametrize("steps_per_day", [1, 8, 96])
@pytest.mark.parametrize("absent", ABSENT)
def test_quantiles_are_ordered_and_read_only_their_own_history(network, absent, steps_per_day):
    cases = ABSENT[absent](cases_of(steps_per_day))
    roots = network(cases)
    assert roots.isfinite().all()
    assert (roots.diff() > 0).all()

    one, history = cases.select(slice(1, 2)), network.history_steps(cases.step_hours)
    age = one.issue[0] - torch.arange(len(cases.days))
    factor = torch.where((age < 0) | (age >= history), 3.0, 1.0)
    changed = {
        name: values * factor for name in ("observed", "simulated") if (values := getattr(one, name)) is not None
    }
    changed |= {} if one.past is None else {"past": one.past * factor[:, None]}
    for other in (replace(one, **changed), one.cropped(history)):
        torch.testing.assert_close(network(other), roots[:, 1:2], atol=2e-4, rtol=1e-4)


def test_weather_that_is_none_equals_weather_that_is_missing(network):
    cases = cases_of(1)
    torch.testing.assert_close(network(without_drivers(cases, DRIVERS)), network(ABSENT["weather"](cases)))


@pytest.mark.parametrize("part", ["body", "recurrent", "head"])
def test_every_part_shapes_the_daily_forecast(network, part):
    other, cases = Weights.load().network.requires_grad_(False), cases_of(1)
    for parameter in other.get_submodule(part).parameters():
        parameter.copy_(torch.randn_like(parameter) * parameter.std().nan_to_num(1))
    assert (other(cases) / network(cases) - 1).abs().mean() > 0.05


def test_the_time_scale_equals_that_of_pandas():
    cases = cases_of(1)
    river, model = cases.observed.sqrt(), cases.simulated.sqrt()
    found = time_scale.time_scale(river, model, cases.issue, layout_of(cases)._replace(longest_lead=4), 1)
    longest = time_scale.spans(1)[-1]
    moved, model_moved = (pd.Series(each[0].numpy()).diff(4)[401 - longest : 401] for each in (river, model))
    assert found.log_sizes[0, 2, 2, time_scale.SPANS - 1].exp() == pytest.approx(moved.abs().mean(), rel=2e-3)
    slope = np.linalg.lstsq(model_moved[moved.notna()].to_numpy()[:, None], moved.dropna().to_numpy())[0][0]
    assert found.slopes[0, 2, 2, 1] == pytest.approx(slope, rel=1e-3)


def test_the_pinball_loss_is_lowest_at_the_quantiles():
    flow, levels = torch.linspace(0, 4, 2001), torch.tensor([0.1, 0.5, 0.9])
    candidates = torch.linspace(0, 4, 41)
    for level in levels:
        losses = [nn.pinball_loss(each.sqrt().expand(2001, 1), flow, level[None]).mean() for each in candidates]
        assert candidates[torch.stack(losses).argmin()] == pytest.approx(4 * float(level))


@pytest.mark.parametrize("steps_per_day", [1, 8])
def test_no_lead_depends_on_those_after_it(network, steps_per_day):
    cases = cases_of(steps_per_day)
    roots = network(cases)
    for leads in (1, steps_per_day + 1, 2 * steps_per_day):
        fewer = replace(cases, lead=cases.lead[:leads], raw=cases.raw[:, :, :leads], future=cases.future[:, :, :leads])
        torch.testing.assert_close(network(fewer), roots[:, :, :leads], atol=1e-4, rtol=1e-4)
