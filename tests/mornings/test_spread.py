"""The calibration of the spread, in training and as forecasts come due, and the traces."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch

from hydroprob.distributions import LogNormal
from hydroprob.model import traces
from hydroprob.model.batch import interpolate_quantiles
from hydroprob.model.online_calibration import OnlineSettings, OnlineState
from hydroprob.model.recalibration import INTERVAL, Recalibration, stretched, widened_beyond
from hydroprob.postprocess.base import LEVELS

NORMAL = torch.special.ndtri(torch.tensor(LEVELS))


def inside(quantiles, observed):
    return ((quantiles[..., INTERVAL[0]] <= observed) & (observed <= quantiles[..., INTERVAL[2]])).float()


def test_a_log_normals_own_tail_reaches_the_user():
    forecast, levels = LogNormal(torch.zeros(1), 1.0), torch.tensor([0.001, 0.25, 0.999])
    given = interpolate_quantiles(forecast.quantile(LEVELS), forecast, levels)
    torch.testing.assert_close(given[0], torch.tensor([0.04549, 0.50942, 21.982]), rtol=1e-3, atol=0)


@pytest.fixture(scope="module")
def fitted():
    """Forecasts that are a little too narrow at ordinary flows, and far too narrow in floods."""
    torch.manual_seed(0)
    centre = torch.randn(6000, 1)
    flood = centre.exp().quantile(torch.tensor([0.8, 0.98])).expand(6000, 2)
    observed = (centre + (0.22 + 0.2 * (centre - 0.85).clamp(0, 1.2)) * torch.randn(6000, 1)).exp()
    quantiles, lead, recalibration = (centre[..., None] + 0.2 * NORMAL).exp(), torch.ones(1), Recalibration()
    recalibration.fit(quantiles, observed, lead, flood, 6000, "spread")
    return SimpleNamespace(
        apply=lambda values: recalibration(values, lead, flood[:1]),
        quantiles=quantiles,
        observed=observed,
        top=centre > 1.8,
    )


def test_floods_are_calibrated_as_well_as_ordinary_flows(fitted):
    before, after = (inside(each, fitted.observed) for each in (fitted.quantiles, fitted.apply(fitted.quantiles)))
    assert before[fitted.top].mean() < 0.65
    assert 0.83 < after[fitted.top].mean() < 0.95
    assert 0.88 < after[~fitted.top].mean() < 0.92


def test_no_quantile_falls_when_others_rise_and_the_median_is_left_alone(fitted):
    def final(values):
        beyond = widened_beyond(fitted.apply(values), torch.tensor(10.0), torch.tensor(0.1))
        return stretched(beyond, torch.tensor([0.9, 0.5]), torch.tensor(0.0))

    low = (3 * torch.randn(3000, 1, 1) + torch.randn(3000, 1, 15)).exp().sort(-1).values
    high = (low * (1 + 5 * torch.rand(low.shape) * (torch.rand(low.shape) < 0.3))).sort(-1).values
    assert (final(high) >= final(low) * (1 - 1e-4)).all()
    torch.testing.assert_close(final(low)[..., INTERVAL[1]], low[..., INTERVAL[1]], rtol=1e-4, atol=0)


def test_narrowing_in_floods_leaves_half_of_a_small_spread():
    recalibration, quantiles = Recalibration(), (20 + 0.1 * NORMAL)[None, None]
    recalibration.lead, recalibration.terms, recalibration.widths = (
        torch.ones(1),
        torch.zeros(4, 8),
        torch.zeros(4, 3, 2),
    )
    recalibration.widths[:, 2] = -0.1
    narrowed = recalibration(quantiles, torch.ones(1), torch.tensor([[2.0, 8.0]]))
    torch.testing.assert_close(narrowed[0, 0] - 20, 0.05 * NORMAL, atol=1e-3, rtol=0)


def test_one_long_flood_that_is_always_missed_does_not_blow_up_the_next():
    days = torch.arange(401).double()
    observed = (0.3 * torch.randn(1, 401)).exp().index_fill(1, torch.arange(100, 130), 9)
    conditions = torch.tensor([1.0, 0, 0]).repeat(1, 400, 1, 1)
    conditions[:, 100:130, :, 1] = conditions[:, 390:, :, 1] = 1
    stats, quantiles = SimpleNamespace(scale=torch.ones(1)), (0.3 * NORMAL).exp().expand(1, 400, 1, -1)
    series = SimpleNamespace(observed=observed, days=days, time=days, step_hours=24, stats=stats)
    final = OnlineState.empty(1, 1, True, "cpu", OnlineSettings()).calibrate(
        quantiles, conditions, days[:-1], torch.ones(1), series, 0
    )[0]
    in_flood, before = final[0, [390, 389], 0, INTERVAL[2]]
    # The stretch ends at its cap of exp(0.3). It acts on the square roots, about the median of 1.
    assert float((in_flood.sqrt() - 1) / (before.sqrt() - 1)) == pytest.approx(1.35, rel=0.03)


@pytest.mark.parametrize(("step_hours", "steps"), [(24, 1500), (6, 4000)])
def test_each_river_and_side_is_calibrated_from_past_observations_alone(step_hours, steps):
    """One river's forecasts are too narrow, one's too wide, and one's too low. The fourth is dry."""
    days = torch.arange(steps + 1).double() * step_hours / 24
    observed = (torch.tensor([[0.6], [0.15], [0.3], [0]]) * torch.randn(4, steps + 1)).exp()
    observed = observed * torch.tensor([[1], [1], [1.3], [0]])
    quantiles = (0.3 * NORMAL).exp().expand(4, steps, 1, -1) * torch.tensor([1, 1, 1, 0]).view(4, 1, 1, 1)

    def calibrated(observed):
        stats = SimpleNamespace(scale=torch.ones(4))
        series = SimpleNamespace(observed=observed, days=days, time=days, step_hours=step_hours, stats=stats)
        always = torch.tensor([1.0, 0, 0]).expand(4, steps, 1, 3)
        return OnlineState.empty(4, 1, True, "cpu", OnlineSettings()).calibrate(
            quantiles, always, days[:-1], torch.ones(1), series, 0
        )

    (final, state), later = calibrated(observed), slice(steps // 2, None)
    for missed in (observed[:3, 1:] < final[:3, :, 0, INTERVAL[0]], observed[:3, 1:] > final[:3, :, 0, INTERVAL[2]]):
        np.testing.assert_allclose(missed[:, later].float().mean(1), 0.05, atol=0.03)
    assert torch.equal(state.learned[3], OnlineState.empty(4, 1, True, "cpu", OnlineSettings()).learned[3])
    changed = calibrated(observed * torch.where(torch.arange(steps + 1) > 500, 9, 1))[0]
    assert torch.equal(changed[:, :501], final[:, :501])
    assert not torch.equal(changed, final)


def test_traces_keep_the_quantiles_and_recede_with_their_member():
    recession = 0.93 ** torch.arange(10.0)[:, None]
    values = (recession * (0.03 * torch.arange(1.0, 11)[:, None].sqrt() * torch.randn(50).sort().values).exp())[
        None, None
    ]
    errors, days = torch.randn(1, 10, 50), torch.arange(1.0, 11)
    dry, wet = (traces.joined(values, raw[None, None], errors, days, 0) for raw in (recession, 1 / recession**3))
    for each in (dry, wet):
        assert torch.equal(each.sort(-1).values, values)
    assert (dry.diff(dim=2) > 0).float().mean() < 0.02
    assert (wet.diff(dim=2) > 0).float().mean() > 0.15


def test_traces_take_the_correlation_of_the_basins_errors():
    shared, own = torch.randn(3000), torch.randn(3, 3000)
    errors = torch.tensor([[0.9], [0.9], [0]]) * shared + 0.44 * own
    errors[0, ::7] = torch.nan
    shares = traces.loadings(errors)
    draws = traces.independent_errors(shares, torch.arange(3), 1, 4000, 0)
    np.testing.assert_allclose(draws[:, 0].corrcoef()[0], [1, 0.81, 0], atol=0.06)
    torch.testing.assert_close(traces.independent_errors(shares, torch.tensor([1]), 1, 4000, 0)[0], draws[1])


def test_a_side_that_no_error_fell_on_keeps_some_spread_for_a_silent_gauge():
    quantiles, flood = (4 + 0.5 * NORMAL).expand(500, 1, -1), torch.tensor([[20.0, 80.0]]).expand(500, -1)
    recalibration = Recalibration()
    recalibration.fit(quantiles, 3.5 - torch.rand(500, 1), torch.ones(1), flood, 500, "spread")
    recalibration.limit_narrowing(0.4)
    _, median, upper = recalibration(quantiles, torch.ones(1), flood)[0, 0, INTERVAL]
    assert upper - median > 0.15 * 0.5 * 1.645
