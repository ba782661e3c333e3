"""Benninga's four strategies on Wimbleball, beside postprocessor=auto: is it better to correct weather or flow?"""

import contextlib
import tempfile
import warnings
from io import StringIO
from pathlib import Path

import pandas as pd

from benchmarks.common import parser
from hydroprob import cli, io, verification

TRAIN, TEST, LEADS = "[1981-01-01,2004-12-31]", "[2005-01-01,2015-12-31]", 30
RUNS = {
    "0 raw": ["strategy=raw"],
    "1 weather": ["strategy=weather"],
    "2 both": ["strategy=both"],
    "3 flow": ["strategy=flow"],
    "1 with regression": ["strategy=weather", "preprocessor=regression"],
    "auto": [],
    "auto with regression": ["preprocessor=regression"],
}
ONE_HBV = ["hydrology.zones=1", "hydrology.folds=1", "updating=direct"]  # as in the thesis
SPANS = ((1, 1), (2, 5), (6, 15), (16, 30), (1, 30))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", type=int, help="run only the first so many")
    arguments.add_argument("overrides", nargs="*", help="further keys of train, such as updating=enkf")
    options = arguments.parse_args()
    record, weather = (options.data / "wimbleball" / name for name in ("record.csv", "seas5.nc"))
    shared = [f"data.path={record}", "weather=file", f"weather.path={weather}", f"leads={LEADS}"]
    shared += [f"periods.train={TRAIN}", f"periods.test={TEST}"]

    hindcasts = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for number, (name, keys) in enumerate(list(RUNS.items())[: options.only]):
            out = Path(folder, str(number))
            with contextlib.redirect_stdout(StringIO()):
                cli.run(["train", *shared, *ONE_HBV, *keys, *options.overrides, "progress=false", f"out={out}"])
                cli.run(
                    ["evaluate", *shared, f"checkpoint={out / 'model.ckpt'}", "verification.detail=[]", f"out={out}"]
                )
            hindcasts[name] = io.read_forecasts(out / "hindcast.nc").load()
        result = verification.verify(hindcasts, io.read_record(record), detail=[], resamples=0)

    rows = {}
    for name in (*hindcasts, "seasonal_climatology"):
        crps = result.select("crps", forecast=name).set_index("lead_hours")["value"]
        rows[name] = {f"days {first}-{last}": crps.loc[24 * first : 24 * last].mean() for first, last in SPANS}
        rows[name]["in 90 % interval"] = result.select("coverage:90", forecast=name)["value"].mean()
    print(f"CRPS in {result.units} of {result.select('crps')['count'].min()} monthly forecasts in {TEST}")
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
