"""Faults put into replayed years: whether the forecast names each, and stays near the clean one or widens to hold it.

A fault begins every 45 days. Forecasts are judged at lead 1, from its first day until five days after its last.
It counts as named if any of its values is flagged or missing, since each such value has a note.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import cases
from benchmarks.checks import daily_flags

YEARS, EVERY_DAYS, AFTER_DAYS = 2, 45, 5
# The variable, for how many days, and what becomes of its values [basin, time].
FAULTS: dict[str, tuple[str, int, Callable[[np.ndarray], np.ndarray | float]]] = {
    "flow x 100": ("discharge", 1, lambda flow: 100 * flow),
    "flow x 10": ("discharge", 1, lambda flow: 10 * flow),
    "flow of 0": ("discharge", 1, lambda flow: 0),
    "flow in ft3/s": ("discharge", 20, lambda flow: 35.3 * flow),
    "flow / 1000": ("discharge", 20, lambda flow: flow / 1000),
    "gauge stuck": ("discharge", 20, lambda flow: flow[:, :1]),
    "rain of 999": ("precipitation", 1, lambda rain: 999),
    "rain blank": ("precipitation", 1, lambda rain: np.nan),
    "rain blank, 3 days": ("precipitation", 3, lambda rain: np.nan),
    "temperature + 40": ("temperature", 1, lambda degrees: degrees + 40),
}


def report(replay: cases.Replay) -> str:
    replay, checkpoint = replay.first(YEARS), replay.forecaster._checkpoint
    first, last = pd.to_datetime(replay.period)
    record = checkpoint.matched(replay.record.sel(time=slice(first - pd.DateOffset(years=2), last)))

    def forecasts(given: xr.Dataset) -> xr.Dataset:
        return replay.hindcast(given, leads=1, quantiles=[0.05, 0.5, 0.95], traces=0)

    clean, time, rows = forecasts(record), record.get_index("time"), {}
    starts = time.get_indexer(clean["issue_time"].values[10:-30:EVERY_DAYS])
    for fault, (name, days, change) in FAULTS.items():
        values, during = record[name].values.copy(), starts[:, None] + np.arange(days)
        for steps in during:
            values[:, steps] = change(values[:, steps])
        given = record.assign({name: record[name].copy(data=values)})
        faulty, named = forecasts(given), np.isnan(values)
        for flag in daily_flags(checkpoint, given):
            named[flag.basin, flag.first : flag.stop] |= flag.variable == name
        had_values = ~np.isnan(record[name].values[:, during]).any(-1)
        judged = time[(starts[:, None] + np.arange(days + AFTER_DAYS)).ravel()]
        usual = clean["discharge_quantile"].sel(issue_time=judged).values[..., 0, 1]
        lower, median, upper = np.moveaxis(faulty["discharge_quantile"].sel(issue_time=judged).values[:, :, 0], -1, 0)
        observed = record["discharge"].sel(time=judged + pd.Timedelta(days=1)).values
        is_near, holds = np.abs(median - usual) <= 0.2 * usual, (lower <= usual) & (usual <= upper)
        rows[fault] = {
            "near or holds, %": 100 * (is_near | holds).mean(),
            "holds the river, %": 100 * ((lower <= observed) & (observed <= upper))[~np.isnan(observed)].mean(),
            "off by over 3 times, %": 100 * ((lower > 3 * usual) | (upper < usual / 3)).mean(),
            "named, %": 100 * named[:, during].any(-1)[had_values].mean(),
        }
    return pd.DataFrame(rows).T.to_string(float_format="{:.1f}".format)


def main() -> None:
    print(report(cases.replay(cases.arguments(__doc__).parse_args())))


if __name__ == "__main__":
    main()
