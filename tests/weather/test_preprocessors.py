from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from scipy import stats

from hydroprob import scores
from hydroprob.errors import InputError
from hydroprob.method import build
from hydroprob.numerics import rank_map
from hydroprob.weather import Preprocessor, reorder
from hydroprob.weather.regression import logistic_regression

CONF = Path(__file__).parents[2] / "conf" / "preprocessor"
BASINS = torch.arange(2)


def make(name, **options):
    return build({**yaml.safe_load((CONF / f"{name}.yaml").read_text()), **options}, Preprocessor)


def archive(issues=1500, members=7):
    """Synthetic. Forecasts drizzle, get wetter with lead, are too warm in summer only, and are too narrow."""
    days = 11_000 + 3 * torch.arange(issues).double()[:, None] + torch.arange(3)
    signal = torch.randn(2, issues, 3, 1, 2)
    surprise = 0.9 * torch.randn(1, issues, 1, 1, 1) + 0.19**0.5 * torch.randn(2, issues, 3, 1, 2)
    truth, guess = (signal + surprise)[..., 0, :], signal + 0.3 * torch.randn(2, issues, 3, members, 2)
    observed = torch.stack([3 * truth[..., 0].clamp(min=0) ** 1.5, 8 + 2 * truth[..., 1]], dim=-1)
    rain = guess[..., 0].exp() * torch.tensor([0.3, 1, 3])[:, None]
    return torch.stack([rain, 8 + 2 * guess[..., 1] + 4 * rank_map.summer(days)[..., None]], dim=-1), observed, days


def test_summer_is_may_to_october():
    dates = pd.date_range("1896-01-01", "2104-12-31 18:00", freq="18h")
    days = torch.tensor(((dates - pd.Timestamp("1970")) / pd.Timedelta("1D")).to_numpy())
    assert np.array_equal(rank_map.summer(days), (dates.month >= 5) & (dates.month <= 10))


def test_the_map_between_two_known_distributions():
    levels = (np.arange(20_000) + 0.5) / 20_000
    source, target = stats.gamma(2), stats.gamma(0.8, scale=6)
    table = rank_map.fit(torch.tensor(source.ppf(levels)), torch.tensor(target.ppf(levels)))
    x = np.array([0.5, 1, 2, 4, 6])
    np.testing.assert_allclose(rank_map.apply(torch.tensor(x), table), target.ppf(source.cdf(x)), rtol=0.01)


def test_past_the_training_amounts_keep_the_ratio_and_temperatures_the_difference():
    forecast, observed = torch.linspace(1, 10, 50), torch.linspace(3, 25, 50)
    amounts = rank_map.apply(torch.tensor([0, 0.5, 40, torch.nan]), rank_map.fit(forecast, observed))
    torch.testing.assert_close(amounts, torch.tensor([0, 1.5, 100, torch.nan]), equal_nan=True)
    temperatures = rank_map.apply(torch.tensor([-30.0, 40]), rank_map.fit(forecast, observed, amounts=False))
    torch.testing.assert_close(temperatures, torch.tensor([-28.0, 55]))


def test_a_model_that_is_too_often_dry_or_always_dry():
    observed, x = torch.linspace(1, 9, 100), torch.tensor([0.0, 5.0])
    assert rank_map.apply(x, rank_map.fit(torch.linspace(-5, 5, 100).clamp(min=0), observed)).tolist() == [0, 9]
    assert rank_map.apply(x, rank_map.fit(torch.zeros(100), observed)).tolist() == [0, 5]


def test_each_set_up_removes_the_bias_that_it_can_see():
    forecast, observed, days = archive()
    summer = rank_map.summer(days)
    biases = {}
    for set_up in ("pooled", "lead", "lead_and_season"):
        mapping = make("quantile_mapping", precipitation=set_up, temperature=set_up)
        mapping.fit(forecast, observed, days)
        mapped = mapping(forecast, days, BASINS)
        assert abs((mapped[..., 0] == 0).float().mean() - (observed[..., 0] == 0).float().mean()) < 0.002
        error = mapped.mean(3) - observed
        biases[set_up] = [error[:, :, 2, 0].mean().abs() > 0.1, error[..., 1][:, summer].mean().abs() > 0.1]
    assert biases == {"pooled": [True, True], "lead": [False, True], "lead_and_season": [False, False]}


def test_a_variable_can_be_left_alone():
    forecast, observed, days = archive(200)
    mapping = make("quantile_mapping", precipitation="none")
    mapping.fit(forecast, observed, days)
    assert torch.equal(mapping(forecast, days, BASINS)[..., 0], forecast[..., 0])


def test_the_regressions_equal_statsmodels():
    import statsmodels.api as sm

    forecast, observed, days = archive(400)
    observed[0, :50] = torch.nan
    regression = make("regression", harmonics=0)
    regression.fit(forecast, observed, days)
    mean, (rain, temperature) = forecast[0, 50:, 1].mean(1).double().numpy(), observed[0, 50:, 1].T.double().numpy()
    linear = sm.OLS(temperature, np.c_[mean[:, 1], np.ones(350)]).fit()
    np.testing.assert_allclose(regression.linear[0, 1], linear.params, rtol=1e-3)
    assert regression.sigma[0, 1] == pytest.approx(linear.scale**0.5, rel=1e-4)

    terms, threshold = np.c_[np.cbrt(mean[:, 0]), np.ones(350)], regression.thresholds[0, 6:7]
    expected = sm.Logit(rain <= float(threshold), terms).fit(disp=0).params
    unpenalised = logistic_regression(torch.tensor(terms)[None], torch.tensor(rain)[None], threshold, ridge=1e-9)
    np.testing.assert_allclose(unpenalised[0, 0], expected, rtol=1e-5)
    np.testing.assert_allclose(regression.logistic[0, 1, 6], expected, rtol=0.05)


