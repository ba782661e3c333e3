"""Parameters that vary in time: the kernel against plain torch, and both against runs of one step at a time."""

import pytest
import torch

from hydroprob import InputError
from hydroprob.hbv import HBV

STEPS = 37  # This is more than two of the kernel's stretches, and no multiple of one.


def experiment(model, names, sets=5, dtype=torch.float64):
    """Forcing around the freezing point, parameters, a wet state, and other values for `names` at every step."""
    generator = torch.Generator().manual_seed(0)

    def uniform(*shape):
        return torch.rand(shape, generator=generator, dtype=dtype)

    forcing = torch.stack([50 * uniform(3, 1, STEPS) ** 3, 14 * uniform(3, 1, STEPS) - 5, 3 * uniform(3, 1, STEPS)], -1)
    by_step = model.from_unit(0.1 + 0.8 * uniform(3, sets, STEPS + 1, len(model.names)))
    varying = {name: by_step[:, :, 1:, model.names.index(name)].clone() for name in names}
    return forcing, by_step[:, :, 0].clone(), 20 * uniform(3, sets, model.state_size), varying


@pytest.mark.parametrize(("variant", "step_hours"), [("routed", 24), ("routed", 6), ("benninga", 12)])
def test_a_run_with_varying_parameters_equals_single_steps_with_constant_ones(variant, step_hours):
    model = HBV(step_hours, variant)
    for names in (model.varying_names, ["melt_rate", "beta"], model.varying_names[-3:-2]):
        forcing, parameters, state, varying = experiment(model, names)
        run = model.simulate(forcing, parameters, state, varying)
        for at in range(STEPS):
            now = parameters.clone()
            for name, values in varying.items():
                now[..., model.names.index(name)] = values[..., at]
            step = model.simulate(forcing[..., at : at + 1, :], now, state)
            state = step.state
            torch.testing.assert_close(run.flow[..., at], step.flow[..., 0])
            torch.testing.assert_close(run.fluxes["melt"][..., at], step.fluxes["melt"][..., 0])
        torch.testing.assert_close(run.state, state)


@pytest.mark.parametrize("names", [HBV().varying_names, ("pet_factor", "beta")])
@pytest.mark.parametrize(("method", "sets"), [("simulate", 5), ("mean_flow", 32)])
def test_the_kernel_has_the_gradients_of_plain_torch(names, method, sets):
    results = []
    for model in (HBV(), HBV(fused=False)):
        forcing, parameters, state, varying = experiment(model, names, sets)
        leaves = [each.requires_grad_() for each in (forcing, parameters, state, *varying.values())]
        result = getattr(model, method)(forcing, parameters, state, varying)
        loss = result.square().sum() if method == "mean_flow" else result.flow.square().sum() + result.stores.sum()
        results.append([loss, *torch.autograd.grad(loss, leaves)])
    torch.testing.assert_close(*results)
    assert all(gradient.any() for gradient in results[0][4:])
    assert not results[0][2][..., model.names.index("beta")].any()  # The constant value was replaced.


def test_varying_values_broadcast_and_keep_the_water_balance():
    model = HBV()
    forcing, parameters, state, varying = experiment(model, ["field_capacity", "slow_rate"], dtype=torch.float32)
    shared = {name: values[0, 0] for name, values in varying.items()}
    run = model.simulate(forcing, parameters, state, shared)
    whole = {name: values.expand(3, 5, -1) for name, values in shared.items()}
    torch.testing.assert_close(run.flow, model(forcing, parameters, state, varying=whole)[0])
    gain = (run.fluxes["rain"] + run.fluxes["snowfall"] - run.fluxes["evaporation"] - run.flow).sum(-1)
    torch.testing.assert_close(run.state.sum(-1) - state.sum(-1), gain, atol=0.01, rtol=0)
    assert model(forcing[0, 0], parameters[0, 0], varying=varying)[0].shape == (3, 5, STEPS)


@pytest.mark.parametrize("fused", [True, False])
def test_a_missing_value_gives_missing_flow_from_its_step_on(fused):
    model = HBV(fused=fused)
    forcing, parameters, state, varying = experiment(model, ["percolation"])
    varying["percolation"][1, 2, 20] = torch.nan
    is_missing = model(forcing, parameters, state, varying)[0].isnan()
    assert is_missing[1, 2, 20:].all()
    assert is_missing.sum() <= STEPS - 20 + (not fused) * model.lags


@pytest.mark.parametrize(
    ("varying", "message"),
    [
        ({"routing_base": torch.ones(STEPS)}, "cannot vary 'routing_base' in time; choose from field_capacity, beta"),
        ({"beta": torch.ones(STEPS, 3)}, rf"varying beta is a tensor \[..., {STEPS}\].*not \[{STEPS}, 3\]"),
        ({"beta": torch.ones(4, STEPS)}, "do not broadcast"),
    ],
)
def test_wrong_varying_parameters_are_refused(varying, message):
    forcing, parameters, _, _ = experiment(HBV(), [])
    with pytest.raises(InputError, match=message):
        HBV()(forcing, parameters, varying=varying)
