"""What forecasts make of 0 to 400 mm of warm rain on day 2, on each river's driest and wettest day of the period."""

import numpy as np
import pandas as pd
import xarray as xr

import hydroprob
from benchmarks import cases

RAIN_MM, WARM, LEADS = (0, 25, 50, 100, 200, 400), 12.0, 10
TRICKLE = 0.005  # mm/d: a lower quantile is no flow, and cannot fall


def checked(forecaster: hydroprob.Forecaster, record: xr.Dataset, day: str | np.datetime64) -> pd.DataFrame:
    """Per basin: the greatest fall of any quantile as the rain grows, and the median's gain from 200 to 400 mm."""
    day, one = np.datetime64(day, "ns"), np.timedelta64(1, "D")
    ahead = record[["precipitation", "temperature"]].sel(time=slice(day + one, day + LEADS * one))
    ahead = ahead.assign_coords(time=ahead["time"] - day).rename(time="lead_time")
    forecasts = []
    for depth in RAIN_MM:
        weather = ahead.copy(deep=True)
        weather["precipitation"][:, 1] = depth
        weather["temperature"][:, 1] = weather["temperature"][:, 1].clip(min=WARM)
        weather = weather.expand_dims(issue_time=[day], member=[0])
        forecasts.append(forecaster.forecast(record, weather, day, units="mm/d", traces=0))
    quantiles = np.stack([each["discharge_quantile"].values[:, 0] for each in forecasts])
    fall = 1 - quantiles.clip(min=TRICKLE) / np.maximum.accumulate(quantiles.clip(min=TRICKLE))
    gain = (forecasts[-1] - forecasts[-2]).sum(["issue_time", "lead_time"])
    median = gain["discharge_quantile"].sel(quantile=0.5).values
    table = {
        "greatest fall": fall.max((0, 2, 3)),
        "share of HBV's gain": median / gain["raw"].mean("raw_member").values,
        "share of the rain": median / (RAIN_MM[-1] - RAIN_MM[-2]),
    }
    return pd.DataFrame(table, index=gain["basin"].values)


def main() -> None:
    replay = cases.replay(cases.arguments(__doc__).parse_args())
    tables = {}
    for basin in replay.record["basin"].values:
        record = replay.record.sel(basin=[basin])
        flow = record["discharge"][0].sel(time=slice(*replay.period))[:-LEADS]
        for name, day in (("dry", flow.idxmin()), ("wet", flow.idxmax())):
            recent = record.sel(time=slice(day.values - np.timedelta64(1000, "D"), None))
            tables[basin, name] = checked(replay.forecaster, recent, day.values).iloc[0]
    table = pd.DataFrame(tables).T
    print(table.describe().round(3).to_string(), table.nlargest(5, "greatest fall").round(3).to_string(), sep="\n")
    print(f"a quantile falls by over 5 % on {(table['greatest fall'] > 0.05).sum()} of {len(table)} days")


if __name__ == "__main__":
    main()
