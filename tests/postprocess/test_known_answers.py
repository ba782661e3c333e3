from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import optimize, stats
from statsmodels.api import OLS

from hydroprob.errors import InputError
from hydroprob.postprocess.emos import censored_logistic
from hydroprob.postprocess.hup import posterior
from tests.postprocess.synthetic import fitted, markov, pairs, river

LEVELS = [0.05, 0.25, 0.75, 0.95]
SCORES = torch.tensor(stats.norm.ppf(LEVELS)).float()


def relative_error(forecast, truth):
    return float((forecast.quantile(LEVELS) / truth - 1).abs().mean())


def test_the_processor_equals_the_regression_of_the_flow_on_what_is_known():
    last = torch.randn(400)
    truth = 0.7 * last + torch.randn(400)
    forecast = 0.8 * truth + 0.2 * last + 0.5 * torch.randn(400) + 1
    fit = OLS(truth.double().numpy(), np.c_[np.ones(400), forecast, last]).fit()
    np.testing.assert_allclose(posterior(truth, forecast, last), [*fit.params, fit.resid.std()], atol=1e-4)


@pytest.mark.parametrize("name", ["ar1", "varx", "wave_varx"])
def test_error_correction_finds_the_distribution_of_an_autoregressive_error(name):
    cases = river(6000)
    model, memory = fitted(name, cases, transform="log"), 0.8**cases.lead
    last = (cases.observed / cases.simulated).log()[:, cases.issue, None]
    truth = cases.raw * ((memory * last)[..., None] + 0.3 * (1 - memory[:, None] ** 2).sqrt() * SCORES).exp()
    assert relative_error(model(cases), truth) < 0.03
    blind = replace(cases, observed=cases.observed * torch.nan)
    assert relative_error(model(blind), cases.raw * (0.3 * SCORES).exp()) < 0.03


def test_more_lags_and_wavelets_each_use_what_the_simpler_method_cannot():
    def score(name, cases):
        return fitted(name, cases.select(slice(4000)))(cases).crps(cases.target)[:, 4000:].mean()

    swinging = river(6000, leads=(1,), error=0.3 * torch.arange(6080.0).sin() + 0.02 * torch.randn(6080))
    assert score("varx", swinging) < 0.6 * score("ar1", swinging)
    drifting = river(6000, leads=(1,), error=0.25 * markov(0.998, 6080) + 0.3 * torch.randn(6080))
    assert score("wave_varx", drifting) < 0.97 * score("varx", drifting)


@pytest.mark.parametrize(
    ("name", "flow"),
    [
        ("qr", lambda x, noise: 1 + 2 * x + 0.3 * x * noise),
        ("qr_non_crossing", lambda x, noise: 1 + 2 * x + 0.3 * x * noise),
        ("qr_normal", lambda x, noise: x**2 * (0.3 * noise).exp()),
        ("qr_piecewise", lambda x, noise: 1 + x + 3 * (x - np.exp(0.5 * 0.8416)).clamp(min=0) + 0.2 * noise),
        ("dressing", lambda x, noise: (0.5 + x.sqrt() + 0.2 * noise) ** 2),
    ],
)
def test_each_regression_recovers_the_relation_that_it_assumes(name, flow):
    x = (0.5 * torch.randn(5000)).exp()
    cases = pairs(x, flow(x, torch.randn(5000)))
    assert relative_error(fitted(name, cases)(cases), flow(cases.raw, SCORES)) < 0.02


def test_ensemble_dressing_averages_the_members_probabilities():
    cases = river(5000, leads=(1,), error=0.3 * torch.randn(5080))
    model = fitted("ensemble_dressing", replace(cases, raw=cases.raw * torch.rand_like(cases.raw)), transform="log")
    members, flows = torch.tensor([0.6, 1.0, 2.5]), torch.tensor([0.5, 0.9, 1.5, 3.0])
    forecast = model(replace(cases.select(slice(1)), raw=members.view(1, 1, 1, 3)))
    expected = stats.norm.cdf((flows[:, None] / members).log() / 0.3).mean(1)
    np.testing.assert_allclose(forecast.cdf(flows.view(4, 1, 1, 1)).flatten(), expected, atol=0.015)


def test_quantile_mapping_undoes_a_distortion_and_follows_a_record_flood():
    truth = (0.5 * torch.randn(3000)).exp()
    cases = pairs(0.5 * truth**1.5, truth[torch.randperm(3000)])
    model = fitted("quantile_mapping", cases)
    assert (model(cases).members.flatten() / truth - 1).abs().mean() < 0.005
    assert model(replace(cases, raw=cases.raw * 3)).members.max() > 2 * truth.max()


def test_emos_reaches_scipys_likelihood_and_the_true_distribution():
    centre, spread = torch.rand(4000) * 2 + 0.5, torch.rand(4000) * 0.2 + 0.05
    location, scale = centre - 0.8, 0.03 * (1 + 100 * spread) ** 0.8
    y = (location + scale * torch.rand(4000).logit()).clamp(min=0)
    assert (y == 0).float().mean() > 0.1
    x, z = (torch.stack([torch.ones(4000), term], -1) for term in (centre, spread.log()))

    def surprise(parameters):
        law = stats.logistic(x.numpy() @ parameters[:2], np.exp(z.numpy() @ parameters[2:]))
        return -np.where(y > 0, law.logpdf(y.numpy()), law.logcdf(0)).mean()

    ours = torch.cat(censored_logistic(x[None], z[None], y[None]), 1)[0]
    np.testing.assert_allclose(ours, optimize.minimize(surprise, np.zeros(4)).x, atol=5e-3)
    cases = pairs((centre[:, None] + spread[:, None] * torch.tensor([-1, 0, 1])) ** 2, y**2)
    truth = (location[:, None] + scale[:, None] * torch.tensor(LEVELS).logit()).clamp(min=0)
    assert (fitted("emos", cases)(cases).quantile(LEVELS).sqrt()[0, :, 0] - truth).abs().mean() < 0.015


