"""Each score equals scoringrules, `scores` and properscoring wherever they have it."""

import numpy as np
import properscoring
import pytest
import scores as peer
import scoringrules
import torch
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import mannwhitneyu

from hydroprob import scores

RANDOM = np.random.default_rng(0)
SIGNAL = RANDOM.normal(size=(300, 1))
OBSERVED = np.exp(SIGNAL[:, 0] + 0.5 * RANDOM.normal(size=300))
MEMBERS = np.exp(SIGNAL + 0.1 + 0.4 * RANDOM.normal(size=(300, 11)))
Y, X = torch.tensor(OBSERVED), torch.tensor(MEMBERS)
LABELLED_Y, LABELLED_X = xr.DataArray(OBSERVED, dims="time"), xr.DataArray(MEMBERS, dims=("time", "member"))
OCCURRED, PROBABILITY = (Y > 1.5).double(), scores.event_probability(X, 1.5)


@pytest.mark.parametrize(("ours", "rules", "labelled"), [("plain", "nrg", "ecdf"), ("fair", "fair", "fair")])
def test_ensemble_crps(ours, rules, labelled):
    found = scores.crps_ensemble(Y, X, estimator=ours)
    assert_allclose(found, scoringrules.crps_ensemble(OBSERVED, MEMBERS, estimator=rules))
    assert_allclose(found.mean(), peer.probability.crps_for_ensemble(LABELLED_X, LABELLED_Y, "member", method=labelled))


def test_ensemble_crps_with_missing_members_over_several_blocks():
    random = np.random.default_rng(1)
    observed, members = random.lognormal(size=9000), random.lognormal(size=(9000, 51))
    members[8000:][random.random((1000, 51)) < 0.3] = members[-1] = observed[-2] = np.nan
    found = scores.crps_ensemble(torch.tensor(observed), torch.tensor(members))
    assert_allclose(found, properscoring.crps_ensemble(observed, members))


@pytest.mark.parametrize("size", [2, 11, 51, 64, 127])
def test_the_kernel_for_many_cases(monkeypatch, size):
    monkeypatch.setattr("hydroprob.scores.crps._KERNEL_VALUES", 0)
    random = np.random.default_rng(size)
    observed, members = random.lognormal(size=1000), random.lognormal(size=(1000, size)).round(1)
    fair = scores.crps_ensemble(torch.tensor(observed), torch.tensor(members), estimator="fair")
    assert_allclose(fair, scoringrules.crps_ensemble(observed, members, estimator="pwm"), atol=1e-12)
    members[5, 1] = members[70] = observed[999] = np.nan
    found = scores.crps_ensemble(torch.tensor(observed), torch.tensor(members))
    assert_allclose(found, properscoring.crps_ensemble(observed, members))


def test_quantile_scores():
    levels = np.array([0.05, 0.3, 0.5, 0.95])
    quantiles = np.quantile(MEMBERS, levels, axis=-1).T
    ours = torch.tensor(quantiles)
    assert_allclose(scores.crps_quantiles(Y, ours, levels), scoringrules.crps_quantile(OBSERVED, quantiles, levels))
    pinball = scores.quantile_score(Y, ours, levels)
    assert_allclose(pinball[:, 1], scoringrules.quantile_score(OBSERVED, quantiles[:, 1], 0.3))
    theirs = peer.continuous.quantile_score(xr.DataArray(quantiles[:, 3], dims="time"), LABELLED_Y, 0.95)
    assert_allclose(pinball[:, 3].mean(), theirs)
    theirs = scoringrules.interval_score(OBSERVED, quantiles[:, 0], quantiles[:, 3], 0.1)
    assert_allclose(scores.interval_score(Y, ours[:, 0], ours[:, 3], 0.9), theirs)


def test_lognormal_crps():
    mu, sigma = X.log().mean(-1), X.log().std(-1)
    assert_allclose(
        scores.crps_lognormal(Y, mu, sigma), scoringrules.crps_lognormal(OBSERVED, mu.numpy(), sigma.numpy())
    )


