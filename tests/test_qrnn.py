from dataclasses import replace

import pytest
import torch

from hydroprob import InputError, scores
from hydroprob.forcing.base import over_leads
from hydroprob.postprocess.base import LEVELS, Cases
from hydroprob.postprocess.qrnn import QRNN, BognerQRNN, features, folds
from hydroprob.training.loop import LightningTrainer

MEMORY, NOISE = 0.8, 0.05


def known_cases(seed, steps=2500):
    """The root of the flow is that of the simulation plus an AR(1) error, so the true quantiles are known."""
    generator = torch.Generator().manual_seed(seed)
    shocks, root, error = torch.randn(2, steps, generator=generator), torch.zeros(1, steps), torch.zeros(1, steps)
    for t in range(1, steps):
        root[0, t] = 0.9 * root[0, t - 1] + 0.12 * shocks[0, t]
        error[0, t] = MEMORY * error[0, t - 1] + NOISE * shocks[1, t]
    root, issue, lead = root.exp(), torch.arange(steps - 3), torch.arange(1.0, 4)
    simulated, observed = root**2, (root + error) ** 2
    cases = Cases(
        over_leads(simulated, issue, 3)[..., None], observed, issue, lead, torch.arange(steps).double(), 24.0,
        torch.tensor([0]), simulated, over_leads(observed, issue, 3),
    )  # fmt: skip
    spread = NOISE * ((1 - MEMORY ** (2 * lead)) / (1 - MEMORY**2)).sqrt()
    centre = over_leads(root, issue, 3) + error[:, issue, None] * MEMORY**lead
    return cases, (centre[..., None] + spread[:, None] * torch.special.ndtri(torch.tensor(LEVELS))) ** 2


def fitted(model):
    torch.manual_seed(0)
    model.fit(known_cases(1)[0], LightningTrainer())
    return model.requires_grad_(False)


@pytest.fixture(scope="module")
def network():
    return fitted(QRNN(networks=3, epochs=5, hidden=16))


def against_truth(model):
    cases, truth = known_cases(2)
    loss = [scores.quantile_score(cases.target, q, LEVELS).mean() for q in (model(cases).quantile(LEVELS), truth)]
    return loss[0] / loss[1]


def test_comes_close_to_the_true_distribution(network):
    assert against_truth(network) < 1.05


@pytest.mark.parametrize("transform", ["nqt", "log", "box_cox", "log_sinh"])
def test_works_in_every_transform(transform):
    model = fitted(QRNN(networks=2, epochs=2, hidden=16, transform=transform, distribution="lognormal"))
    assert against_truth(model) < 1.3


def test_bogners_network_has_eight_inputs_and_learns():
    model = fitted(BognerQRNN(epochs=6))
    assert model.inputs(known_cases(2)[0]).shape[-1] == 8
    assert against_truth(model) < 1.35  # the raw simulation scores 1.9


def test_quantiles_cannot_cross_whatever_the_weights():
    model = fitted(QRNN(networks=2, epochs=1, steps_per_epoch=1, hidden=8))
    for parameter in model.parameters():
        parameter.normal_()
    x = 10 * torch.randn(1, 500, len(model.network.centre))
    assert (model.network(x, torch.zeros(1, 500, dtype=torch.long)).diff() >= 0).all()


def test_monotone_inputs_only_raise_the_forecast():
    model = fitted(QRNN(networks=2, epochs=1, steps_per_epoch=1, hidden=8, monotone=["simulation"]))
    for parameter in model.parameters():
        parameter.normal_(std=0.5)
    cases = known_cases(2, 300)[0]
    higher = replace(cases, raw=cases.raw + torch.tensor([0, 0, 0.5])[:, None])
    rise = (model(higher).quantile(LEVELS) - model(cases).quantile(LEVELS))[:, :, 2]
    assert rise.min() >= -1e-4
    assert rise.max() > 0.1


def test_a_dead_gauge_widens_the_forecast(network):
    cases = known_cases(2)[0]
    dead = network(replace(cases, observed=cases.observed * torch.nan)).quantile([0.05, 0.95])[:, :, 0]
    assert dead.diff().mean() > 1.3 * network(cases).quantile([0.05, 0.95])[:, :, 0].diff().mean()
    assert 0.8 < scores.coverage(cases.target[:, :, 0], dead[..., 0], dead[..., 1]) < 0.97


def test_follows_a_flood_twice_the_largest(network):
    cases = known_cases(2, 400)[0]
    flood = 2 * known_cases(1)[0].observed.max()
    median = network(replace(cases, raw=torch.full_like(cases.raw, flood))).quantile([0.5])
    assert 0.7 * flood < median.min() <= median.max() < 1.4 * flood


def test_the_inputs_tell_a_simulation_that_is_late_and_too_weak():
    river = torch.randn(1, 601, generator=torch.Generator().manual_seed(0)).cumsum(-1)
    observed, simulated = river[:, 1:], river[:, :-1] / 2
    slopes = features.response(observed, simulated, torch.ones(1, 600), 64).values[0, -1].sinh()
    same_step, late, early = slopes.view(3, 2)[:, 1]
    assert late == pytest.approx(2, abs=0.01)
    assert max(abs(same_step), abs(early)) < 0.4


def test_the_inputs_give_the_height_above_the_recent_lows():
    flow = torch.rand(1, 100, generator=torch.Generator().manual_seed(0))
    above = features.recession(flow, flow.sqrt(), 64)[1].values[0, :, :2]
    expected = [[flow[0, t] ** 0.5 - flow[0, : t + 1][-span:].min() ** 0.5 for span in (8, 32)] for t in range(100)]
    torch.testing.assert_close(above, torch.tensor(expected))


def test_no_network_learns_from_its_fold_or_near_it():
    cases = known_cases(1)[0]
    edges = folds.block_edges(cases, 10)
    fold, allowed = folds.fold_of(cases.days[cases.issue], edges, 5), folds.may_train(cases, edges, 5)
    for k in range(5):
        assert (cases.issue[allowed[k]][:, None] - cases.issue[fold == k]).abs().min() > 3
        assert allowed[k].float().mean() > 0.75


def test_forecasts_on_the_meta_device(network):
    import copy

    cases = known_cases(2, 100)[0]
    moved = {name: value.to("meta") for name, value in vars(cases).items() if isinstance(value, torch.Tensor)}
    assert copy.deepcopy(network).to("meta")(replace(cases, **moved)).values.shape == (1, 97, 3, len(LEVELS))


def test_too_few_cases_are_counted():
    with pytest.raises(InputError, match="at least 60 issue times"):
        QRNN().fit(known_cases(1, 40)[0], LightningTrainer())
