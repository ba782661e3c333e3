"""The table of scores against the tensor functions and plain slow versions."""

import pickle

import numpy as np
import pandas as pd
import properscoring
import pytest
import torch
import xarray as xr
from numpy.testing import assert_allclose

from benchmarks.bootstrap import coverage
from hydroprob import budgets, scores
from hydroprob.errors import InputError
from hydroprob.verification import merge, setting, verify
from hydroprob.verification.options import VerificationOptions
from hydroprob.verification.subsets import degree_day_snowpack
from tests.verification.archives import archive, hindcast, observed_for, values


@pytest.fixture(scope="module")
def gappy():
    forecast, record = archive(issues=300)
    record["discharge"][0, -50:-40] = np.nan
    forecast["discharge"][0, 10:30, :, :2] = forecast["discharge"][0, 40:45] = np.nan
    result = verify(forecast, record, above=[2.0], resamples=100)
    members = torch.tensor(forecast["discharge"].values[0]).transpose(0, 1).double()
    observed = torch.tensor(observed_for(forecast, record)).T.where(~members.isnan().all(-1), torch.nan)
    return result, observed, members, forecast, record


def test_table_equals_the_tensor_functions(gappy):
    result, y, members, *_ = gappy
    members = members.where(~y.isnan()[..., None], torch.nan)
    mean, levels = members.nanmean(-1), [0.05, 0.25, 0.5, 0.75, 0.95]
    quantiles = members.nanquantile(torch.tensor(levels).double(), dim=-1).movedim(0, -1)
    lower, _, median, _, upper = quantiles.unbind(-1)
    came, chance = scores.event_probability(y[..., None], 2.0), scores.event_probability(members, 2.0)
    single = ["mean_error", "relative_mean_error", "mae", "relative_mae", "rmse", "correlation", "nse", "kge"]
    expected = {name: getattr(scores, name)(y, mean) for name in (*single, "volume_error")} | {
        "crps": scores.crps_ensemble(y, members).nanmean(-1),
        "crps_fair": scores.crps_ensemble(y, members, estimator="fair").nanmean(-1),
        "crps_reliability": scores.crps_decomposition(y, members)["reliability"],
        "crps_potential": scores.crps_decomposition(y, members)["potential"],
        "twcrps:above_2.0": scores.threshold_weighted_crps(y, members, 2.0).nanmean(-1),
        "coverage:90": scores.coverage(y, lower, upper),
        "width:90": scores.interval_width(lower, upper),
        "interval_score:90": scores.interval_score(y, lower, upper, 0.9).nanmean(-1),
        "relative_confidence_interval": scores.relative_confidence_interval(lower, median, upper),
        "spread_skill_ratio": scores.spread_skill_ratio(y, members),
        "flatness": scores.flatness(scores.rank_histogram(y, members)),
        "pit:10": scores.pit_histogram(y, members)[:, 9],
        "quantile_score:0.95": scores.quantile_score(y, quantiles, levels).nanmean(1)[:, 4],
        "quantile_resolution:0.25": scores.quantile_score_decomposition(y, quantiles, levels)["resolution"][:, 1],
        "brier:above_2.0": scores.brier_score(came, chance),
        "roc_area:above_2.0": scores.roc_area(came, chance),
        "bin_cases:above_2.0:2": scores.reliability_diagram(came, chance).cases[:, 1],
        "misses:above_2.0:0.5": scores.contingency_table(came, chance)[:, 2],
        "economic_value:above_2.0:0.2": scores.economic_value(
            scores.contingency_table(came, chance, warn_above=0.2), 0.2
        ),
    }
    expected |= {f"brier_{name}:above_2.0": it for name, it in scores.brier_decomposition(came, chance).items()}
    for name, wanted in expected.items():
        assert_allclose(values(result, name), wanted, rtol=1e-4, atol=1e-6, err_msg=name)
    assert_allclose(values(result, "log_nse"), scores.log_nse(y, mean), rtol=1e-2)
    traces = y.T, members.transpose(0, 1)
    for name in ("energy_score", "variogram_score", "volume_crps"):
        assert_allclose(values(result, name), getattr(scores, name)(*traces).nanmean(), rtol=1e-5, err_msg=name)


