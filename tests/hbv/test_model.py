import math

import numpy as np
import pandas as pd
import pyet
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from hydroprob import InputError
from hydroprob.hbv import HBV, hamon

VARIANTS = ["routed", "benninga"]
THESIS = [122, 2.65, 1.0, 0.267, 0.232, 0.0782, 2.18, 0.875, 0.129, 7, 1.75, 0.879, 0.222, 0]


def weather(*shape, step_hours=24, dtype=torch.float64):
    rain = (torch.rand(shape) < 0.4) * torch.rand(shape) * 30
    values = torch.stack([rain, 4 + 6 * torch.randn(shape), 4 * torch.rand(shape)], -1)
    return (values * torch.tensor([step_hours / 24, 1, step_hours / 24])).to(dtype)


def random_parameters(model, *shape, dtype=torch.float64):
    return model.from_unit(torch.rand(*shape, len(model.names), dtype=dtype))


def as_printed(forcing, parameters):
    """Appendix 1 of the thesis, one day at a time, with its misprints mended."""
    fc, beta, lp, alpha, kf, ks, perc, cflux, tt, tti, cfmax, focfmax, cfr, whc = parameters
    snow = water = soil = fast = slow = 0.0
    for p, t, pet in forcing:
        rain = p * min(max((t - tt) / tti + 0.5, 0), 1)
        melt = min(cfmax * (0.11 * focfmax + 0.89) * max(t - tt, 0), snow)
        freeze = min(cfr * cfmax * (0.11 * focfmax + 0.89) * max(tt - t, 0), water)
        infiltration = max(water + melt + rain - freeze - whc * snow, 0)
        direct = max(infiltration + soil - fc, 0)
        evaporation = pet * (0.11 * 1.15 + 0.89) * min(soil / (lp * fc), 1)
        seepage = (soil / fc) ** beta * (infiltration - direct)
        quick, base = min(kf * fast ** (1 + alpha), fast), ks * slow
        percolation = min(direct + seepage, perc)
        left = fast + direct + seepage - percolation - quick
        rise = min(cflux * (fc - soil) / fc, fast, left)
        snow, water = snow + p - rain + freeze - melt, water + rain + melt - freeze - infiltration
        soil += infiltration - direct - seepage + rise - evaporation
        fast, slow = left - rise, slow + percolation - base
        yield quick + base


def test_benninga_is_the_model_as_printed():
    forcing = weather(400)
    flow, _ = HBV(variant="benninga")(forcing, torch.tensor(THESIS, dtype=torch.float64))
    np.testing.assert_allclose(flow, list(as_printed(forcing.tolist(), THESIS)), atol=1e-9)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-8), (torch.float32, 3e-3)])
@pytest.mark.parametrize("step_hours", [24, 3])
def test_kernel_equals_plain_torch(variant, dtype, tolerance, step_hours):
    fused, plain = (HBV(step_hours, variant, fused=each) for each in (True, False))
    forcing = torch.cat([weather(3, 1, 60, step_hours=step_hours), 0.5 + torch.rand(3, 1, 60, 1)], -1)
    inputs = forcing, random_parameters(fused, 3, 47), 15 * torch.rand(47, fused.state_size)
    inputs[2][:9, 0] += 1500  # glaciers
    inputs[2][:9, 1] += 300
    inputs = [each.to(dtype).requires_grad_() for each in inputs]
    results = []
    for model in (fused, plain):
        run = model.simulate(*inputs)
        loss = run.flow.square().sum() + run.state.sum() + run.stores.square().mean() + run.runoff.sum()
        results.append([run.flow, run.state, run.stores, *torch.autograd.grad(loss, inputs)])
    for ours, oracle in zip(*results, strict=True):
        assert (ours - oracle).abs().max() <= tolerance * oracle.abs().max()


@pytest.mark.parametrize(("sets", "steps"), [(16, 35), (32, 16), (48, 2), (1, 17)])
def test_gradients_equal_plain_torch_where_sets_fill_vectors_and_where_runs_are_short(sets, steps):
    inputs = weather(5, 1, steps), random_parameters(HBV(), 5, sets), 9 * torch.rand(HBV().state_size).double()
    inputs, results = [each.requires_grad_() for each in inputs], []
    for fused in (True, False):
        flow, state = HBV(fused=fused)(*inputs)
        results.append([flow, state, *torch.autograd.grad(flow.square().sum() + state.square().sum(), inputs)])
    torch.testing.assert_close(*results)


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize(("basins", "sets"), [(5, 16), (3, 48), (19, 4), (7, 12), (2, 3), (1, 1)])
def test_mean_flow_is_the_mean_of_the_single_flows(fused, basins, sets):
    inputs = weather(basins, 1, 37), random_parameters(HBV(), basins, sets), 9 * torch.rand(HBV().state_size).double()
    inputs = [each.requires_grad_() for each in inputs]
    flows = HBV(fused=fused).mean_flow(*inputs), HBV(fused=False)(*inputs)[0].mean(-2)
    torch.testing.assert_close(*([flow, *torch.autograd.grad(flow.square().sum(), inputs)] for flow in flows))


def test_missing_weather_in_one_block_of_runs_does_not_reach_the_next():
    forcing, parameters = weather(2, 1, 40), random_parameters(HBV(), 2, 64).requires_grad_()
    forcing[0, 0, 5] = math.nan
    results = []
    for rows in (slice(None), slice(1, None)):
        flow = HBV()(forcing[rows], parameters[rows])[0][-1]
        results.append([flow, torch.autograd.grad(flow.sum(), parameters)[0][1]])
    torch.testing.assert_close(*results)


