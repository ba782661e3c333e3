"""False alarms of the checks on real rivers: how many true values are doubted, and whether a yearly maximum is.

With `--checkpoint`, values are judged as a daily run would judge them, and count as doubted even if cleared later.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import torch
import xarray as xr

import hydroprob
from benchmarks.common import parser
from hydroprob.chain import screening
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.data import checks


@torch.no_grad()
def daily_doubts(checkpoint: Checkpoint, record: xr.Dataset) -> list[checks.Doubt]:
    screened = screening.screen(checkpoint, record, checkpoint.series(record, 0), [], "observed")
    doubts, hydrology = list(screened.doubts), checkpoint.chain.hydrology
    for basins in screened.series.pieces(hydrology.values_per_step()):
        doubts += screened.judged(hydrology, hydrology.run(screened.series.of_basins(basins)), basins)[1]
    return doubts


def counted(record: xr.Dataset, doubts: list[checks.Doubt]) -> pd.DataFrame:
    kept, rows = checks.without(record, doubts), {}
    for name in ("discharge", "precipitation", "temperature"):
        values, doubted = int(record[name].count()), int(record[name].count() - kept[name].count())
        highest, left = (each[name].groupby("time.year").max().fillna(-np.inf) for each in (record, kept))
        rows[name] = {"values": values, "doubted": doubted, "percent": 100 * doubted / values}
        rows[name] |= {"yearly maxima": int(np.isfinite(highest).sum()), "dropped": int((left < highest).sum())}
    suspect = sum(doubt.stop - doubt.first for doubt in doubts if not doubt.is_left_out)
    rows["discharge"] |= {"suspect but kept, percent": 100 * suspect / rows["discharge"]["values"]}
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
        doubts = daily_doubts(checkpoint, record)
    else:
        doubts = checks.judge(record)
    print(counted(record, doubts).to_string(float_format="{:.6g}".format))


if __name__ == "__main__":
    main()
