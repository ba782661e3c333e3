"""The public rivers and archives on which the daily run is measured, and a model for each."""

import argparse
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import hydroprob
from benchmarks.common import parser
from benchmarks.skill import PERIODS

Split = tuple[list[str], list[str]]  # the first and last day of the training, and of the forecasts
CAMELS = {years: (["1999-10-01", "2008-09-30"], period) for years, period in PERIODS.items()}


@dataclass(frozen=True)
class Case:
    record: str
    splits: dict[str, Split]
    leads: tuple[int, ...] = (1, 3, 10)
    keys: dict[str, Any] = field(default_factory=dict)  # of the reader
    weather: str | None = None  # forecasts that the training does not see
    forecasts: str | None = None


def _years(first: int, last_trained: int, last: int) -> Split:
    return [f"{first}-01-01", f"{last_trained}-12-31"], [f"{last_trained + 1}-01-01", f"{last}-12-31"]


CASES = {
    "swiss": Case("camels-ch", CAMELS),
    "us-east": Case("camels-us", CAMELS),
    "chancy": Case(
        "glofas/chancy_gauge.csv", {"development": _years(1999, 2006, 2012), "test": _years(1999, 2012, 2018)},
        forecasts="glofas/chancy.nc",
    ),
    "niccone": Case(
        "hourly/niccone.csv", {"development": _years(2002, 2003, 2004), "test": _years(2002, 2004, 2005)},
        (1, 24, 120), {"area_km2": 137, "latitude": 43.3},
    ),
    "horte": Case(
        "hourly/horte.csv", {"development": _years(2002, 2005, 2007), "test": _years(2002, 2007, 2009)},
        (1, 24, 120), {"area_km2": 157, "latitude": 59.4},
    ),
    "quebec": Case(
        "quebec/record.csv", {"test": (["1997-01-01", "2014-12-31"], ["2015-01-01", "2016-12-30"])},
        keys={"latitude": 47.19}, weather="quebec/weather.nc"
    ),
}  # fmt: skip


@dataclass(frozen=True)
class Replay:
    forecaster: hydroprob.Forecaster
    record: xr.Dataset
    period: list[str]
    leads: tuple[int, ...]
    drivers: dict[str, Any]

    def hindcast(self, record: xr.Dataset | None = None, **options: Any) -> xr.Dataset:
        given = self.record if record is None else record
        return self.forecaster.hindcast(given, self.period, **(self.drivers | options))

    def first(self, years: int) -> "Replay":
        last = pd.Timestamp(self.period[0]) + pd.DateOffset(years=years, days=-1)
        return replace(self, period=[self.period[0], min(self.period[1], f"{last:%Y-%m-%d}")])


def arguments(description: str | None) -> argparse.ArgumentParser:
    result = parser(description)
    result.add_argument("case", choices=CASES)
    result.add_argument("--years", choices=PERIODS, default="development")
    result.add_argument("--checkpoint", type=Path, help="a model.ckpt; if it is not there, it is trained and kept")
    result.add_argument("--basins", nargs="+", help="by default all that the model knows")
    result.add_argument("--weather", help="observed or climatology, in place of the case's own")
    return result


def replay(options: argparse.Namespace) -> Replay:
    case, checkpoint = CASES[options.case], options.checkpoint or Path(tempfile.mkdtemp()) / "model.ckpt"
    if options.years not in case.splits:
        raise SystemExit(f"{options.case} has only --years {', '.join(case.splits)}")
    (training, period), path = case.splits[options.years], options.data / case.record
    forecasts = case.forecasts and hydroprob.read_forecasts(options.data / case.forecasts)
    if not checkpoint.exists():
        record = hydroprob.read_record(path, basins=options.basins, **case.keys)
        keys = {"leads": case.leads[-1]} if forecasts is None else {"hydrology": "external", "forecasts": forecasts}
        hydroprob.train(record, training, progress=False, **keys).save(checkpoint)
    forecaster = hydroprob.load(checkpoint)
    basins = options.basins or (forecaster.basins if path.is_dir() else None)
    drivers = {"weather": options.weather or (case.weather and options.data / case.weather), "forecasts": forecasts}
    return Replay(forecaster, hydroprob.read_record(path, basins=basins, **case.keys), period, case.leads, drivers)
