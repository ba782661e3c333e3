"""Skill on public rivers, against the baselines that come with the data.

The score is twice the mean pinball loss over the levels 0.05, 0.15, ... 0.95. Further arguments go to `train`.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import torch
import xarray as xr

import hydroprob
from benchmarks.common import parser, peak_gigabytes, seconds
from hydroprob import cli, io, scores
from hydroprob.data.units import flow_factor

LEVELS = [round(0.05 + 0.1 * n, 2) for n in range(10)]
FLOW, LAST_DAY = {"all": "1999-10-01", "year": "2007-10-01", "none": None}, "2008-09-30"  # the first day with flow
TRAIN = f"periods.train=[{FLOW['all']},{LAST_DAY}]"
PERIODS = {"development": ["2008-10-01", "2014-09-30"], "test": ["1989-10-01", "1999-09-30"]}
RIVERS = {"swiss": "camels-ch", "us-east": "camels-us", "us-wide": "us-wide/us_wide.nc"}
LEADS = (1, 3, 10)


def train(out: Path, *overrides: str) -> hydroprob.Forecaster:
    """Train, unless `out` holds the model already."""
    if not (out / "model.ckpt").exists():
        took = seconds(lambda: cli.run(["train", f"out={out}", "progress=false", *overrides]))
        print(f"trained in {took:.0f} s; peak memory so far {peak_gigabytes():.1f} GB", flush=True)
    return hydroprob.load(out / "model.ckpt")


def scored(hindcast: xr.Dataset, record: xr.Dataset, leads: tuple[int, ...] = LEADS) -> pd.DataFrame:
    """Per basin: the simulation's NSE, and at each lead the scores and the share inside the 90 % interval."""
    record = record.sel(basin=hindcast["basin"])
    given = record["discharge"].attrs["units"], hindcast["raw"].attrs["units"]
    flow = record["discharge"] * flow_factor(*given, record["area"].values, record.attrs["step_hours"]).reshape(-1, 1)
    verified = flow.sel(time=slice(*hindcast.attrs["period"].split("/")))

    def tensor(values: xr.DataArray) -> torch.Tensor:
        return torch.tensor(values.values, dtype=torch.float32)

    table = {"nse": scores.nse(tensor(verified), tensor(hindcast["simulated"].sel(time=verified["time"])))}
    last = tensor(flow.reindex(time=hindcast["issue_time"].values))
    for lead in leads:
        one = hindcast.isel(lead_time=lead - 1)
        quantiles = tensor(one["discharge_quantile"])
        observed = tensor(verified.reindex(time=one["valid_time"].values)).where(last.isfinite(), torch.nan)
        table[f"score_{lead}"] = 2 * scores.quantile_score(observed, quantiles, LEVELS).mean(-1).nanmean(1)
        table[f"nse_{lead}"] = scores.nse(observed, quantiles[..., 4:6].mean(-1))
        table[f"raw_{lead}"] = scores.crps_ensemble(observed, tensor(one["raw"])).nanmean(1)
        table[f"persistence_{lead}"] = (observed - last).abs().nanmean(1)
        table[f"inside_{lead}"] = scores.coverage(observed, quantiles[..., 0], quantiles[..., -1])
    return pd.DataFrame({name: values.numpy() for name, values in table.items()}, index=hindcast["basin"].values)


def baseline(data: Path, rivers: str, years: str) -> pd.DataFrame:
    name = rivers + ("-development" if years == "development" else "")
    return pd.read_csv(data / "baselines" / f"{name}.csv", dtype={"basin": str}).set_index("basin")


def summary(table: pd.DataFrame, baseline: pd.DataFrame) -> str:
    table = table.reindex(baseline.index).dropna(subset="nse")
    baseline = baseline.loc[table.index]
    ratios = np.array([table[f"score_{lead}"] / baseline[f"qs_lightgbm_{lead}"] for lead in LEADS])
    inside = [100 * table[f"inside_{lead}"].median() for lead in LEADS]
    others = ", ".join(
        f"{name[4:]} {baseline[name].median():.3f}" for name in ("nse_hbv", "nse_lstm") if name in baseline
    )
    return (
        f"{len(table)} rivers; at leads {LEADS}: score / trees {np.nanmedian(ratios, 1).round(3)}, 90 % interval "
        f"holds {np.round(inside, 1)}; median NSE {table['nse'].median():.3f} (baselines: {others}), and "
        f"{table['nse_1'].median():.3f} at lead 1; the worst river's ratios {np.nanmax(ratios, 1).round(3)}"
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("rivers", choices=RIVERS, help="the Swiss rivers train one by one, the others together")
    arguments.add_argument("--years", choices=PERIODS, default="development")
    arguments.add_argument("--out", type=Path, help="keep the models here, and use those that are there")
    arguments.add_argument("--flow", choices=FLOW, default="all", help="how much of the training years' flow is known")
    arguments.add_argument("--untrained", action="store_true", help="forecast with no checkpoint")
    options, overrides = arguments.parse_known_args()
    if (options.rivers, options.years) == ("us-wide", "development"):
        arguments.error("us-wide has baselines for --years test only")
    path, out = options.data / RIVERS[options.rivers], options.out or Path(tempfile.mkdtemp())
    groups = [[basin] for basin in io.list_basins(path)] if options.rivers == "swiss" else [None]
    tables = []
    for basins in groups:
        record, first = hydroprob.read_record(path, basins=basins), FLOW[options.flow]
        given = record if first else record.drop_vars(["discharge", "level"], errors="ignore")
        if options.untrained or not first:
            known = given.sel(time=slice(FLOW["all"], LAST_DAY))
            flow = {"discharge": known["discharge"].sel(time=slice(first, None))} if first else {}
            forecaster = hydroprob.from_pretrained(known.assign(flow))
        else:
            keys = [f"data.path={path}", f"periods.train=[{first},{LAST_DAY}]"]
            keys += [f"data.basins=[{basins[0]}]"] if basins else []
            forecaster = train(out / (basins[0] if basins else "all"), *keys, *overrides)
        tables.append(
            scored(forecaster.hindcast(given, PERIODS[options.years], quantiles=LEVELS, units="mm/d"), record)
        )
    table = pd.concat(tables)
    table.to_csv(out / f"{options.years}.csv")
    print(summary(table, baseline(options.data, options.rivers, options.years)))


if __name__ == "__main__":
    main()