@pytest.mark.parametrize("members", [1, 25])
def test_regression_is_reliable_keeps_the_volume_and_restores_the_order(members):
    regression = make("regression", least_members=25)
    regression.fit(*archive(members=members))
    forecast, observed, days = archive(members=members)
    corrected = regression(forecast, days + 146_097, BASINS)
    (rain, temperature), (true_rain, true_temperature) = corrected.unbind(-1), observed.unbind(-1)
    assert abs(rain.mean() / true_rain.mean() - 1) < 0.05
    assert abs((rain == 0).float().mean() - (true_rain == 0).float().mean()) < 0.02
    ordered = temperature.sort().values  # the third and third last are the 10 % and 90 % quantiles
    inside = (true_temperature > ordered[..., 2]) & (true_temperature < ordered[..., -3])
    assert inside.float().mean() == pytest.approx(0.8, abs=0.03)
    assert scores.crps_ensemble(true_rain, rain).mean() < 0.9 * scores.crps_ensemble(true_rain, forecast[..., 0]).mean()

    # The observations of one date correlate at 0.81 / 2 across leads, basins and variables.
    anomaly = temperature - temperature.mean(-1, keepdim=True)
    for other in (anomaly[0, :, 1], anomaly[1, :, 0]):
        assert np.corrcoef(anomaly[0, :, 0].flatten(), other.flatten())[0, 1] == pytest.approx(0.4, abs=0.12)
    assert np.corrcoef(anomaly.flatten(), rain.flatten())[0, 1] > 0.15


def test_regression_keeps_the_volume_of_a_gauge_that_rounds():
    forecast, observed, days = archive()
    observed[..., 0] = 2 * (observed[..., 0] / 2).round()
    regression = make("regression")
    regression.fit(forecast, observed, days)
    assert abs(regression(forecast, days, BASINS)[..., 0].mean() / observed[..., 0].mean() - 1) < 0.05


def test_reorder_gives_the_templates_ranks():
    values, template = torch.randn(4, 1, 9), torch.randn(3, 9)
    found = reorder(values, template)
    ranks = stats.rankdata(template, axis=-1).astype(int) - 1
    np.testing.assert_array_equal(found, np.sort(values[:, 0])[:, ranks])
    assert reorder(torch.tensor([3.0, 1, 2]), torch.tensor([torch.nan, 5, 5])).tolist() == [3, 1, 2]


def test_a_forecast_is_never_ordered_by_the_weather_that_it_forecasts():
    _, observed, days = archive(300)
    shuffle, values, results = make("regression").shuffle, torch.randn(2, 1, 3, 2, 11), []
    for change in (0, 100):
        observed[:, 150] += change
        shuffle.fit(observed, days)
        results.append([shuffle(values, days[issue, None], BASINS) for issue in (150, 151)])
    assert torch.equal(results[0][0], results[1][0])
    assert not torch.equal(results[0][1], results[1][1])


@pytest.mark.parametrize("name", ["none", "quantile_mapping", "regression"])
def test_one_forecast_from_a_saved_fit_equals_its_place_in_a_batch(name):
    forecast, observed, days = archive(300, members=12)
    forecast[:, :40], observed[:, 60:70] = torch.nan, torch.nan
    fitted, restored = make(name), make(name)
    fitted.fit(forecast[..., :5, :], observed, days)
    restored.load_state_dict(fitted.state_dict())
    whole = fitted(forecast, days, BASINS)
    assert whole[:, :40].isnan().all()
    assert whole[:, 40:].isfinite().all()
    assert whole[:, 40:, ..., 0].min() >= 0
    alone = restored(forecast[1:, 99:100, :2], days[99:100, :2], BASINS[1:])
    torch.testing.assert_close(alone, whole[1:, 99:100, :2], rtol=1e-4, atol=1e-4)
    assert torch.equal(fitted(forecast, days, torch.tensor([0, -1]))[1, 40:], forecast[1, 40:])
    assert fitted.to("meta")(forecast.to("meta"), days.to("meta"), BASINS.to("meta")).shape == forecast.shape


@pytest.mark.parametrize("name", ["quantile_mapping", "regression"])
def test_a_basin_where_it_never_rains(name):
    forecast, observed, days = archive(300)
    observed[..., 0] = 0
    fitted = make(name)
    fitted.fit(forecast, observed, days)
    assert (fitted(forecast, days, BASINS)[..., 0] == 0).all()


@pytest.mark.parametrize(
    ("name", "issues", "remedy"),
    [
        ("quantile_mapping", 10, "preprocessor.precipitation=pooled"),
        ("quantile_mapping", 30, "preprocessor.temperature=lead"),
        ("regression", 10, "at least 30"),
        ("regression", 50, "preprocessor.harmonics=0"),
    ],
)
def test_a_short_archive_names_the_remedy(name, issues, remedy):
    with pytest.raises(InputError, match=remedy):
        make(name).fit(*archive(issues))


@pytest.mark.parametrize("name", ["quantile_mapping", "regression"])
def test_more_leads_than_were_fitted(name):
    forecast, observed, days = archive(200)
    fitted = make(name)
    fitted.fit(forecast[:, :, :2], observed[:, :, :2], days[:, :2])
    with pytest.raises(InputError, match="trained for 2 leads"):
        fitted(forecast, days, BASINS)
