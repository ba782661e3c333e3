import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

from hydroprob import cli
from hydroprob.hbv import HBV
from hydroprob.weather.quantile_mapping import WeatherQuantileMapping


@pytest.fixture(scope="module")
def dry_model(tmp_path_factory):
    """A synthetic river, with weather forecasts that are right but for holding a third of the rain."""
    torch.manual_seed(0)
    folder, model, time = tmp_path_factory.mktemp("strategies"), HBV(), pd.date_range("2001-01-01", periods=1500)
    rain = (torch.rand(1500) < 0.5) * -9 * torch.rand(1500).log()
    forcing = torch.stack([rain, 15 + torch.randn(1500), torch.full((1500,), 1.5)], dim=1)
    unit = torch.full((len(model.names),), 0.3).index_fill(0, torch.tensor([4, 5]), 0.8)
    flow = model(forcing, model.from_unit(unit))[0].numpy()
    names = ["precipitation (mm/d)", "temperature (degC)", "pet (mm/d)", "discharge (mm/d)"]
    pd.DataFrame(np.c_[forcing.numpy(), flow], time.rename("date"), names).to_csv(folder / "river.csv")

    issues, leads, dims = np.arange(30, 1490, 3), np.arange(1, 7), ("issue_time", "lead_time", "member")
    ahead = forcing.numpy()[issues[:, None] + leads]
    xr.Dataset(
        {
            "precipitation": (dims, ahead[..., :1] / 3 * [0.95, 1.05], {"units": "mm/d"}),
            "temperature": (dims, ahead[..., 1:2] + [0, 0.1], {"units": "degC"}),
        },
        {"issue_time": time[issues], "lead_time": pd.to_timedelta(leads, "D")},
    ).to_netcdf(folder / "weather.nc")

    shared = [f"data.path={folder / 'river.csv'}", "weather=file", f"weather.path={folder / 'weather.nc'}", "leads=6"]
    quick = ["hydrology.zones=1", "hydrology.folds=1", "calibration.steps=40", "progress=false"]
    return folder, time, flow, shared, quick


@pytest.fixture(scope="module")
def volumes(dry_model):
    """Each strategy's forecast volume at the last lead, as a share of the observed one."""
    folder, time, flow, shared, quick = dry_model
    cli.run(["train", "--multirun", "strategy=raw,weather,both,flow", *shared, *quick, f"out={folder}"])
    found = {}
    for number, name in enumerate(("raw", "weather", "both", "flow")):
        out = folder / str(number)
        cli.run(["evaluate", f"checkpoint={out / 'model.ckpt'}", *shared, "verification.detail=[]", f"out={out}"])
        with xr.open_dataset(out / "hindcast.nc", decode_timedelta=True) as hindcast:
            last = hindcast.isel(basin=0, lead_time=-1).dropna("issue_time")
            observed = flow[time.get_indexer(last["issue_time"] + last["lead_time"])].mean()
            found[name] = [float(last[each].mean()) / observed for each in ("raw", "discharge")]
    return found


@pytest.mark.parametrize(
    ("strategy", "raw_is_dry", "final_is_dry"),
    [("raw", True, True), ("weather", False, False), ("both", False, False), ("flow", True, False)],
)
def test_each_strategy_corrects_a_dry_weather_model_where_table_11_says(volumes, strategy, raw_is_dry, final_is_dry):
    for volume, is_dry in zip(volumes[strategy], (raw_is_dry, final_is_dry), strict=True):
        assert volume < 0.7 if is_dry else abs(volume - 1) < 0.15


def test_compare_cross_validates_preprocessors_on_weather_and_flow(dry_model, tmp_path, monkeypatch):
    *_, shared, quick = dry_model
    fit, correct, fitted, gaps = WeatherQuantileMapping.fit, WeatherQuantileMapping.forward, [], []

    def fit_and_tell(self, forecast, observed, days):
        fitted.append(days.flatten())
        fit(self, forecast, observed, days)

    def correct_and_tell(self, forecast, days, basin):
        gaps.append(float((days.flatten()[:, None] - fitted[-1]).abs().min()))
        return correct(self, forecast, days, basin)

    monkeypatch.setattr(WeatherQuantileMapping, "fit", fit_and_tell)
    monkeypatch.setattr(WeatherQuantileMapping, "forward", correct_and_tell)
    keys = ["preprocessors=[quantile_mapping]", "folds=3", "verification.resamples=0", "verification.detail=[]"]
    cli.run(["compare", *shared, *quick, *keys, f"out={tmp_path}"])
    assert len(fitted) == 3
    assert min(gaps) > 30
    weather = pd.read_csv(tmp_path / "weather_ranking.csv").query("variable == 'precipitation' and forecast != 'raw'")
    flow = pd.read_csv(tmp_path / "ranking.csv").query("subset == 'all' and lead_hours == 144 and forecast != 'raw'")
    assert weather["ratio_to_raw"].max() < 0.3
    assert flow["ratio_to_raw"].item() < 0.5
