import numpy as np
import pytest
import torch
from scipy import stats

from hydroprob import transforms
from hydroprob.errors import InputError

NAMES = ["nqt", "log", "box_cox", "log_sinh", "sqrt"]


@pytest.fixture
def flows():
    values = torch.randn(3, 2000, dtype=torch.float64).exp() * torch.tensor([[1.0], [30.0], [0.1]])
    values[1, :600] = 0
    values[2, ::3] = torch.nan
    return values


@pytest.mark.parametrize("name", NAMES)
def test_inverse_undoes_forward_even_far_past_the_sample(name, flows):
    transform = transforms.make(name).fit(flows)
    torch.testing.assert_close(transform.inverse(transform(flows * 5)), flows * 5, equal_nan=True)
    assert (transform(torch.linspace(0, 1000, 5000).double().expand(3, -1)).diff() > 0).all()
    extremes = transform.inverse(torch.tensor([-1e4, 1e4]).expand(3, -1))
    assert extremes.isfinite().all()
    assert (extremes[:, 0] == 0).all()


@pytest.mark.parametrize("name", NAMES)
def test_gradients_are_right_and_survive_zeros_and_gaps(name, flows):
    transform = transforms.make(name).fit(flows)
    x = (torch.rand(3, 4, dtype=torch.float64) + 0.2).requires_grad_()
    assert torch.autograd.gradcheck(transform, x)
    assert torch.autograd.gradcheck(transform.inverse, transform(x).detach().requires_grad_())
    transform.inverse(transform(flows.requires_grad_())).nansum().backward()
    assert flows.grad.isfinite().all()


@pytest.mark.parametrize("name", NAMES)
def test_rows_follow_basin_and_a_basin_without_flow_takes_the_pooled_row(name, flows):
    flows[0], flows[2] = torch.nan, 0
    loaded = transforms.make(name)
    loaded.load_state_dict(transforms.make(name).fit(flows.float()).state_dict())
    x = torch.rand(1, 2, 5).expand(3, -1, -1)
    assert loaded(x).isfinite().all()
    torch.testing.assert_close(loaded(x[:2], torch.tensor([1, -1])), loaded(x)[[1, 0]])


def test_normal_quantile_matches_ranks(flows):
    z = transforms.make("nqt").fit(flows)(flows)
    for row in (0, 1):
        np.testing.assert_allclose(z[row], stats.norm.ppf(stats.rankdata(flows[row]) / 2001), atol=0.04)


def test_box_cox_finds_scipys_power():
    values = torch.distributions.Gamma(3.0, 1.0).sample((1, 5000)).double()
    expected, _ = stats.boxcox((values[0] / values.mean() + 0.01).numpy())
    np.testing.assert_allclose(transforms.make("box_cox").fit(values)(values)[0], expected, atol=0.03)


def test_log_sinh_removes_the_skew_that_its_inverse_made():
    values = (torch.randn(1, 5000) * 0.9).exp().asinh()
    assert stats.skew(values[0]) > 0.6
    assert abs(stats.skew(transforms.make("log_sinh").fit(values)(values)[0])) < 0.15


def test_unknown_name_and_empty_sample():
    with pytest.raises(InputError, match="choose from nqt"):
        transforms.make("cube")
    with pytest.raises(InputError, match="at least one flow"):
        transforms.make("log").fit(torch.full((2, 5), torch.nan))
