"""What each pre-processor does to the weather forecasts of Innsbruck and Wimbleball, on years it was not fitted to."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from benchmarks.common import parser
from hydroprob import io, scores
from hydroprob.weather import Preprocessor
from hydroprob.weather.base import VARIABLES
from hydroprob.weather.none import RawWeather
from hydroprob.weather.quantile_mapping import WeatherQuantileMapping
from hydroprob.weather.regression import WeatherRegression

Archive = tuple[Tensor, Tensor, Tensor]  # forecast, observed and valid days, as `Preprocessor.fit` takes them


def days_of(time: object) -> Tensor:
    return torch.tensor((np.asarray(time, "datetime64[ns]") - np.datetime64("1970")) / np.timedelta64(1, "D"))


def innsbruck(data: Path) -> Archive:
    """Each table has the station's value and then the members. Rain stays in mm per 12 hours."""
    tables = [
        pd.read_csv(data / "innsbruck" / name, index_col=0, parse_dates=True) for name in ("rain.csv", "temp.csv")
    ]
    rain, temperature = tables[0].align(tables[1], join="inner", axis=0)
    values = torch.tensor(np.stack([rain, temperature], axis=-1), dtype=torch.float32)[None, :, None]
    return values[..., 1:, :], values[..., 0, :], days_of(rain.index)[:, None]


def wimbleball(data: Path) -> Archive:
    weather = io.read_weather(data / "wimbleball" / "seas5.nc", step_hours=24)
    record = io.read_record(data / "wimbleball" / "record.csv")
    valid = weather["issue_time"] + weather["lead_time"]
    observed = record.reindex(time=np.unique(valid)).sel(time=valid)

    def tensor(values: xr.Dataset) -> Tensor:
        stacked = values[list(VARIABLES)].to_dataarray().transpose("basin", "issue_time", "lead_time", ..., "variable")
        return torch.tensor(stacked.values, dtype=torch.float32)

    return tensor(weather), tensor(observed), days_of(valid)


def methods(leads: int) -> Iterator[tuple[str, Preprocessor]]:
    yield "raw", RawWeather()
    for set_up in ("pooled", "lead", "lead_and_season")[leads == 1 :]:
        yield f"quantile mapping, {set_up}", WeatherQuantileMapping(set_up, set_up)
    yield "regression, harmonics=0", WeatherRegression(harmonics=0)
    yield "regression", WeatherRegression()


def measures(members: Tensor, observed: Tensor) -> dict[str, float]:
    """Of one basin's members [issue, lead, member, variable]."""
    crps = scores.crps_ensemble(observed, members.mT).nanmean(0)
    found = {"rain CRPS, lead 1": crps[0, 0], "temperature CRPS, lead 1": crps[0, 1]}
    if len(crps) > 1:
        found |= {"rain CRPS": crps[:, 0].mean(), "temperature CRPS": crps[:, 1].mean()}
        totals, shuffled = observed[:, :10, 0].sum(1), members[:, :10, :, 0]
        shuffled = shuffled.gather(2, torch.rand(shuffled.shape).argsort(dim=2))
        found["10-day rain CRPS"] = scores.crps_ensemble(totals, members[:, :10, :, 0].sum(1)).nanmean()
        found["in random order"] = scores.crps_ensemble(totals, shuffled.sum(1)).nanmean()
    known = observed[..., 0].isfinite()
    found["rain / observed"] = members[..., 0][known].nanmean() / observed[..., 0][known].mean()
    return {name: float(value) for name, value in found.items()}


def main() -> None:
    data = parser(__doc__).parse_args().data
    torch.manual_seed(0)
    for read, first_test_year in ((innsbruck, "2011"), (wimbleball, "2005")):
        forecast, observed, days = read(data)
        train, test = days[:, -1] < days_of(first_test_year), days[:, 0] >= days_of(first_test_year)
        test &= observed.isfinite().all((0, 2, 3))
        rows = {}
        for name, method in methods(days.shape[1]):
            method.fit(forecast[:, train], observed[:, train], days[train])
            rows[name] = measures(method(forecast[:, test], days[test], torch.arange(1))[0], observed[0, test])
        print(f"\n{read.__name__}: {int(train.sum())} forecasts before {first_test_year}, {int(test.sum())} from then")
        print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    main()
