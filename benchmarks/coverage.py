"""How often the 90 % interval holds on each river, in floods and with a dead gauge, with and without online calibration.

Floods are the forecasts whose median is above the training's 98th percentile. The score is that of `benchmarks.skill`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import hydroprob
from benchmarks.common import parser
from benchmarks.skill import LEVELS, PERIODS


def judged(hindcast: xr.Dataset, flow: xr.DataArray, flood: xr.DataArray) -> xr.Dataset:
    """On (basin, lead_time). A basin counts if it has a hundred cases."""
    valid = hindcast["valid_time"]
    observed = flow.sel(time=slice(*hindcast.attrs["period"].split("/"))).reindex(time=np.unique(valid)).sel(time=valid)
    quantiles = hindcast["discharge_quantile"]
    errors = observed - quantiles
    known = errors.notnull().all("quantile")
    inside = ((errors.isel(quantile=0) >= 0) & (errors.isel(quantile=-1) <= 0)).where(known)
    in_flood = quantiles.sel(quantile=[0.45, 0.55]).mean("quantile") > flood
    score = 2 * (errors * (errors["quantile"] - (errors < 0))).mean("quantile")
    table = {"inside": inside.mean("issue_time"), "score": score.mean("issue_time")}
    table |= {"floods": inside.where(in_flood).count("issue_time"), "held": inside.where(in_flood).sum("issue_time")}
    return xr.Dataset(table).where(known.sum("issue_time") >= 100)


def summary(table: xr.Dataset, fixed: xr.Dataset) -> pd.DataFrame:
    inside = 100 * table["inside"]
    columns = {
        "rivers": inside.count("basin"),
        "within 87-93": ((inside >= 86.5) & (inside < 93.5)).sum("basin"),
        "lowest": inside.min("basin"),
        "median": inside.median("basin"),
        "highest": inside.max("basin"),
        "floods": table["floods"].sum("basin"),
        "held in floods": 100 * table["held"].sum("basin") / table["floods"].sum("basin"),
        "score / fixed": (table["score"] / fixed["score"]).median("basin"),
    }
    return pd.DataFrame({name: each.to_series() for name, each in columns.items()})


def report(forecaster: hydroprob.Forecaster, record: xr.Dataset, period: list[str], leads: list[int], **drivers) -> str:
    flow = record["discharge"].sel(basin=forecaster.basins)
    flood = flow.sel(time=slice(*forecaster.training_period)).quantile(0.98, "time").drop_vars("quantile")
    # The gauge dies for the last ten days of every forty.
    died = xr.DataArray((record["time"].values - record["time"].values[0]) / np.timedelta64(1, "D") % 40 >= 30, dims="time")

    def table(given: xr.Dataset, truth: xr.DataArray, online: bool, issues: xr.DataArray | None = None) -> xr.Dataset:
        options = {"quantiles": LEVELS, "traces": 0, "online_calibration": online}
        hindcast = forecaster.hindcast(given, period, **options, **drivers).isel(lead_time=[each - 1 for each in leads])
        if issues is not None:
            hindcast = hindcast.sel(issue_time=hindcast["issue_time"].isin(issues))
        return judged(hindcast, truth, flood)

    fixed, tables = table(record, flow, False), {}
    tables["fixed"], tables["online"] = summary(fixed, fixed), summary(table(record, flow, True), fixed)
    for name, dead in (("gauge often dead", died), ("gauge dead throughout", record["time"] >= np.datetime64(period[0]))):
        given = record.assign(discharge=record["discharge"].where(~dead))
        tables[name] = summary(table(given, flow, True, record["time"].values[dead.values]), fixed)
    return pd.concat(tables).round(3).to_string()


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("record", help="within the data's folder, as camels-us")
    arguments.add_argument("checkpoint", type=Path)
    arguments.add_argument("--period", nargs=2, default=PERIODS["development"])
    arguments.add_argument("--leads", nargs="+", type=int, default=[1, 3, 10])
    arguments.add_argument("--weather", help="climatology, or a file of weather forecasts")
    arguments.add_argument("--forecasts", help="a file of flow forecasts")
    options = arguments.parse_args()
    forecaster = hydroprob.load(options.checkpoint)
    basins = {"basins": forecaster.basins} if (options.data / options.record).is_dir() else {}
    record = hydroprob.read_record(options.data / options.record, **basins)
    print(report(forecaster, record, options.period, options.leads, weather=options.weather, forecasts=options.forecasts))


if __name__ == "__main__":
    main()
