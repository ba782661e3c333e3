"""GraphCast's rain against climatological weather, on two Caravan rivers: trained to 2016 and tested on 2017.

Both drive one model from the same issue times. The score is that of `skill`. Further arguments go to `train`, as in
`pretrained=false`.
"""

import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr

from benchmarks.common import parser
from benchmarks.skill import LEVELS, scored, train
from hydroprob import Forecaster, io

TEST = ["2017-01-01", "2017-12-31"]
LEADS = (1, 3, 5, 10)


def compared(model: Forecaster, record: xr.Dataset, archive: Path) -> pd.DataFrame:
    """For each river and lead: the score with each weather, and the share inside the 90 % interval."""
    real = model.hindcast(record, TEST, archive, quantiles=LEVELS)
    print(real.attrs["notes"])
    hindcasts = {"graphcast": real}
    for weather in ("climatology", "observed"):
        hindcasts[weather] = model.hindcast(record, TEST, weather, quantiles=LEVELS).sel(issue_time=real["issue_time"])
    tables = {name: scored(hindcast, record, LEADS) for name, hindcast in hindcasts.items()}
    by_lead = {}
    for lead in LEADS:
        table = pd.DataFrame({name: each[f"score_{lead}"] for name, each in tables.items()})
        ratio = table["graphcast"] / table["climatology"]
        by_lead[lead] = table.assign(ratio=ratio, inside=tables["graphcast"][f"inside_{lead}"])
    return pd.concat(by_lead, names=["lead", "basin"])


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--out", type=Path, help="a folder that keeps the model, or holds it already")
    arguments.add_argument("--on-archive", action="store_true", help="also train on GraphCast's forecasts of 2016")
    arguments.add_argument("overrides", nargs="*", help="keys for `hydroprob train`")
    options = arguments.parse_args()
    rivers = options.data / "graphcast"
    record, archive = io.read_record(rivers), rivers / "graphcast.zarr"
    keys = [f"data.path={rivers}", f"periods.train=[{record.indexes['time'][0]:%Y-%m-%d},2016-12-31]"]
    keys += ["weather=file", f"weather.path={archive}"] if options.on_archive else []
    with tempfile.TemporaryDirectory() as folder:
        table = compared(train(options.out or Path(folder), *keys, *options.overrides), record, archive)
    print(table.round(3).to_string())
    ratios = table.loc[5, "ratio"]
    print(f"at day 5, GraphCast beats climatological weather on {(ratios < 1).sum()} of {len(ratios)} rivers")


if __name__ == "__main__":
    main()