def reforecasts(members, issues=8000, bias=0.4):
    """The truth is one more draw around the signal; the members are biased and too far apart."""
    signal = 0.35 * torch.randn(issues, 1)
    raw = signal + bias + 0.6 * torch.randn(issues, members)
    return pairs(raw.exp(), (signal + 0.45 * torch.randn(issues, 1)).exp())


def spread_over_error(model, cases):
    logs = model(cases).members.clamp(min=1e-3).log()
    return float((logs.var(-1).mean() / (logs.mean(-1) - cases.target.log()).square().mean()).sqrt())


@pytest.mark.parametrize("window_days", [35, None])
def test_only_corrected_inflation_has_spread_equal_to_error_with_5_members_for_51(window_days):
    training, use = reforecasts(5, 60_000), reforecasts(51, 30_000)
    corrected = fitted("variance_inflation", training, window_days=window_days)
    uncorrected = fitted("variance_inflation", training, window_days=window_days, size_correction=False)
    assert spread_over_error(corrected, use) == pytest.approx(
        (51 / 52.8) ** 0.5, abs=0.015
    )  # a mean of 51 is still noisy
    assert spread_over_error(uncorrected, use) > 1.04


def test_inflation_keeps_traces_follows_the_season_and_caps():
    cases = reforecasts(5, bias=torch.arange(8000.0).mul(2 * torch.pi / 365.2425).sin()[:, None])
    seasonal, annual = (fitted("variance_inflation", cases, window_days=days) for days in (35, None))
    assert seasonal(cases).crps(cases.target).mean() < 0.95 * annual(cases).crps(cases.target).mean()
    assert (seasonal(cases).members.gather(3, cases.raw.argsort(3)).diff() >= 0).all()
    assert seasonal(replace(cases, raw=cases.raw * 1e4)).members.max() == 2 * cases.target.max()


def test_inflation_gives_spread_to_an_ensemble_without_any_but_needs_members():
    single = reforecasts(1)
    flat = replace(single, raw=single.raw.expand(-1, -1, -1, 20))
    assert spread_over_error(fitted("variance_inflation", flat), flat) == pytest.approx(1, abs=0.05)
    with pytest.raises(InputError, match="at least 2 members"):
        fitted("variance_inflation", single)


def test_quantile_mapping_by_season():
    truth = (0.5 * torch.randn(3650)).exp()
    months = (np.datetime64("1970-01-02") + np.arange(3650)).astype("M8[M]").astype(int) % 12 + 1
    cases = pairs(truth * torch.tensor(np.where((months >= 5) & (months <= 10), 2, 1)), truth)
    torch.testing.assert_close(fitted("quantile_mapping", cases, seasons=True)(cases).members.flatten(), truth)


def test_the_linear_fit_finds_the_weekly_rhythm_of_a_power_station():
    cases = river(2000, leads=(3,))
    observed = (cases.simulated.sqrt() + 0.3 * (torch.arange(2080) % 7 < 2) + 0.01 * torch.randn(2080)) ** 2
    cases = replace(cases, observed=observed, target=observed[:, cases.issue + 3, None])
    assert relative_error(fitted("linear", cases)(cases), cases.target[..., None]) < 0.04


def test_the_processor_adds_the_spread_of_an_ensemble():
    centre, spread = torch.randn(6000), 0.6 * torch.rand(6000)
    scores = torch.randn(6000, 20)
    members = centre[:, None] + spread[:, None] * (scores - scores.mean(1, keepdim=True)) / scores.std(1, keepdim=True)
    deviation = spread.hypot(torch.tensor(0.2))
    cases = pairs((members + 3).exp(), (centre + 3 + deviation * torch.randn(6000)).exp())
    cases = replace(cases, observed=(3 + torch.randn_like(cases.observed)).exp())
    truth = (centre[:, None] + 3 + deviation[:, None] * SCORES).exp()
    assert relative_error(fitted("ar1", cases, transform="log")(cases), truth[None, :, None]) < 0.04


@pytest.mark.parametrize("perfect_weather", [True, False])
def test_dressing_after_state_updating_takes_the_errors_of_each_lead(perfect_weather):
    cases = river(issues=3000, leads=(1, 8))
    error = (cases.observed / cases.simulated).log()[:, cases.issue, None, None]
    rain, valid = torch.rand_like(cases.observed)[..., None], cases.issue[:, None] + cases.lead.long()
    updated = cases.raw * (error * 0.8 ** cases.lead[:, None]).exp()
    cases = replace(cases, raw=updated, past=rain, future=rain[:, valid, None] * (1 if perfect_weather else 0.5))
    lower, upper = fitted("ensemble_dressing", cases, transform="log")(cases).quantile([0.05, 0.95]).log().unbind(-1)
    deviation = 0.3 * (1 - 0.64**cases.lead).sqrt() if perfect_weather else torch.full((2,), 0.3)
    np.testing.assert_allclose((upper - lower).median(1).values[0], 2 * SCORES[-1] * deviation, rtol=0.12)
