"""Scores against papers' tables, closed forms and plain slow versions; and their gradients."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from hydroprob import scores

# Verkade (2015): hits, misses, false alarms and quiets by lead (Table 3), and by decision rule (Table 4).
TABLE_3 = [(10, 2, 0, 15860), (10, 4, 2, 15856), (6, 9, 2, 15855), (7, 7, 2, 15856), (8, 6, 2, 15856), (6, 9, 3, 15854)]
TABLE_4 = [(15, 0, 15857, 0), (15, 0, 17, 15840), (13, 2, 7, 15850), (13, 2, 6, 15851), (11, 4, 5, 15852)]
TABLE_4 += [(8, 7, 2, 15855), (6, 9, 2, 15855), (3, 12, 1, 15856), (0, 15, 0, 15857)]


def reliable(cases, members, dry=False):
    """An observation that is one more member. On the dry river most values are exactly zero."""
    flows = torch.randn(cases, 1, dtype=torch.float64) + torch.randn(cases, members + 1, dtype=torch.float64)
    flows = (flows - 0.5).clamp(min=0) if dry else flows.exp()
    return flows[:, 0], flows[:, 1:]


@pytest.mark.parametrize("cost", [0.0005, 0.1, 0.5, 0.9])
def test_verkades_tables_give_his_equation_7(cost):
    counts = torch.tensor(TABLE_3 + TABLE_4)
    hits, misses, false_alarms, _ = (counts.double() / 15872).T
    events = hits + misses
    expected = (events - (hits + false_alarms) * cost - misses) / (events * (1 - cost))
    table = counts[:, [0, 2, 1, 3]]
    assert_allclose(scores.economic_value(table, cost, form="verkade"), expected, atol=1e-12)
    if cost == 0.5:
        assert scores.economic_value(table[4], cost) == pytest.approx(3 / 7)
    if cost > events.max():
        assert_allclose(scores.economic_value(table, cost), expected, atol=1e-12)
    else:  # always warning is then the usual form's baseline, and worth something to Verkade
        assert scores.economic_value(table[6], cost) == pytest.approx(0, abs=1e-12)
        assert expected[6] > 0.4


def test_hersbachs_decomposition_equals_his_sums():
    observed, members = reliable(200, 5)
    members = 0.5 * members + 0.3
    ordered, y = members.sort().values.numpy(), observed.numpy()
    width, frequency = np.zeros(6), np.zeros(6)
    for i in range(1, 5):
        low, high = ordered[:, i - 1], ordered[:, i]
        width[i] = (high - low).mean()
        frequency[i] = (high - np.clip(y, low, high)).mean() / width[i]
    frequency[0], frequency[5] = (y < ordered[:, 0]).mean(), (y <= ordered[:, -1]).mean()
    width[0] = np.maximum(ordered[:, 0] - y, 0).mean() / frequency[0]
    width[5] = np.maximum(y - ordered[:, -1], 0).mean() / (1 - frequency[5])
    parts = scores.crps_decomposition(observed, members)
    assert_allclose(parts["reliability"], width @ (frequency - np.arange(6) / 5) ** 2)
    assert_allclose(parts["potential"], width @ (frequency * (1 - frequency)))
    assert_allclose(parts["uncertainty"], np.abs(y[:, None] - y).mean() / 2)
    assert_allclose(parts["uncertainty"] - parts["resolution"], parts["potential"])


def test_brier_decompositions_equal_verkades_sums():
    observed, members = reliable(400, 4)
    came, chance = (observed > 2).double(), scores.event_probability(members, 1.0)
    parts = scores.brier_decomposition(came, chance)
    given_forecast = torch.stack([came[chance == each].mean() for each in chance])
    given_outcome = torch.stack([chance[came == each].mean() for each in came])
    assert_allclose(parts["reliability"], (chance - given_forecast).square().mean())
    assert_allclose(parts["resolution"], (given_forecast - came.mean()).square().mean())
    assert_allclose(parts["uncertainty"], came.var(correction=0))
    assert_allclose(parts["type2_bias"], (given_outcome - came).square().mean())
    assert_allclose(parts["discrimination"], (given_outcome - chance.mean()).square().mean())
    assert_allclose(parts["sharpness"], chance.var(correction=0))


def test_quantile_score_decomposition_equals_a_plain_recalibration():
    observed, members = reliable(203, 1)
    observed[:3] = torch.nan
    parts = scores.quantile_score_decomposition(observed, members, [0.75], bins=4)
    y, forecast = observed[3:], members[3:]

    def least_loss(flows):
        return scores.quantile_score(flows, flows[:, None, None], [0.75]).mean(1).min()

    groups = forecast[:, 0].argsort().view(4, -1)
    recalibrated = torch.stack([least_loss(y[group]) for group in groups]).mean()
    binned = scores.quantile_score(y[groups], forecast[groups].mean(1, keepdim=True), [0.75]).mean()
    assert_allclose(parts["reliability"], binned - recalibrated)
    whole = parts["reliability"] - parts["resolution"] + parts["uncertainty"]
    assert_allclose(whole, scores.quantile_score(y, forecast, [0.75]).mean())
    assert_allclose(parts["uncertainty"], least_loss(y))


def test_weighted_quantiles_come_closer_to_the_crps_at_uneven_levels():
    levels = torch.tensor([0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.995])
    observed, quantiles = (0.3 * torch.randn(5000)).exp(), (0.3 * torch.special.ndtri(levels)).exp()
    exact = scores.crps_lognormal(observed, torch.tensor(0.0), torch.tensor(0.3)).mean()
    assert scores.crps_quantiles(observed, quantiles, levels, weighted=True).mean() == pytest.approx(
        exact.item(), rel=0.05
    )
    assert scores.crps_quantiles(observed, quantiles, levels).mean() < 0.6 * exact


@pytest.mark.parametrize("dry", [False, True])
def test_a_reliable_ensemble_looks_reliable_even_on_a_dry_river(dry):
    observed, members = reliable(20000, 7, dry)
    members[:5000, 0] = torch.nan
    assert scores.flatness(scores.rank_histogram(observed, members)) < 0.004
    assert_allclose(scores.pit_histogram(observed, members), 0.1, atol=0.01)
    assert_allclose(scores.predictive_qq(observed, members, [0.1, 0.5]), [0.1, 0.5], atol=0.01)
    assert_allclose(scores.pit(observed, members).quantile(torch.tensor([0.1, 0.5]).double()), [0.1, 0.5], atol=0.015)
    assert scores.flatness(scores.rank_histogram(observed, members * 2)) > 0.015


def test_spread_and_sharpness():
    observed, members = reliable(20000, 3)
    assert scores.spread_skill_ratio(observed.log(), members.log()) == pytest.approx(1, abs=0.02)
    lower, median, upper = torch.tensor([[1.0, 2, 0, torch.nan], [2, 4, 0, 1], [3, 4, 5, 1]])
    assert scores.interval_width(lower, upper) == 3
    assert scores.width_distribution(lower, upper, [0.5, 1]).tolist() == [2, 5]
    assert scores.relative_confidence_interval(lower, median, upper) == 75
    assert scores.coverage(torch.tensor([0.5, 4, 0, 1]), lower, upper) == pytest.approx(2 / 3)
    assert scores.flatness(torch.tensor([3.0, 1])) == 0.25


def test_failure_ratio_counts_moves_away_and_overshoots():
    corrected = torch.tensor([7.0, 9, 11.5, 12.5, 8, torch.nan])
    assert scores.failure_ratio(torch.full((6,), 10.0), corrected, torch.full((6,), 8.0)) == pytest.approx(2 / 5)


def test_skill_uses_the_cases_that_both_have():
    assert scores.skill_score(torch.tensor([1, 9, torch.nan]), torch.tensor([4, torch.nan, 9])) == 0.75


def test_lognormal_crps_at_zero_flow_equals_a_large_ensemble():
    members = (0.5 * torch.special.ndtri((torch.arange(20000) + 0.5).double() / 20000)).exp()
    observed, half = torch.tensor([0.0, -1]).double(), torch.tensor(0.5).double()
    assert_allclose(scores.crps_lognormal(observed, half * 0, half), scores.crps_ensemble(observed, members), rtol=1e-4)


LOSSES = {
    "plain": scores.crps_ensemble,
    "fair": lambda y, x: scores.crps_ensemble(y, x, estimator="fair"),
    "quantiles": lambda y, x: scores.crps_quantiles(y, x, [0.1, 0.4, 0.6, 0.9]),
    "lognormal": lambda y, x: scores.crps_lognormal(y, x[..., 0], x[..., 1]),
    "weighted": lambda y, x: scores.threshold_weighted_crps(y, x, 0.5),
    "interval": lambda y, x: scores.interval_score(y, x[..., 0], x[..., 1] + 1, 0.9),
    "energy": scores.energy_score,
    "variogram": scores.variogram_score,
    "volume": scores.volume_crps,
} | {
    name: lambda y, x, name=name: getattr(scores, name)(y, x[..., 0])
    for name in ("nse", "log_nse", "kge", "rmse", "volume_error")
}


@pytest.mark.parametrize("name", LOSSES)
def test_gradients_are_right_despite_missing_observations(name):
    observed, forecast = torch.rand(3, 5).double(), torch.rand(3, 5, 4).double().requires_grad_()
    observed[0, 2] = observed[1] = torch.nan
    assert LOSSES[name](observed, forecast)[1].isnan().all()
    assert torch.autograd.gradcheck(lambda x: LOSSES[name](observed, x).nanmean(), forecast)


def test_undefined_scores_are_nan():
    constant, other = torch.full((7,), 0.1), torch.rand(7)
    assert scores.nse(constant, other).isnan()
    assert scores.kge(constant, other).isnan()
    assert scores.roc_area(torch.zeros(7), other).isnan()
    assert scores.crps_ensemble(constant, other[:, None], estimator="fair").isnan().all()


def test_crps_broadcasts_and_works_under_vmap():
    assert scores.crps_ensemble(torch.rand(3, 1), torch.rand(4, 6)).shape == (3, 4)
    assert scores.crps_ensemble(torch.rand(0), torch.rand(0, 6)).shape == (0,)
    assert_allclose(torch.vmap(scores.crps_ensemble)(torch.ones(2), torch.tensor([[0.0, 2], [1, 1]])), [0.5, 0])
    assert scores.crps_ensemble(torch.tensor(2.0), torch.tensor([1.0, 3.0])) == 0.5
