"""The Thur's four linked gauges on consecutive days, through the commands, with the default model and an ensemble.

Each day's record is a copy of CAMELS-CH with that day's rows alone. The ensemble is synthetic: the rain that fell, with
random errors. The runs are compared with one hindcast of the same days.
"""

import contextlib
import io
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import hydroprob
from benchmarks.common import parser, seconds
from benchmarks.skill import train
from hydroprob import cli

BASINS, NETWORK = "[2044,2181,2303,2112]", "basin,downstream\n2303,2181\n2112,2181\n2181,2044\n"
FIRST_DAY, LEADS, MEMBERS = "2013-04-25", 10, 11


def ensemble(record: xr.Dataset, issue_times: pd.DatetimeIndex) -> xr.Dataset:
    lead, random = pd.to_timedelta(np.arange(1, LEADS + 1), "D"), np.random.default_rng(0)
    valid = xr.DataArray(issue_times.values[:, None] + lead.values, {"issue_time": issue_times, "lead_time": lead})
    weather = record[["precipitation", "temperature"]].reset_coords(drop=True).sel(time=valid).drop_vars("time")
    weather = weather.expand_dims(member=np.arange(MEMBERS), axis=-1)
    errors = random.normal(size=(*valid.shape, MEMBERS)) + random.normal(size=(*valid.shape, 1))
    errors *= 0.25 * np.sqrt(np.arange(1, LEADS + 1))[:, None]
    rain, temperature = weather["precipitation"], weather["temperature"]
    return weather.assign(
        precipitation=rain.copy(data=rain.values * np.exp(errors - errors.var((0, 2))[:, None] / 2)),
        temperature=temperature.copy(data=temperature.values + errors),
    ).assign_attrs(step_hours=24.0)


def copy_days(data_set: Path, folder: Path, first: str, last: str) -> None:
    """A copy of the data set whose series have only the rows from `first` to `last`."""
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(data_set, folder, copy_function=shutil.copyfile)
    for path in folder.glob("time_series/*/*.csv"):
        header, *rows = path.read_bytes().splitlines(keepends=True)
        path.write_bytes(b"".join([header, *(row for row in rows if first.encode() <= row[:10] <= last.encode())]))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--days", type=int, default=60)
    arguments.add_argument("--out", type=Path, help="a folder; a model.ckpt in it is used")
    options = arguments.parse_args()
    out, data_set = options.out or Path(tempfile.mkdtemp()), options.data / "camels-ch"
    out.mkdir(exist_ok=True)
    (out / "network.csv").write_text(NETWORK, encoding="utf-8")
    keys = [f"data.basins={BASINS}", f"data.network={out / 'network.csv'}", "periods.train=[1999-10-01,2008-09-30]"]
    model = train(out, f"data.path={data_set}", *keys)
    record, days = hydroprob.read_record(data_set, basins=model.basins), pd.date_range(FIRST_DAY, periods=options.days)
    weather, forecasts, times = ensemble(record, days), [], []
    shutil.rmtree(out / "daily", ignore_errors=True)
    for day in days.strftime("%Y-%m-%d"):
        copy_days(data_set, out / "today", day if forecasts else "1981", day)
        weather.sel(issue_time=[day]).to_netcdf(out / "weather.nc")
        command = ["forecast", f"checkpoint={out}", f"data.path={out / 'today'}", keys[0], f"out={out / 'daily'}"]
        with contextlib.redirect_stdout(io.StringIO()):
            times.append(seconds(lambda command=command: cli.run([*command, f"weather.path={out / 'weather.nc'}"])))
        forecasts.append(hydroprob.read_forecasts(out / "daily" / "forecast.nc")["discharge_quantile"].load())

    daily = xr.concat(forecasts, "issue_time")
    period = [f"{day:%Y-%m-%d}" for day in (days[0] + pd.Timedelta(days=LEADS), days[-1] + pd.Timedelta(days=1))]
    hindcast = model.hindcast(record, period, weather)["discharge_quantile"]
    observed = record["discharge"].sel(time=hindcast["valid_time"])
    inside = (daily.sel(quantile=0.05, drop=True) <= observed) & (observed <= daily.sel(quantile=0.95, drop=True))
    print(f"{len(days)} runs, {np.median(times):.1f} s each without the imports")
    print(f"greatest difference from the hindcast: {float(abs(daily / hindcast - 1).max()):.1e}")
    print("coverage of the 90 % interval, by basin:", inside.mean(["issue_time", "lead_time"]).values.round(2))


if __name__ == "__main__":
    main()
