"""The default post-processor on the test years of the Folsom and Chancy archives, against the published baselines."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import torch
import xarray as xr

from benchmarks.common import parser
from hydroprob import cli, io, scores

LEVELS = [round(0.05 + step / 10, 2) for step in range(10)]
ARCHIVES = {
    "folsom": ("folsom/hefs.nc", "folsom/inflow.csv", "[2013-10-01,2017-09-30]", "[2017-10-01,2019-09-30]"),
    "chancy": ("glofas/chancy.nc", "glofas/chancy_gauge.csv", "[1999-01-01,2012-12-31]", "[2013-01-01,2018-12-31]"),
}


def rows(name: str, data: Path, out: Path, overrides: list[str], online: bool) -> list[dict]:
    forecasts, record, train, test = ARCHIVES[name]
    shared = [f"data.path={data / record}", f"forecasts.path={data / forecasts}", f"out={out}"]
    cli.run(["train", *shared, "hydrology=external", f"periods.train={train}", "progress=false", *overrides])
    shared += [f"checkpoint={out / 'model.ckpt'}", f"periods.test={test}", f"quantiles={LEVELS}".replace(" ", "")]
    cli.run(["evaluate", *shared, "verification.detail=[]", f"online_calibration={online}"])

    hindcast = xr.load_dataset(out / "hindcast.nc", decode_timedelta=True).isel(basin=0)
    flow = io.read_record(data / record)["discharge"].isel(basin=0).to_series()[slice(*test[1:-1].split(","))]
    table = pd.read_csv(out / "scores.csv").query("subset == 'all' and forecast == 'hydroprob'")
    found = []
    for lead in (1, 3, 10):
        cases = hindcast.sel(lead_time=np.timedelta64(lead, "D"))
        observed = torch.tensor(flow.reindex(cases["issue_time"].values + np.timedelta64(lead, "D")).to_numpy())
        pinball = scores.quantile_score(
            observed, torch.tensor(cases["discharge_quantile"].values), torch.tensor(LEVELS)
        )
        own = table[table["lead_hours"] == 24 * lead].drop_duplicates("score").set_index("score")
        skill = dict(
            zip(("skill_over_raw", "lower", "upper"), own.loc["crpss:raw", ["value", "lower", "upper"]], strict=True)
        )
        ours = {"our_cases": int(observed.isfinite().sum()), "ours": 2 * float(pinball.nanmean())}
        found.append({"archive": name, "lead": lead} | ours | skill | {"coverage": own.loc["coverage:90", "value"]})
    return found


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("overrides", nargs="*", help="keys for `hydroprob train`")
    arguments.add_argument("--no-online-calibration", dest="online_calibration", action="store_false")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        found = [
            row
            for name in ARCHIVES
            for row in rows(name, options.data, Path(folder) / name, options.overrides, options.online_calibration)
        ]
    table = pd.read_csv(options.data / "baselines/archives.csv").merge(pd.DataFrame(found))
    table["ratio"] = table["ours"] / table[["qs_raw", "qs_linear", "qs_lightgbm"]].min(axis=1)
    print(table.drop(columns="qs_persistence").round(3).to_string(index=False))
    print(f"score over the best baseline's: {table['ratio'].mean():.3f} on average")
    print(f"significantly worse than raw in {(table['upper'] < 0).sum()} of {len(table)} cases")


if __name__ == "__main__":
    main()
