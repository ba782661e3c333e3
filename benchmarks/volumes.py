"""Volumes of the Swiss rivers with climatological weather: over 10 and 90 days, and April to July from 1 April.

The score is twice the mean pinball loss over the levels 0.05, 0.15, ... 0.95. The climatology is the same window's
observed volume in every other year of the record, which is more years than the model has seen.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import torch
import xarray as xr

from benchmarks.common import parser
from benchmarks.levels import swiss_rivers, trained
from benchmarks.skill import LEVELS, PERIODS
from hydroprob import scores

WINDOWS = {"3 days": 3, "10 days": 10, "30 days": 30, "90 days": 90, "April to July": ["04-01", "07-31"]}


def volumes(flow: pd.Series, starts: pd.DatetimeIndex, days: int) -> np.ndarray:
    return flow.rolling(days).sum().shift(1 - days).reindex(starts).to_numpy()


def scored(hindcast: xr.Dataset, flow: pd.Series, window: str) -> dict[str, float]:
    """Of one basin."""
    one = hindcast.sel(window=window)
    one = one.isel(issue_time=(one["window_start"] == one["reference_time"]).values)
    starts = pd.DatetimeIndex(one["window_start"].values)
    days = (one["window_end"].values[0] - one["window_start"].values[0]) // np.timedelta64(1, "D") + 1
    observed = torch.tensor(volumes(flow, starts, days))
    others = np.stack([volumes(flow, starts + pd.DateOffset(years=n), days) for n in range(-40, 41) if n], axis=1)
    quantiles = torch.tensor(one["volume_quantile"].values / float(one["volume_per_flow_day"]), dtype=torch.float64)
    usual = torch.tensor(np.nanquantile(others, LEVELS, axis=1, method="hazen").T)
    own, climatology = (scores.quantile_score(observed, each, LEVELS).nanmean() for each in (quantiles, usual))
    inside = scores.coverage(observed, quantiles[:, 0], quantiles[:, -1])
    return {"score / climatology": float(own / climatology), "90 % holds": 100 * float(inside)}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--years", choices=PERIODS, default="development")
    arguments.add_argument("--out", type=Path, help="keep the model here, and use the one that is there")
    options = arguments.parse_args()
    record = swiss_rivers(options.data).drop_vars("level")
    with tempfile.TemporaryDirectory() as scratch:
        model = trained(record, (options.out or Path(scratch)) / "flow")
    hindcast = model.hindcast(record, PERIODS[options.years], "climatology", quantiles=LEVELS, volumes=WINDOWS)
    rows = {
        (window, basin): scored(hindcast.sel(basin=basin), record["discharge"].sel(basin=basin).to_series(), window)
        for window in WINDOWS
        for basin in hindcast["basin"].values
    }
    for name, column in pd.DataFrame(rows).T.items():
        table = column.unstack().reindex(list(WINDOWS))
        print(f"{name}\n{table.assign(median=table.median(axis=1)).to_string(float_format='{:.2f}'.format)}")


if __name__ == "__main__":
    main()