def test_table_is_tidy_and_counts_what_is_missing(gappy):
    result, table = gappy[0], gappy[0].table
    assert ",".join(table.columns) == "basin,forecast,lead_hours,subset,score,value,lower,upper,count"
    assert not table.duplicated(list(table.columns[:5])).any()
    assert not np.isinf(table[["value", "lower", "upper"]].to_numpy()).any()
    assert not ((table.lower > table.value) | (table.upper < table.value)).any()
    assert result.select("crps")["count"].tolist() == [285] * 3
    assert (result.select("crps").eval("upper - lower") > 0).all()
    missing = [values(result, f"missing_{it}")[0] for it in ("observations", "forecasts", "members")]
    assert missing == [10, 5, 40]


def test_references_equal_plain_versions(gappy):
    result, y, members, forecast, record = gappy
    flow, y = record["discharge"][0].to_series().astype(float), y[2].numpy()
    own = properscoring.crps_ensemble(y, members[2].numpy())
    sample = flow[forecast["issue_time"].values[0] + pd.Timedelta(days=1) :].dropna().to_numpy()
    seasonal = np.full((len(y), 6 * 31), np.nan)
    for row, day in enumerate(pd.DatetimeIndex(forecast["issue_time"].values) + pd.Timedelta(days=3)):
        centres = np.array([day + pd.DateOffset(years=away) for away in (-4, -3, -2, -1, 1, 2)], dtype="M8[ns]")
        seasonal[row] = flow.reindex((centres[:, None] + np.arange(-15, 16).astype("m8[D]")).ravel())
    references = {
        "persistence": flow[forecast["issue_time"].values].to_numpy()[:, None],
        "climatology": np.tile(sample, (len(y), 1)),
        "seasonal_climatology": seasonal,
    }
    for name, pool in references.items():
        theirs = properscoring.crps_ensemble(y, pool)
        both = ~np.isnan(own + theirs)
        assert_allclose(values(result, "crps", forecast=name)[2], theirs[both].mean(), rtol=1e-5)
        assert_allclose(values(result, f"crpss:{name}")[2], 1 - own[both].mean() / theirs[both].mean(), rtol=1e-4)
        assert_allclose(values(result, f"crps_difference:{name}")[2], (own - theirs)[both].mean(), rtol=1e-4)
        chance = (pool[both] > 2).sum(1) / (~np.isnan(pool[both])).sum(1)
        assert_allclose(
            values(result, "brier:above_2.0", forecast=name)[2], ((chance - (y[both] > 2)) ** 2).mean(), rtol=1e-5
        )


def test_subsets_of_a_hindcast():
    forecast, record = hindcast(issues=400, leads=2)
    snow = record["temperature"] < 0
    forecast["snowpack"] = 20.0 * snow
    result = verify(forecast, record, resamples=0)
    valid = pd.DatetimeIndex(forecast["issue_time"].values) + pd.Timedelta(days=1)
    y, levels = observed_for(forecast, record)[:, 0], forecast["quantile"].values
    miss = y[:, None] - forecast["discharge_quantile"].values[0, :, 0]
    own = 2 * np.maximum(levels * miss, (levels - 1) * miss).mean(1)
    low, high, rare = np.quantile(record["discharge"].values[0, -401:], [0.25, 0.75, 0.95])
    snow, rain = (it[0].sel(time=forecast["issue_time"]).values for it in (snow, record["precipitation"]))
    for subset, chosen in {
        "all": y > 0,
        "season:DJF": valid.month.isin([12, 1, 2]),
        "season:SON": valid.month.isin([9, 10, 11]),
        "observed:low": y <= low,
        "observed:medium": (y > low) & (y <= high),
        "observed:above_q0.95": y > rare,
        "process:snowmelt_flood": (y > high) & snow,
        "process:short_rain_flood": (y > high) & ~snow & (rain > 10),
        "process:long_rain_flood": (y > high) & ~snow & (rain <= 10),
        "process:snow_accumulation": (y <= low) & snow,
        "process:rain_deficit": (y <= low) & ~snow,
    }.items():
        assert_allclose(values(result, "crps", subset=subset)[0], own[chosen].mean(), rtol=1e-5, err_msg=subset)

    raw = forecast["raw"].values[0, :, 0]
    weather, total = (properscoring.crps_ensemble(target, raw).mean() for target in (1.4 * y, y))
    assert_allclose(values(result, "weather_share", forecast="raw")[0], weather / total, rtol=1e-5)
    assert_allclose(values(result, "crps_hydrology", forecast="raw")[0], total - weather, rtol=1e-4)
    assert 0 < values(result, "failure_ratio")[0] < 0.5
    volumes = observed_for(forecast, record).sum(1), forecast["discharge"].values[0].sum(1)
    assert_allclose(values(result, "volume_crps"), properscoring.crps_ensemble(*volumes).mean(), rtol=1e-5)


