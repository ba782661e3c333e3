"""Write the released files of one format: `python -m tests.released.write tests/released/format-N`.

Each folder gets a model of synthetic rivers, a state whose online calibration has learned from many forecast runs,
the next days of the record, and the forecast that was made from those. A folder that exists is never written again.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import hydroprob
from benchmarks.links import with_reservoir
from hydroprob.data import synthetic

TRAINING = ["2000-07-01", "2003-06-30"]
SMALL = {"hydrology": {"zones": 1, "folds": 2, "steps": 5}, "calibration": {"steps": 20}, "leads": 3, "progress": False}
RUN_DAYS = pd.date_range("2004-01-01", "2004-04-30", freq="2D")
LAST_DAY = "2004-05-03"


def level_of(flow):
    return (-1.2 + 0.35 * flow**0.55).astype(np.float32)


def linked():
    """The default post-processor, on two linked gauges and a reservoir whose release is known ahead."""
    record = synthetic.river(years=5, basins=3).assign_coords(basin=["lower", "upper", "dam"])
    regulated, flow = with_reservoir(record), record["discharge"].values.copy()
    flow[0] = 0.3 * flow[0] + np.roll(flow[1], 2)
    flow[2] = regulated["discharge"].values[2]
    record = record.assign(
        discharge=record["discharge"].copy(data=flow),
        area=record["area"].copy(data=[650.0, 500, 500]),
        release=regulated["release"],
    )
    return record, {"network": {"upper": "lower"}, "known_ahead": ["release"], "postprocessor.network.hidden": 16}


def levels():
    """A gauge that reads water levels only."""
    record = synthetic.river(years=5)
    level = level_of(record["discharge"]).assign_attrs(units="m")
    return record.drop_vars("discharge").assign(level=level), {"target": "level", "postprocessor": "linear"}


def rated():
    """Flow, with water levels through a rating table."""
    flow = np.geomspace(0.05, 300, 30)
    rating = pd.DataFrame({"level (m)": level_of(flow), "discharge (m3/s)": flow})
    return synthetic.river(years=5), {"rating": rating, "postprocessor": "linear"}


def wavelet():
    """The pretrained wavelet quantile network on those linked gauges, with water levels through a rating table."""
    record, settings = linked()
    rating = pd.concat(rated()[1]["rating"].assign(basin=basin) for basin in record["basin"].values)
    return record, {"network": settings["network"], "known_ahead": ["release"], "rating": rating}


def varying():
    """A regional HBV whose parameters vary in time, so that the state holds an LSTM's memory."""
    keys = {
        "hydrology.varying": ["beta"],
        "hydrology.hidden": 8,
        "hydrology.epochs": 1,
        "hydrology.steps_per_epoch": 10,
    }
    return synthetic.river(years=5, basins=2), {"hydrology": "regional", "postprocessor": "linear", **keys}


def lstm():
    """The LSTM baseline."""
    return synthetic.river(years=5), {"hydrology": "lstm", "hydrology.hidden": 8, "postprocessor": "linear"}


def write(folder, record, settings):
    folder.mkdir(parents=True)
    hydroprob.train(record, TRAINING, **(SMALL | settings)).save(folder / "model.ckpt")
    model, state = hydroprob.load(folder), folder / "state.pt"
    for day in RUN_DAYS:
        since = record.sel(time=slice(day - pd.Timedelta(days=1), None)) if state.exists() else record
        model.forecast(since, issue_time=day, state=state if state.exists() else None, save_state=state)
    days = record.sel(time=slice(RUN_DAYS[-1], pd.Timestamp(LAST_DAY) + pd.Timedelta(days=3)))
    is_observed = days["time"] <= np.datetime64(LAST_DAY)
    if "release" in days:
        series = [name for name in days if "time" in days[name].dims and name != "release"]
        days = days.assign({name: days[name].where(is_observed) for name in series})
    else:
        days = days.sel(time=is_observed)
    days.to_netcdf(folder / "days.nc")
    hydroprob.io.write_forecasts(model.forecast(folder / "days.nc", state=state, traces=5), folder / "forecast.nc")


if __name__ == "__main__":
    for case in (linked, levels, rated, wavelet, varying, lstm):
        if not (folder := Path(sys.argv[1]) / case.__name__).exists():
            write(folder, *case())
