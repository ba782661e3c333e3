"""How often the 90 % interval holds on each river, in floods and with a dead gauge, with online calibration or not.

Floods are the forecasts whose median is above the training's 98th percentile. The score is that of `benchmarks.skill`.
"""

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import cases
from benchmarks.skill import LEVELS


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
        "within 87-93": ((inside >= 87) & (inside <= 93)).sum("basin"),
        "lowest": inside.min("basin"),
        "median": inside.median("basin"),
        "highest": inside.max("basin"),
        "floods": table["floods"].sum("basin"),
        "held in floods": 100 * table["held"].sum("basin") / table["floods"].sum("basin"),
        "score / fixed": (table["score"] / fixed["score"]).median("basin"),
    }
    return pd.DataFrame({name: each.to_series() for name, each in columns.items()})


def report(replay: cases.Replay, dead_gauges: bool = True) -> str:
    record, time = replay.record, replay.record["time"]
    flow = record["discharge"]
    flood = flow.sel(time=slice(*replay.forecaster.training_period)).quantile(0.98, "time").drop_vars("quantile")

    def table(online: bool, dead: xr.DataArray | None = None) -> xr.Dataset:
        """With a gauge that is `dead` at some times, of the forecasts that were issued then."""
        given = record if dead is None else record.assign(discharge=flow.where(~dead))
        hindcast = replay.hindcast(given, quantiles=LEVELS, traces=0, online_calibration=online)
        hindcast = hindcast.isel(lead_time=[each - 1 for each in replay.leads])
        if dead is not None:
            hindcast = hindcast.sel(issue_time=hindcast["issue_time"].isin(time.values[dead.values]))
        return judged(hindcast, flow, flood)

    fixed = table(False)
    tables = {"fixed": summary(fixed, fixed), "online": summary(table(True), fixed)}
    if dead_gauges:
        days = (time - time[0].values) / np.timedelta64(1, "D")
        tables["gauge dead 10 days in 40"] = summary(table(True, days % 40 >= 30), fixed)
        tables["gauge dead throughout"] = summary(table(True, time >= np.datetime64(replay.period[0])), fixed)
    return pd.concat(tables).round(3).to_string()


def main() -> None:
    print(report(cases.replay(cases.arguments(__doc__).parse_args())))


if __name__ == "__main__":
    main()
