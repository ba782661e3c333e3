"""The networks in a researcher's own loop."""

import numpy as np
import pytest
import torch
from scipy import stats

import hydroprob
from hydroprob import InputError, nn
from hydroprob.errors import InputWarning
from tests.research.conftest import TRAINING


@pytest.fixture(scope="module")
def training(river):
    return hydroprob.cases(river, TRAINING, 3, fitted_on=TRAINING)


@pytest.fixture(scope="module")
def test(river):
    return hydroprob.cases(river, ["2003", "2003"], 3, fitted_on=TRAINING)


def loss_of(network, cases, signatures):
    return nn.pinball_loss(network(cases, signatures), cases.target, network.levels).mean()


def test_the_targets_are_the_flow_of_the_period(river, test):
    flow = river["discharge"].sel(time="2003").values[0]
    np.testing.assert_allclose(test.target[0, :, 0] * test.mean_flow, flow, rtol=1e-5)
    np.testing.assert_allclose(test.target[0, :-2, 2] * test.mean_flow, flow[2:], rtol=1e-5)
    assert test.target[0, -1, 1:].isnan().all()


def test_by_default_nothing_is_fitted_to_a_period_that_has_flow_before_it(river):
    doubled = river.copy(deep=True)
    doubled["discharge"].loc[{"time": slice("2003", None)}] *= 2
    one, other = (hydroprob.cases(each, ["2003", "2003"], 2, checks=False) for each in (river, doubled))
    torch.testing.assert_close(one.raw, other.raw, equal_nan=True, rtol=0, atol=0)
    torch.testing.assert_close(2 * one.target, other.target, equal_nan=True)
    with pytest.warns(InputWarning, match="makes a test too optimistic"):
        hydroprob.cases(river, ["2000", "2001"], 2)


def test_the_pretrained_network_on_the_cases_gives_the_forecast_of_the_chain(river, untrained):
    cases = hydroprob.cases(river, ["2003-03", "2003-05"], 3, model=untrained)
    signatures = untrained._checkpoint.chain.postprocessor.tuned.signatures[:1]
    with torch.no_grad():
        median = hydroprob.pretrained_network()(cases, signatures)[0, :-3, :, nn.LEVELS.index(0.5)].square()
    hindcast = untrained.hindcast(river, ["2003-03", "2003-05"], leads=3, quantiles=[0.5], online_calibration=False)
    wanted = hindcast["discharge_quantile"].sel(issue_time=slice("2003-02-28", None)).values[0, :-3, :, 0]
    assert np.median(np.abs((median * cases.mean_flow).numpy() / wanted - 1)) < 1e-3
    with pytest.raises(InputError, match="either model="):
        hydroprob.cases(river, model=untrained, fitted_on=TRAINING)


def test_shuffled_cases_give_the_same_forecasts(test):
    network, order = hydroprob.pretrained_network(), torch.randperm(len(test.issue))[:20]
    with torch.no_grad():
        torch.testing.assert_close(network(test.select(order)), network(test)[:, order], atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(("body", "head"), [("mlp", "lognormal"), ("lstm", "quantiles")])
def test_a_plain_loop_trains_any_body_with_any_head(training, test, body, head):
    network = nn.WaveletQuantileNetwork(units=16, body=body, head=head, recurrent=False)
    signatures, optimiser = nn.describe(training), torch.optim.Adam(network.parameters(), 0.01)
    before = loss_of(network, test, signatures).item()
    for _ in range(40):
        optimiser.zero_grad()
        loss_of(network, training.select(torch.randperm(len(training.issue))[:64]), signatures).backward()
        optimiser.step()
    assert loss_of(network, test, signatures) < 0.9 * before
    assert (network(test, signatures).diff() >= 0).all()


def test_the_crps_loss_is_near_the_closed_form_of_a_normal_distribution():
    levels, observed = torch.tensor(nn.LEVELS), torch.tensor([8.5, 10.0, 11.0, torch.nan])
    roots = (10 + torch.special.ndtri(levels)).sqrt().expand(4, -1)
    z = observed[:3].numpy() - 10
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    np.testing.assert_allclose(nn.crps_loss(roots, observed, levels), [*exact, 0], rtol=0.03)
