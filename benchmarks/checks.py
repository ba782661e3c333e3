"""False alarms of the checks on real rivers: how many true values are flagged, and whether a yearly maximum is.

With `--checkpoint`, values are checked as a daily run would judge them, and count as flagged even if cleared later.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import torch
import xarray as xr

import hydroprob
from benchmarks.common import parser
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data.quality import control
from hydroprob.data.quality.flags import QualityFlag, remove_flagged
from hydroprob.forecasting.prepare import prepare
from hydroprob.forecasting.request import Request
from hydroprob.forecasting.state import State


@torch.no_grad()
def daily_flags(checkpoint: Checkpoint, record: xr.Dataset) -> list[QualityFlag]:
    request = Request("observed", None, None, None, None, None, seed=0)
    return prepare(checkpoint, State(record), "observed", request, slice(0, record.sizes["time"])).checked.flags


def counted(record: xr.Dataset, flags: list[QualityFlag]) -> pd.DataFrame:
    kept, rows = remove_flagged(record, flags), {}
    for name in ("discharge", "precipitation", "temperature"):
        values, left_out = int(record[name].count()), int(record[name].count() - kept[name].count())
        highest, left = (each[name].groupby("time.year").max().fillna(-np.inf) for each in (record, kept))
        in_doubt = {
            (flag.basin, step)
            for flag in flags
            if flag.variable == name and not flag.is_left_out
            for step in range(flag.first, flag.stop)
        }
        rows[name] = {"values": values, "left out": left_out, "percent": 100 * left_out / values}
        rows[name] |= {"yearly maxima": int(np.isfinite(highest).sum()), "dropped": int((left < highest).sum())}
        rows[name] |= {"suspect but kept, percent": 100 * len(in_doubt) / values}
    return pd.DataFrame(rows).T


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("record", help="within the data's folder, as camels-us")
    arguments.add_argument("--checkpoint", type=Path)
    options = arguments.parse_args()
    record = hydroprob.read_record(options.data / options.record)
    if options.checkpoint:
        checkpoint = Checkpoint.load(options.checkpoint)
        record = checkpoint.matched(record)
        flags = daily_flags(checkpoint, record)
    else:
        flags = control.flag_record(record)
    print(counted(record, flags).to_string(float_format="{:.6g}".format))


if __name__ == "__main__":
    main()