def test_degree_day_snowpack():
    snowpack = degree_day_snowpack(np.array([5.0, 8, 4, 0, 0, 2]), np.array([3.0, -1, -2, 1, 10, -1]), 1)
    assert snowpack.tolist() == [0, 8, 12, 9, 0, 2]


@pytest.mark.parametrize("dry", [False, True])
def test_a_reliable_forecast_gets_a_clean_bill(dry):
    result = verify(*archive(days=6100, issues=6000, leads=1, members=30, dry=dry), resamples=0, above=[], below=[])
    assert values(result, "coverage:90") == pytest.approx(values(result, "expected_coverage:90"), abs=0.02)
    assert values(result, "flatness") < 0.003
    if not dry:  # only choosing by the observation makes it look biased
        assert values(result, "volume_error", subset="observed:high") < -0.2
        assert abs(values(result, "volume_error", subset="forecast:high")) < 0.04


def test_intervals_cover_the_true_scores():
    for score, held in coverage(days=600, autocorrelation=0.7, rivers=150, resamples=200).items():
        assert held == pytest.approx(0.9, abs=0.07), score


def test_pieces_of_a_file_give_the_same_table(tmp_path, monkeypatch):
    forecast, record = hindcast(issues=600, leads=2)
    options = {"resamples": 20, "above": ["q0.9"], "below": []}
    whole = verify(forecast, record, **options).table
    forecast.isel(issue_time=slice(None, None, -1), lead_time=[1, 0]).to_netcdf(tmp_path / "reversed.nc")
    monkeypatch.setattr(budgets, "SCORED_VALUES", 100_000)
    with xr.open_dataset(tmp_path / "reversed.nc", decode_timedelta=True) as lazy:
        pd.testing.assert_frame_equal(verify(lazy, record, **options).table, whole, rtol=1e-4, atol=1e-6)
        assert not lazy["discharge_quantile"].variable._in_memory


def test_pieces_smaller_than_a_cell_add_up(monkeypatch):
    forecast, record = archive(issues=20, leads=1)
    monkeypatch.setattr(setting, "CELLS", 4)
    whole = verify(forecast, record, detail=[]).table
    monkeypatch.setattr(budgets, "SCORED_VALUES", 64)
    pd.testing.assert_frame_equal(verify(forecast, record, detail=[]).table, whole)


def test_shards_merge_to_exactly_one_run():
    ids = list("abcdefghij")
    forecast, record = archive(ids, issues=40, leads=2)
    record["discharge"][3] = np.nan
    options = {"resamples": 20, "above": [], "below": [], "seed": 3}
    whole = verify(forecast, record, **options)
    shards = [ids[4:], ids[3:4], ids[:3]]
    parts = [verify(forecast.sel(basin=it), record.sel(basin=it), all_basins=ids, **options) for it in shards]
    merged = merge(pickle.loads(pickle.dumps(parts)))
    pd.testing.assert_frame_equal(merged.table, whole.table, check_exact=True)
    assert merged.detailed == whole.detailed == ["a", "e", "j"]
    assert len(whole.by_lead("crps")) == len(whole.by_lead("rmse", basin="a")) == 2
    assert whole.by_lead("rmse").empty
    assert list(whole.basins) == list("abcefghij")
    with pytest.raises(InputError, match="share a basin"):
        merge([parts[0], parts[0]])


def test_many_leads_keep_the_main_scores_at_each():
    result = verify(*archive(issues=30, leads=25), resamples=0, above=[], below=[])
    assert len(result.select("crps")) == 25
    assert result.select("rmse")["lead_hours"].tolist() == result.detail_hours.tolist()
    assert not result.table.duplicated(list(result.table.columns[:5])).any()
    hours = np.arange(1.0, 121)
    assert {1, 24, 120} < set(hours[VerificationOptions().detailed_leads(hours)])
