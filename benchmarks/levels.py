"""Water levels of the Swiss rivers: `target=level` against persistence, and against flow through a rating curve.

The score is twice the mean pinball loss over the levels 0.05, 0.15, ... 0.95, with observed weather. The rating is
fitted to the daily levels and flows of every sixth day of the last training year, which stand in for gaugings.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import torch
import xarray as xr

import hydroprob
from benchmarks.common import parser
from benchmarks.skill import LEVELS, PERIODS
from hydroprob import scores

TRAINING = ["1999-10-01", "2008-09-30"]


def swiss_rivers(data: Path) -> xr.Dataset:
    record = hydroprob.read_record(data / "camels-ch")
    return record[["precipitation", "temperature", "discharge", "level", "area", "latitude"]]


def trained(record: xr.Dataset, out: Path, **settings: object) -> hydroprob.Forecaster:
    """All rivers together, unless `out` holds the model already."""
    if not (out / "model.ckpt").exists():
        hydroprob.train(record, TRAINING, progress=False, **settings).save(out / "model.ckpt")
    return hydroprob.load(out)


def gaugings(record: xr.Dataset) -> pd.DataFrame:
    days = record[["level", "discharge"]].sel(time=slice("2007-10-01", TRAINING[1], 6)).to_dataframe().reset_index()
    return days.rename(columns={"level": "level (m)", "discharge": f"discharge ({record['discharge'].units})"})


def scored(hindcast: xr.Dataset, record: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By basin and lead: the score over that of persistence, and the per cent inside the 90 % interval."""
    level = record["level"].sel(time=slice(*hindcast.attrs["period"].split("/")))
    last = torch.tensor(record["level"].reindex(time=hindcast["issue_time"].values).values)
    ratios, inside = {}, {}
    for lead in range(1, hindcast.sizes["lead_time"] + 1):
        one = hindcast.isel(lead_time=lead - 1)
        quantiles = torch.tensor(one["level_quantile"].values)
        observed = torch.tensor(level.reindex(time=one["valid_time"].values).values).where(last.isfinite(), torch.nan)
        score = 2 * scores.quantile_score(observed, quantiles, LEVELS).mean(-1).nanmean(1)
        ratios[lead] = (score / (observed - last).abs().nanmean(1)).numpy()
        inside[lead] = 100 * scores.coverage(observed, quantiles[..., 0], quantiles[..., -1]).numpy()
    return pd.DataFrame(ratios, hindcast["basin"].values), pd.DataFrame(inside, hindcast["basin"].values)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--years", choices=PERIODS, default="development")
    arguments.add_argument("--ways", nargs="+", choices=["level", "rating"], default=["level", "rating"])
    arguments.add_argument("--out", type=Path, help="keep the models here, and use those that are there")
    options = arguments.parse_args()
    record, period = swiss_rivers(options.data), PERIODS[options.years]
    with tempfile.TemporaryDirectory() as scratch:
        out = options.out or Path(scratch)
        for way in options.ways:
            if way == "level":
                levels = record.drop_vars(["discharge", "area"])
                hindcast = trained(levels, out / "level", target="level").hindcast(levels, period, quantiles=LEVELS)
            else:
                model = trained(record.drop_vars("level"), out / "flow")
                hindcast = model.hindcast(record, period, quantiles=LEVELS, rating=gaugings(record))
            print(f"\n{way}\n{hindcast.attrs['notes']}")
            for title, table in zip(("score / persistence", "90 % holds"), scored(hindcast, record), strict=True):
                table.loc["median"] = np.median(table, axis=0)
                print(f"{title}, by lead\n{table.to_string(float_format='{:.2f}'.format)}", flush=True)


if __name__ == "__main__":
    main()
