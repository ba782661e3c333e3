"""The LSTM baseline, parameters that vary in time, the stores, and comparing whole chains."""

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

import hydroprob
from hydroprob import InputError, cli, scores
from hydroprob.training import chain_folds
from tests.research.conftest import QUICK_HBV, TRAINING

SHORT = {"postprocessor.network": {"epochs": 1, "steps_per_epoch": 2}, "leads": 3, "progress": False}
LSTM = {"hidden": 24, "epochs": 4, "steps_per_epoch": 25, "batch": 8, "learning_rate": 0.02, "dropout": 0.1}
RECURRENT = {"zones": 2, "folds": 2, "hidden": 8, "epochs": 2, "steps_per_epoch": 15, "varying": "recurrent"}


@pytest.fixture(scope="module", params=["lstm", "regional"])
def model(request, rivers):
    keys = {f"hydrology.{key}": each for key, each in (LSTM if request.param == "lstm" else RECURRENT).items()}
    keys |= {"updating": "direct"} if request.param == "regional" else {}
    return hydroprob.train(rivers.isel(basin=slice(3)), TRAINING, hydrology=request.param, **keys, **SHORT)


def test_it_simulates_the_next_year(model, rivers):
    simulated = model.simulate(rivers.isel(basin=slice(3)), ["2003", "2003"])["simulated"]
    observed = rivers["discharge"].sel(time=simulated["time"], basin=simulated["basin"])
    assert scores.nse(torch.tensor(observed.values), torch.tensor(simulated.values)).median() > 0.4


def test_runs_from_a_state_equal_the_hindcast_for_a_known_and_a_new_basin(model, rivers, tmp_path):
    record, keys = rivers.isel(basin=[3, 1]), {"online_calibration": False}
    model.save(tmp_path / "model.ckpt")
    model, state = hydroprob.load(tmp_path), tmp_path / "state.pt"
    model.forecast(record.sel(time=slice("2003-05-01")), save_state=state, **keys)
    replayed = model.hindcast(record, ["2003-05", "2003-05"], "climatology", **keys)
    for day in ("2003-05-02", "2003-05-03"):
        issued = model.forecast(record.sel(time=[day]), state=state, save_state=state, **keys)
        wanted = replayed["discharge_quantile"].sel(issue_time=[day])
        np.testing.assert_allclose(issued["discharge_quantile"], wanted, rtol=2e-3)


def test_later_weather_and_flow_change_no_forecast(model, rivers):
    changed = rivers.isel(basin=[0]).copy(deep=True)
    for name in ("precipitation", "discharge"):
        changed[name].loc[{"time": slice("2003-06-11", None)}] *= 2
    one, other = (
        model.hindcast(each, ["2003-06", "2003-06"], "climatology") for each in (rivers.isel(basin=[0]), changed)
    )
    before, after = ({"issue_time": each} for each in (slice("2003-06-10"), slice("2003-06-12", None)))
    np.testing.assert_allclose(one["discharge_quantile"].sel(before), other["discharge_quantile"].sel(before), 1e-5)
    assert not np.allclose(one["discharge_quantile"].sel(after), other["discharge_quantile"].sel(after))


def test_the_stores_and_fluxes_close_the_water_balance(untrained, river):
    found = untrained.simulate(river, ["2003", "2003"], units="mm/d").isel(basin=0)
    stored = sum(found[name] for name in ("snowpack", "melt_water", "soil_moisture", "fast_store", "slow_store"))
    inflow = found["rain"] + found["snowfall"] - found["evaporation"] - found["fast_runoff"] - found["slow_runoff"]
    np.testing.assert_allclose(stored.diff("time"), inflow[1:], atol=2e-3)
    assert found["snowpack"].sel(time="2003-02").mean() > 1 > found["snowpack"].sel(time="2003-08").max()
    in_hindcast = untrained.hindcast(river, ["2003", "2003"], leads=1, units="mm/d")["simulated"].isel(basin=0)
    np.testing.assert_allclose(found["simulated"], in_hindcast.sel(time="2003"), rtol=1e-5)
    assert found.equals(untrained.simulate(river.drop_vars("discharge"), ["2003", "2003"], units="mm/d").isel(basin=0))


def test_a_forecast_on_observed_weather_carries_the_stores_of_the_simulation(untrained, river):
    forecast = untrained.forecast(river, "observed", "2003-03-01", leads=4, stores=True)
    simulated = untrained.simulate(river, ["2003-03-02", "2003-03-05"])
    for name in forecast["store"].values:
        np.testing.assert_allclose(forecast["stores"].sel(store=name).squeeze(), simulated[name][0], 1e-3, 1e-3)


def test_the_commands_write_the_stores(untrained, river, tmp_path):
    untrained.save(tmp_path / "model.ckpt")
    river.to_netcdf(tmp_path / "river.nc")
    keys = [f"data.path={tmp_path / 'river.nc'}", f"checkpoint={tmp_path}", f"out={tmp_path}"]
    cli.run(["simulate", *keys, "period=[2003,2003]"])
    written = xr.load_dataset(tmp_path / "simulation.nc")["soil_moisture"][0]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "simulation.csv")["soil_moisture (mm)"], written, rtol=1e-4)
    cli.run(["forecast", *keys, "stores=true"])
    assert xr.load_dataset(tmp_path / "forecast.nc")["stores"].sizes["store"] == 5
    assert "discharge_quantile" in hydroprob.read_forecasts(tmp_path / "forecast.nc")


def test_a_model_without_hbv_has_no_stores(river):
    model = hydroprob.from_pretrained(river, hydrology="none")
    with pytest.raises(InputError, match="leave out stores=true"):
        model.forecast(river, stores=True)
    with pytest.raises(InputError, match="simulates no flow"):
        model.simulate(river)


@pytest.mark.parametrize("scheme", ["blocks", "basins"])
def test_compare_ranks_models_on_what_they_were_not_trained_on(rivers, scheme, monkeypatch):
    known, train = [], chain_folds.run.train

    def watched(config, **keys):
        known.append(config["data"]["path"]["discharge"].notnull())
        return train(config, **keys)

    monkeypatch.setattr(chain_folds.run, "train", watched)
    settings = {"lstm": {"hidden": 4, "epochs": 1, "steps_per_epoch": 1}, "hbv": QUICK_HBV["hydrology"]}
    settings["auto"] = {"network": SHORT["postprocessor.network"]}
    keys = {"calibration.steps": 10, "verification.resamples": 20, "leads": 2, "progress": False, "folds": 2}
    found = hydroprob.compare(
        rivers, ["2000", "2003"], hydrologies=["lstm", "hbv"], cross_validation=scheme, settings=settings, **keys
    )
    assert found.methods == ["hbv", "lstm"]
    assert sorted(found.basins) == sorted(rivers["basin"].values)
    nse = found.simulation.groupby("forecast")["nse"].median()
    assert nse["hbv"] > 0.3 > nse["lstm"]
    first, last = xr.align(known[0], known[-1], join="outer", fill_value=False)
    assert not (first & last).any()
