"""The pretrained network beyond temperate daily rivers. Further arguments go to `train`.

world    rivers of other climates, and large Brazilian basins that have no temperature
hourly   the two hourly rivers, from all training years and from four months
prevah   another model's simulation of Swiss rivers, from nine years and from six months
gauge    the Swiss rivers from their flow alone, against a linear quantile regression on that flow
quebec   a river at steps of three hours, with its real weather forecasts
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
import yaml

import hydroprob
from benchmarks.common import parser, peak_gigabytes
from benchmarks.skill import LEADS, LEVELS, PERIODS
from hydroprob.data.units import flow_factor
from hydroprob.numerics.regression import quantile_regression

HOURLY = {"niccone": (137, 43.3, 2004, 2005), "horte": (157, 59.4, 2007, 2009)}  # area, latitude, and two last years
WORLD = {
    "caravan": (["2010-10-01", "2012-09-30"], ["2012-10-01", "2014-09-30"]),
    "brazil_large": (["2012-01-01", "2016-12-31"], ["2017-01-01", "2021-12-31"]),
}
NINE_YEARS, SIX_MONTHS = ["1999-10-01", "2008-09-30"], ["2008-04-01", "2008-09-30"]


def scored(hindcast: xr.Dataset, record: xr.Dataset, leads: tuple[int, ...]) -> pd.DataFrame:
    """Per basin and lead, where the gauge worked at the issue time: the score, and the coverage in per cent."""
    record = record.sel(basin=hindcast["basin"])
    units = record["discharge"].attrs["units"], hindcast["discharge_quantile"].attrs["units"]
    flow = record["discharge"] * flow_factor(*units, record["area"].values, record.attrs["step_hours"]).reshape(-1, 1)
    verified = flow.sel(time=slice(*hindcast.attrs["period"].split("/")))
    is_gauged = flow.reindex(time=hindcast["issue_time"].values).notnull().values
    table = {}
    for lead in leads:
        forecast = hindcast.isel(lead_time=lead - 1)
        observed = np.where(is_gauged, verified.reindex(time=forecast["valid_time"].values).values, np.nan)
        errors = observed[..., None] - forecast["discharge_quantile"].values
        table[f"score_{lead}"] = 2 * np.nanmean(errors * (np.array(LEVELS) - (errors < 0)), axis=(1, 2))
        is_inside = (errors[..., 0] >= 0) & (errors[..., -1] <= 0)
        table[f"inside_{lead}"] = 100 * is_inside.sum(1) / np.isfinite(errors[..., 0]).sum(1)
    return pd.DataFrame(table, index=hindcast["basin"].values).sort_index(axis=1, key=lambda names: names.str[0])


def fitted(options: argparse.Namespace, name: str, record: xr.Dataset, period: list[str], **keys: Any) -> Any:
    """A model that knows the flow of `period`. It is kept in `--out`, and taken from there if it is present."""
    path = options.out / f"{name}{'-untrained' * options.untrained}.ckpt"
    if not path.exists():
        start = time.perf_counter()
        known = record.sel(time=slice(period[1]))
        known = known.assign(discharge=known["discharge"].sel(time=slice(*period)))
        if options.untrained:
            model = hydroprob.from_pretrained(known, **{key: keys[key] for key in keys.keys() & {"hydrology"}})
        else:
            model = hydroprob.train(known, period, progress=False, **(keys | options.keys))
        model.save(path)
        print(f"{name}: fitted in {time.perf_counter() - start:.0f} s; {peak_gigabytes():.1f} GB so far", flush=True)
    return hydroprob.load(path)


def report(
    options: argparse.Namespace, name: str, model: Any, record: xr.Dataset, period: list[Any],
    leads: tuple[int, ...] = LEADS, **keys: Any,
) -> pd.DataFrame:  # fmt: skip
    """Print and return the scores of a hindcast."""
    online = False if options.no_online_calibration else None
    hindcast = model.hindcast(
        record, period, leads=leads[-1], quantiles=LEVELS, traces=0, online_calibration=online, **keys
    )
    table = scored(hindcast, record, leads)
    print(name, table.round(4).to_string() if len(table) < 8 else table.median().round(4).to_dict(), sep="\n")
    return table


def world(options: argparse.Namespace) -> None:
    for name, (training, test) in WORLD.items():
        record = hydroprob.read_record(options.data / "world" / f"{name}.nc")
        table = report(options, name, fitted(options, name, record, training), record, test, units="mm/d")
        trees = pd.read_csv(options.data / "baselines" / f"world-{name}.csv", dtype={"basin": str}, index_col="basin")
        ratios = pd.DataFrame({lead: table[f"score_{lead}"] / trees[f"qs_lightgbm_{lead}"] for lead in LEADS})
        print("score over the trees'", ratios.agg(["median", "max"]).round(3).to_string(), sep="\n", flush=True)


def hourly(options: argparse.Namespace) -> None:
    for name, (area, latitude, last_training, last) in HOURLY.items():
        if options.years == "development":
            last_training, last = last_training - 1, last_training
        record = hydroprob.read_record(options.data / "hourly" / f"{name}.csv", area_km2=area, latitude=latitude)
        first = f"{last_training}-09-01" if options.short else "2002"
        label = f"{name}-{first}-{last_training}"
        model = fitted(options, label, record, [first, str(last_training)], leads=120)
        report(options, label, model, record, [last_training + 1, last], (1, 24, 120))


def swiss_rivers(options: argparse.Namespace, *variables: str) -> list[xr.Dataset]:
    """Each Swiss river that has these variables in the training years, with nothing else."""
    record = hydroprob.read_record(options.data / "camels-ch")[[*variables, "area"]]
    rivers = [record.sel(basin=[basin]) for basin in record["basin"].values]
    return [each for each in rivers if each[variables[-1]].sel(time=slice(*NINE_YEARS)).notnull().any()]


def prevah(options: argparse.Namespace) -> None:
    period = SIX_MONTHS if options.short else NINE_YEARS
    for record in swiss_rivers(options, "discharge", "simulated"):
        name = f"prevah-{record['basin'].item()}-{period[0]}"
        model = fitted(options, name, record, period, hydrology="external")
        report(options, name, model, record, PERIODS[options.years])


def regression_score(flow: pd.Series, lead: int, test: list[str]) -> float:
    """The score of a linear quantile regression on the square roots of the last flows and of their means."""
    root = flow**0.5
    columns = [root * 0 + 1, *(root.shift(lag) for lag in range(3)), root.rolling(7).mean(), root.rolling(30).mean()]
    cases = pd.concat([*(each.shift(lead) for each in columns), root], axis=1).dropna()
    training, tested = (torch.tensor(cases.loc[slice(*each)].to_numpy(float)) for each in (NINE_YEARS, test))
    levels = torch.tensor(LEVELS, dtype=torch.float64)
    lines = quantile_regression(training[:, :-1], training[:, -1], levels)
    errors = tested[:, -1:].square() - (tested[:, :-1] @ lines.T).relu().square()
    return 2 * float((errors * (levels - (errors < 0).double())).mean())


def gauge(options: argparse.Namespace) -> None:
    ratios = {}
    for record in swiss_rivers(options, "discharge"):
        name, test = f"gauge-{record['basin'].item()}", PERIODS[options.years]
        table = report(options, name, fitted(options, name, record, NINE_YEARS), record, test)
        flow = record["discharge"].isel(basin=0).to_series()
        ratios[name] = {lead: table[f"score_{lead}"].item() / regression_score(flow, lead, test) for lead in LEADS}
    print("score over the regression's", pd.DataFrame(ratios).T.agg(["median", "max"]).round(3).to_string(), sep="\n")


def quebec(options: argparse.Namespace) -> None:
    record = hydroprob.read_record(options.data / "quebec" / "record_3h.nc", latitude=47.19)
    weather = options.data / "quebec" / "weather_3h.nc"
    model = fitted(options, "quebec", record, ["2007", "2015"], leads=80, weather=weather)
    report(options, "quebec", model, record, ["2016", None], (8, 24, 40, 80), weather=weather)


def main() -> None:
    experiments = {each.__name__: each for each in (world, hourly, prevah, gauge, quebec)}
    arguments = parser(__doc__)
    arguments.add_argument("experiment", choices=experiments)
    arguments.add_argument("--years", choices=PERIODS, default="development", help="world and quebec have only one")
    arguments.add_argument("--out", type=Path, help="keep the models here, and use those that are there")
    arguments.add_argument("--untrained", action="store_true", help="forecast with no checkpoint")
    arguments.add_argument("--short", action="store_true", help="know only four months of hourly flow, or six of daily")
    arguments.add_argument("--no-online-calibration", action="store_true")
    options, overrides = arguments.parse_known_args()
    options.keys = {key: yaml.safe_load(value) for key, value in (each.split("=", 1) for each in overrides)}
    options.out = options.out or Path(tempfile.mkdtemp())
    options.out.mkdir(parents=True, exist_ok=True)
    experiments[options.experiment](options)


if __name__ == "__main__":
    main()
