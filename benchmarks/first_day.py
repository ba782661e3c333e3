"""The intervals of a new user's first day: no training, no archive of weather forecasts, no online calibration.

The weather forecasts are synthetic. They borrow the errors of ECMWF's rain ensemble for Frankfurt, which the
pretraining also learned from. High flows are the forecasts whose median is among the river's highest tenth.
"""

import numpy as np
import pandas as pd
import torch
import xarray as xr

import hydroprob
from benchmarks.common import parser
from benchmarks.skill import PERIODS
from hydroprob.postprocess.pretrained.faults import Faults
from hydroprob.training.pretraining.weather_errors import HEAVY, RainArchive, WeatherErrors, borrow_ensembles

LEADS, EVERY_DAYS = 5, 3


def borrowed_weather(record: xr.Dataset, period: list[str], archive: RainArchive, members: int) -> xr.Dataset:
    """Ensembles for every third day of the period. The temperature drifts by 0.7 degC a day, and each member by 0.5."""
    faults, lead = Faults(torch.Generator().manual_seed(0), torch.device("cpu")), np.arange(1, LEADS + 1)
    issue = np.arange(record.sizes["time"])[record.get_index("time").slice_indexer(*period)][:-LEADS:EVERY_DAYS]
    rain, temperature = (torch.tensor(record[name].values) for name in ("precipitation", "temperature"))
    heavy, ahead = rain.nanquantile(HEAVY, dim=1)[:, None, None], issue[:, None] + lead
    forecast = borrow_ensembles(archive, (rain[:, ahead] / heavy).flatten(0, 1), faults)[..., 1 : members + 1]
    forecast = forecast.unflatten(0, (len(rain), -1)) * heavy[..., None]
    drift = (0.7 * faults.normal(*forecast.shape[:3], 1) + 0.5 * faults.normal(*forecast.shape)).cumsum(2)
    dims = ("basin", "issue_time", "lead_time", "member")
    variables = {
        "precipitation": (dims, forecast.numpy(), {"units": "mm/d"}),
        "temperature": (dims, (temperature[:, ahead, None] + drift).numpy(), {"units": "degC"}),
    }
    axes = {
        "basin": record["basin"],
        "issue_time": record["time"].values[issue],
        "lead_time": pd.to_timedelta(lead, "D"),
    }
    return xr.Dataset(variables, axes)


def coverage(hindcast: xr.Dataset, record: xr.Dataset) -> pd.DataFrame:
    """In per cent, by lead: on the median river, and pooled over the high flows of all rivers."""
    observed = record["discharge"].sel(time=hindcast["valid_time"])
    lower, median, upper = hindcast["discharge_quantile"].transpose("quantile", ...)
    inside = ((observed >= lower.variable) & (observed <= upper.variable)).where(observed.notnull())
    is_high = median > median.quantile(0.9, "issue_time").variable
    table = {
        "all flows": inside.mean("issue_time").median("basin"),
        "high flows": inside.where(is_high.variable).mean(["issue_time", "basin"]),
    }
    return 100 * pd.DataFrame({name: each.values for name, each in table.items()}, index=range(1, LEADS + 1)).T


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--years", choices=PERIODS, default="development")
    arguments.add_argument("--members", type=int, default=51)
    options = arguments.parse_args()
    archive = WeatherErrors.read([options.data / "rain-ensembles" / "frankfurt.nc"], torch.device("cpu")).archives[0]
    american = hydroprob.read_record(options.data / "camels-us").isel(basin=slice(0, None, 15))
    for name, record in {"Swiss": hydroprob.read_record(options.data / "camels-ch"), "American": american}.items():
        model, period = hydroprob.from_pretrained(record.sel(time=slice("1999-10", "2008-09"))), PERIODS[options.years]
        for members in (options.members, 1):
            weather = borrowed_weather(record, period, archive, members)
            hindcast = model.hindcast(
                record, period, weather, leads=LEADS, quantiles=[0.05, 0.5, 0.95], traces=0, online_calibration=False
            )
            print(f"{name} rivers, {members} members", coverage(hindcast, record).round(1), sep="\n", flush=True)


if __name__ == "__main__":
    main()
