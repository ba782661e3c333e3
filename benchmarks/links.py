"""What gauges upstream and further inputs gain, as ratios of scores with and without them.

The score is twice the mean pinball loss over the levels 0.05, 0.15, ... 0.95. The links are the training's last stage
and change nothing before it, so the same model with them taken off is the one that was trained without.
"""

import copy
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import hydroprob
from benchmarks.common import parser
from benchmarks.skill import LEVELS, PERIODS, TRAIN, scored, train
from hydroprob.data import synthetic

THUR = {"2303": "2181", "2112": "2181", "2181": "2044"}
LEADS = tuple(range(1, 11))


def with_reservoir(record: xr.Dataset, seed: int = 0) -> xr.Dataset:
    """A synthetic river into which a reservoir also lets its `release`, which takes about a day to the gauge."""
    random, flow = np.random.default_rng(seed), record["discharge"]
    settings = random.gamma(1.5, 0.8, flow.shape) * (random.random(flow.shape) < 0.7) * float(flow.mean())
    changes = np.cumsum(random.random(flow.shape) < 1 / 3, axis=1)
    release = np.take_along_axis(settings, changes, axis=1).astype(np.float32)
    arriving = 0.3 * release + 0.7 * np.roll(release, 1, axis=1)
    return record.assign(discharge=flow.copy(data=flow.values + arriving), release=flow.copy(data=release))


def unlinked(forecaster: hydroprob.Forecaster) -> hydroprob.Forecaster:
    other = copy.deepcopy(forecaster)
    other._checkpoint.chain.upstream.links = None
    return other


def dead(record: xr.Dataset, basins: list[str], share: float = 1.0) -> xr.Dataset:
    """Without that share of the flows of some gauges, drawn at random."""
    flow = record["discharge"]
    lost = flow["basin"].isin(basins) & (flow.copy(data=np.random.default_rng(0).random(flow.shape)) < share)
    return record.assign(discharge=flow.where(~lost))


def compared(
    forecaster: hydroprob.Forecaster, cases: dict[str, xr.Dataset], basin: str, period: list[str], weather: str
) -> None:
    """Print each case's ratio of scores, over all days and over the 5 % with the highest flow, and its coverage."""
    truth, rows = next(iter(cases.values())).sel(basin=[basin]), {}
    flow = truth["discharge"]
    floods = flow > flow.sel(time=slice(*period)).quantile(0.95)
    levels = np.array(LEVELS)
    for name, record in cases.items():
        tables, in_floods = [], []
        for model in (forecaster, unlinked(forecaster)):
            hindcast = model.hindcast(record, period, weather, quantiles=LEVELS, traces=0).sel(basin=[basin])
            tables.append(scored(hindcast, truth, LEADS).iloc[0])
            valid = hindcast["valid_time"]
            errors = flow.where(floods).sel(time=valid, method="nearest") - hindcast["discharge_quantile"]
            in_floods.append((errors * levels - errors.clip(max=0)).mean(["basin", "issue_time", "quantile"]).values)
        rows[name, "score"] = [tables[0][f"score_{lead}"] / tables[1][f"score_{lead}"] for lead in LEADS]
        rows[name, "in floods"] = in_floods[0] / in_floods[1]
        rows[name, "90 % holds"] = [tables[0][f"inside_{lead}"] for lead in LEADS]
    print(f"{basin}, weather={weather}, by lead:\n{pd.DataFrame(rows, LEADS).T.astype(float).round(3).to_string()}\n")


def thur(data: Path, out: Path, years: str, weather: str, overrides: list[str]) -> None:
    path, above = data / "camels-ch", list(THUR)
    pd.Series(THUR, name="downstream").rename_axis("basin").to_csv(out / "network.csv")
    keys = [f"data.path={path}", f"data.basins=[2044,{','.join(above)}]", f"data.network={out / 'network.csv'}"]
    forecaster = train(out / "thur", *keys, TRAIN, *overrides)
    record = hydroprob.read_record(path, basins=forecaster.basins)
    cases = {
        "all gauges": record,
        "all above dead": dead(record, above),
        "2181 dead": dead(record, ["2181"]),
        "a fifth missing": dead(record, above, 0.2),
        "its own dead": dead(record, ["2044"]),
    }
    compared(forecaster, cases, "2044", PERIODS[years], weather)
    compared(forecaster, {"all gauges": record}, "2181", PERIODS[years], weather)


def reservoir(out: Path, weather: str, overrides: list[str]) -> None:
    river = with_reservoir(synthetic.river(years=16))
    noise = np.random.default_rng(1).standard_normal(river["release"].shape)
    river["noise"] = ("basin", "time"), noise, {"units": "mm"}
    river.drop_attrs(deep=False).to_netcdf(out / "reservoir.nc")
    keys = [f"data.path={out / 'reservoir.nc'}", "periods.train=[2001,2009]", *overrides]
    for name, inputs in (("planned release", "known_ahead=[release]"), ("noise", "known_ahead=[noise]")):
        forecaster = train(out / name.replace(" ", "-"), *keys, inputs)
        compared(forecaster, {name: river}, "synthetic", ["2010", "2015"], weather)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("river", choices=("thur", "reservoir"), help="the one with a reservoir is synthetic")
    arguments.add_argument("--years", choices=PERIODS, default="development")
    arguments.add_argument("--weather", choices=("observed", "climatology"), default="observed")
    arguments.add_argument("--out", type=Path, help="keep the models here, and use those that are there")
    options, overrides = arguments.parse_known_args()
    out = options.out or Path(tempfile.mkdtemp())
    out.mkdir(parents=True, exist_ok=True)
    if options.river == "thur":
        thur(options.data, out, options.years, options.weather, overrides)
    else:
        reservoir(out, options.weather, overrides)


if __name__ == "__main__":
    main()