@pytest.mark.parametrize("variant", VARIANTS)
def test_gradcheck(variant):
    model = HBV(variant=variant)
    parameters = model.from_unit(0.3 + 0.4 * torch.rand(2, len(model.names), dtype=torch.float64))
    inputs = weather(12) + 0.1, parameters, 1 + 5 * torch.rand(2, model.state_size, dtype=torch.float64)
    assert torch.autograd.gradcheck(model, [each.requires_grad_() for each in inputs], atol=1e-5)


@given(st.sampled_from(VARIANTS), st.sampled_from([0.25, 1, 6, 24]), st.booleans(), st.integers(0, 10_000))
def test_water_balance_closes_over_the_whole_range(variant, step_hours, corners, seed):
    torch.manual_seed(seed)
    model = HBV(step_hours, variant)
    unit = torch.rand(64, len(model.names), dtype=torch.float64)
    run = model.simulate(3 * weather(200, step_hours=step_hours), model.from_unit(unit.round() if corners else unit))
    gained = (run.fluxes["rain"] + run.fluxes["snowfall"] - run.fluxes["evaporation"] - run.flow).sum(-1)
    torch.testing.assert_close(run.state.sum(-1), gained, atol=1e-8, rtol=0)
    assert run.stores.min() > -1e-12
    assert run.flow.min() > -1e-12


@pytest.mark.parametrize("step_hours", [24, 1])
@pytest.mark.parametrize("cut", [1, 3, 150])
def test_a_split_run_equals_the_whole(step_hours, cut):
    model = HBV(step_hours)
    forcing, parameters = weather(2, 1, 200, step_hours=step_hours), random_parameters(model, 5)
    start = torch.rand(model.state_size, dtype=torch.float64)
    whole = model.simulate(forcing, parameters, start)
    first, state = model(forcing[..., :cut, :], parameters, start)
    second, end = model(forcing[..., cut:, :], parameters, state)
    torch.testing.assert_close(torch.cat([first, second], -1), whole.flow)
    torch.testing.assert_close(end, whole.state)
    torch.testing.assert_close(whole.state_after(torch.tensor([cut - 1]))[..., 0, :], state)


def test_parameters_mean_the_same_at_any_step():
    parameters = torch.tensor([200, 2, 0.7, 0.3, 0.05, 0.03, 1.5, 0.3, 0, 3, 3, 0.05, 0.1, 1, 1, 1, 3.0])
    daily, flows = weather(300, dtype=torch.float32), []
    for steps in (1, 24, 96):
        forcing = daily.repeat_interleave(steps, 0) / torch.tensor([steps, 1, steps])
        flows.append(HBV(24 / steps)(forcing, parameters)[0].view(300, steps).sum(1))
    torch.testing.assert_close(flows[1], flows[2], atol=0.1, rtol=0.02)
    assert flows[0].sum().item() == pytest.approx(flows[2].sum().item(), rel=0.02)
    assert np.corrcoef(flows[0], flows[2])[0, 1] > 0.93


@pytest.mark.parametrize("column", range(3))
def test_missing_weather_is_not_swallowed(column):
    model, forcing = HBV(), weather(20, dtype=torch.float32)
    forcing[10, column] = math.nan
    flow, _ = model(forcing, model.bounds.mean(1))
    assert flow[:10].isfinite().all()
    assert flow[10:].isnan().all()


def test_threads_do_not_change_the_result():
    model, before = HBV(), torch.get_num_threads()
    forcing, parameters, flows = weather(500), random_parameters(model, 300), []
    for threads in (1, 3):
        torch.set_num_threads(threads)
        flows.append(model(forcing, parameters)[0])
    torch.set_num_threads(before)
    assert torch.equal(*flows)


@pytest.mark.parametrize("fused", [True, False])
def test_runs_on_the_meta_device(fused):
    model = HBV(fused=fused).to("meta")
    unit = torch.empty(4, 17, device="meta", requires_grad=True)
    flow, state = model(torch.empty(2, 1, 5, 3, device="meta"), model.from_unit(unit))
    assert (flow.shape, state.shape) == ((2, 4, 5), (2, 4, model.state_size))
    assert torch.autograd.grad(flow.sum(), unit)[0].is_meta


def test_wrong_shapes_and_steps_are_named():
    with pytest.raises(InputError, match="17"):
        HBV()(weather(5), torch.ones(14))
    with pytest.raises(InputError, match="15 minutes"):
        HBV(48)


def test_hamon_agrees_with_pyet():
    dates = pd.date_range("2001-01-01", periods=365)
    temperature = pd.Series(12 + 10 * np.sin(np.arange(365) / 58), dates)
    peer = pyet.hamon(temperature, math.radians(50), method=2)
    ours = hamon(torch.tensor(temperature.values), torch.tensor(dates.day_of_year.values), 50.0)
    assert np.corrcoef(ours, peer)[0, 1] > 0.97
    # By hand from equations A2.1 to A2.6: 20 degC on the equator, so 12 h of daylight and 23.38 mbar.
    by_hand = 0.1651 * 1.2 * 216.7 * 23.38 / 293.3
    assert hamon(torch.tensor([20.0]), torch.tensor([100]), 0.0).item() == pytest.approx(by_hand, rel=1e-3)


def test_hamon_is_finite_at_the_poles_and_reads_no_later_hour():
    assert hamon(torch.full((365,), 5.0), torch.arange(1, 366), 85.0).isfinite().all()
    temperature, day = 10 + torch.randn(72), torch.full((72,), 180)
    changed = torch.cat([temperature[:40], temperature[40:] + 9])
    assert torch.equal(hamon(temperature, day, 47.0, 1)[:40], hamon(changed, day, 47.0, 1)[:40])
    torch.testing.assert_close(
        24 * hamon(temperature, day, 47.0, 1)[47], hamon(temperature[24:48].mean()[None], day[:1], 47.0)[0]
    )