@pytest.mark.parametrize(("above", "limits"), [(True, {"a": 1.5}), (False, {"b": 1.5})])
def test_threshold_weighted_crps(above, limits):
    theirs = scoringrules.twcrps_ensemble(OBSERVED, MEMBERS, estimator="nrg", **limits)
    assert_allclose(scores.threshold_weighted_crps(Y, X, 1.5, above=above), theirs, atol=1e-12)


def test_trace_scores():
    observed, members = Y.view(50, 6), X.view(50, 6, 11)
    theirs = observed.numpy(), members.transpose(1, 2).numpy()
    assert_allclose(scores.energy_score(observed, members), scoringrules.es_ensemble(*theirs))
    assert_allclose(
        scores.energy_score(observed, members, estimator="fair"), scoringrules.es_ensemble(*theirs, estimator="fair")
    )
    assert_allclose(scores.variogram_score(observed, members), scoringrules.vs_ensemble(*theirs, p=0.5))
    assert_allclose(
        scores.volume_crps(observed, members), properscoring.crps_ensemble(theirs[0].sum(1), theirs[1].sum(2))
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (scores.mean_error, peer.continuous.mean_error),
        (scores.mae, peer.continuous.mae),
        (scores.rmse, peer.continuous.rmse),
        (scores.nse, peer.continuous.nse),
        (scores.kge, peer.continuous.kge),
        (scores.correlation, peer.continuous.correlation.pearsonr),
        (scores.volume_error, lambda *pair: peer.continuous.pbias(*pair) / 100),
        (scores.relative_mean_error, lambda *pair: peer.continuous.pbias(*pair) / 100),
        (scores.relative_mae, lambda simulated, observed: peer.continuous.mae(simulated, observed) / observed.mean()),
        (scores.log_nse, lambda *pair: peer.continuous.nse(*(np.log(it + pair[1].mean() / 100) for it in pair))),
    ],
)
def test_single_valued_scores_leave_gaps_out(ours, theirs):
    observed, simulated = Y.clone(), X[:, 0].clone()
    observed[:7] = simulated[7:20] = torch.nan
    assert_allclose(ours(observed, simulated), theirs(LABELLED_X[20:, 0], LABELLED_Y[20:]))


def test_brier_score_and_roc():
    assert_allclose(
        scores.brier_score(OCCURRED, PROBABILITY), properscoring.threshold_brier_score(OBSERVED, MEMBERS, 1.5).mean()
    )
    assert_allclose(
        scores.brier_score(OCCURRED, PROBABILITY),
        scoringrules.brier_score(OCCURRED.numpy(), PROBABILITY.numpy()).mean(),
    )
    events, others = PROBABILITY[OCCURRED == 1], PROBABILITY[OCCURRED == 0]
    area = mannwhitneyu(events, others).statistic / len(events) / len(others)
    assert_allclose(scores.roc_area(OCCURRED, PROBABILITY), area)
    assert_allclose(scores.roc_skill(OCCURRED, PROBABILITY), 2 * area - 1)
    labelled = (xr.DataArray(it.numpy(), dims="time") for it in (PROBABILITY, OCCURRED))
    theirs = peer.probability.roc_curve_data(*labelled)
    assert_allclose(theirs["AUC"], area)
    ours = torch.stack(scores.roc_curve(OCCURRED, PROBABILITY), -1).unique(dim=0)
    assert_allclose(ours, np.unique(np.stack([theirs["POFD"], theirs["POD"]], -1), axis=0))


def test_contingency_scores():
    theirs = peer.categorical.BinaryContingencyManager(
        xr.DataArray((PROBABILITY > 0.5).double().numpy(), dims="time"), xr.DataArray(OCCURRED.numpy(), dims="time")
    ).transform()
    renamed = {"critical_success_index": "threat_score", "peirce_skill": "peirce_skill_score"}
    for name, value in scores.contingency_scores(scores.contingency_table(OCCURRED, PROBABILITY)).items():
        assert_allclose(value, getattr(theirs, renamed.get(name, name))(), err_msg=name)


def test_rank_histogram_with_ties():
    theirs = peer.probability.rank_histogram(LABELLED_X.round(), LABELLED_Y.round(), "member")
    assert_allclose(scores.rank_histogram(Y.round(), X.round()), theirs, atol=1e-12)
