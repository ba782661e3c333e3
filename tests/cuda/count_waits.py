"""Print, as JSON, where the host waits for the pretend device in a training step and in forecasts of some basins."""

import json
import warnings
from collections import Counter

import lightning
import numpy as np
import xarray as xr

import hydroprob
from hydroprob.data import synthetic
from tests.cuda.pretend_device import pretending, waits

QUICK = {
    "hydrology": {"zones": 1, "folds": 2, "steps": 2}, "calibration": {"steps": 2, "candidates": 16}, "leads": 3,
    "postprocessor.network": {"epochs": 1, "steps_per_epoch": 4, "batch": 2}, "progress": False,
}  # fmt: skip


class Steps(lightning.Callback):
    """The waits of each step but the first of a fit, from its start to the end of the optimiser's work."""

    def __init__(self):
        self.found = []

    def on_train_batch_start(self, *_):
        waits.clear()

    def on_train_batch_end(self, trainer, *_):
        self.found += [Counter(waits)] * (trainer.global_step > 1)


def rivers(pairs):
    """Pairs of gauges, of which one drains to the other. Each ends with a false flow and a gap in its rain."""
    parts = []
    for number in range(2 * pairs):
        river = synthetic.river(years=3, seed=number // 2)
        noise = np.exp(0.05 * np.random.default_rng(number).normal(size=river["discharge"].shape))
        river["discharge"] = river["discharge"].copy(data=river["discharge"].values * noise)
        below = "" if number % 2 else f"gauge{number + 1}"
        parts.append(river.assign_coords(basin=[f"gauge{number}"]).assign(downstream=("basin", [below])))
    record = xr.concat(parts, "basin")
    record["discharge"][:, -3] *= 100
    record["precipitation"][:, -2] = np.nan
    return record


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    record, steps, found = rivers(3), Steps(), {}
    model = hydroprob.train(record, ["2000", "2001"], device="cpu", **QUICK)
    with pretending():
        one = record.isel(basin=[1])
        hydroprob.train(one, ["2000", "2000"], device="pretend", trainer={"callbacks": [steps]}, **QUICK)
        model.to("pretend")
        for count in (6, 2, 6):  # The first run also copies the constants to the device.
            waits.clear()
            model.forecast(record.isel(basin=slice(count)))
            found[f"forecast of {count}"] = Counter(waits)
    print(json.dumps(found | {"steps": steps.found}))
