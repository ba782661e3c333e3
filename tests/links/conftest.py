"""One model of three synthetic rivers: `upper` drains to `lower` in two days, and `dam` has a reservoir."""

import numpy as np
import pytest

import hydroprob
from benchmarks.links import with_reservoir
from hydroprob.data import synthetic

QUICK = {
    "hydrology": {"zones": 1, "folds": 2, "steps": 5}, "calibration": {"steps": 20, "candidates": 16},
    "postprocessor": "linear", "leads": 3, "progress": False,
}  # fmt: skip


@pytest.fixture(scope="session")
def rivers():
    record = synthetic.river(years=7, basins=3).assign_coords(basin=["lower", "upper", "dam"])
    regulated, flow = with_reservoir(record), record["discharge"].values.copy()
    flow[0] = 0.3 * flow[0] + np.roll(flow[1], 2)
    flow[2] = regulated["discharge"].values[2]
    noise = np.random.default_rng(1).standard_normal(flow.shape).astype(np.float32)
    return record.assign(
        discharge=record["discharge"].copy(data=flow),
        area=record["area"].copy(data=[650.0, 500, 500]),
        release=regulated["release"],
        noise=(("basin", "time"), noise, {"units": "mm"}),
    )


@pytest.fixture(scope="session")
def train(rivers):
    return lambda record=rivers, **keys: hydroprob.train(record, [2000, 2004], **(QUICK | keys))


@pytest.fixture(scope="session")
def linked(train):
    return train(network={"upper": "lower"}, inputs=["noise"], known_ahead=["release"])
