import numpy as np
import pytest
import torch
from scipy.optimize import linprog
from statsmodels.api import OLS, QuantReg

from hydroprob.numerics import interior_point
from hydroprob.numerics.regression import least_squares, quantile_regression

LEVELS = torch.tensor([0.05, 0.3, 0.5, 0.9])


def sample(cases, *batch):
    x = torch.cat([torch.ones(*batch, cases, 1), torch.randn(*batch, cases, 2).exp()], -1)
    return x, x.sum(-1) + x[..., 1] * torch.randn(*batch, cases)


def pinball(x, y, coefficients, levels=LEVELS):
    error = y.double() - torch.as_tensor(np.array(coefficients)).double() @ x.double().T
    return (error * (levels[:, None] - (error < 0).double())).sum(-1)


def exact_loss(x, y, levels, points=None):
    """The linear programme, handed to HiGHS."""
    count, rows = len(levels), len(levels) * len(y)
    equal = np.hstack([np.kron(np.eye(count), x), np.eye(rows), -np.eye(rows)])
    free = count * x.shape[1]
    cost = np.concatenate([np.zeros(free), np.repeat(levels.numpy(), len(y)), np.repeat(1 - levels.numpy(), len(y))])
    order = {}
    if points is not None:
        falls = np.kron(-np.diff(np.eye(count), axis=0), points)
        order = {"A_ub": np.pad(falls, [(0, 0), (0, 2 * rows)]), "b_ub": np.zeros(len(falls))}
    bounds = [(None, None)] * free + [(0, None)] * 2 * rows
    return linprog(cost, A_eq=equal, b_eq=np.tile(y, count), bounds=bounds, **order).fun


def test_fits_with_gaps_equal_those_of_statsmodels():
    x, y = sample(500, 2, 2)
    y[0, 1, ::3], x[1, 0, :50, 2] = torch.nan, torch.nan
    quantiles, means = quantile_regression(x, y, LEVELS), least_squares(x, y)
    for at in np.ndindex(2, 2):
        known = (y[at] + x[at].sum(-1)).isfinite()
        xs, ys = x[at][known].double(), y[at][known].double()
        theirs = [QuantReg(ys.numpy(), xs.numpy()).fit(float(level)).params for level in LEVELS]
        np.testing.assert_allclose(pinball(xs, ys, quantiles[at].numpy()), pinball(xs, ys, theirs), rtol=1e-4)
        np.testing.assert_allclose(means[at], OLS(ys.numpy(), xs.numpy()).fit().params, atol=1e-5)


@pytest.mark.parametrize("trouble", ["dry", "twin terms", "whole numbers", "constant"])
def test_degenerate_data_still_reach_the_optimum(trouble):
    x, y = sample(200)
    if trouble == "dry":
        x[:120, 1:], y[:140] = 0, 0
    elif trouble == "twin terms":
        x = torch.cat([x, 2 * x[:, 1:2], 0 * x[:, :1]], 1)
    elif trouble == "whole numbers":
        x, y = x.round(), y.round()
    else:
        y = torch.ones_like(y)
    loss = pinball(x, y, quantile_regression(x, y, LEVELS).numpy()).sum()
    assert loss == pytest.approx(exact_loss(x, y, LEVELS), rel=1e-5, abs=1e-4)


def test_the_solver_for_other_devices_reaches_the_optimum():
    x, y = sample(200)
    found = interior_point.solve(x[None], y[None], LEVELS)[0]
    assert pinball(x, y, found.numpy()).sum() == pytest.approx(exact_loss(x, y, LEVELS), rel=2e-4)


def test_joint_levels_do_not_cross_and_reach_the_constrained_optimum():
    x, y = sample(60)
    levels = torch.linspace(0.1, 0.9, 9)
    corners = torch.cartesian_prod(torch.ones(1), torch.tensor([0.0, 20]), torch.tensor([0.0, 20]))
    assert (quantile_regression(x, y, levels) @ corners.T).diff(dim=0).min() < -0.1
    joint = quantile_regression(x, y, levels, corners)
    assert (joint @ corners.T).diff(dim=0).min() > -1e-3
    assert pinball(x, y, joint.numpy(), levels).sum() == pytest.approx(exact_loss(x, y, levels, corners), rel=2e-4)
