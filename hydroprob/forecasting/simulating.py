"""This module runs a model on a record's weather, and gives its flow with HBV's stores and fluxes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import limits, periods, records, units
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.forecasting import notes, predicting
from hydroprob.forecasting.prepare import checked_weather
from hydroprob.forecasting.request import Request
from hydroprob.forecasting.state import State
from hydroprob.hbv.model import STORE_NAMES
from hydroprob.hydrology.hbv import HBVRun
from hydroprob.model.notes import Note

_GROWTH_MM = 300  # A wet year adds less than this to a store.


@torch.no_grad()
def simulate(checkpoint: Checkpoint, record: xr.Dataset, period: Sequence[Any] | None, request: Request) -> xr.Dataset:
    """Return the simulated flow on (basin, time) for `period`, and for HBV also its stores and fluxes in mm.

    The run starts with the record, so the steps before `period` are its warm-up. It assimilates no observed flow.
    """
    hydrology = checkpoint.chain.hydrology
    if not hydrology.uses_weather or checkpoint.forecasts_level:
        cause = "was trained on water levels" if hydrology.uses_weather else "does not turn weather into flow"
        raise InputError(f"this model {cause}, so it simulates no flow or stores; train with hydrology=hbv on flow")
    record = checkpoint.matched(record)
    time, source = record["time"].values, records.source_of(record)
    steps = slice(0, len(time)) if period is None else periods.resolve(period, time, "period", source)
    state, last = State(record.isel(time=slice(steps.stop))).trusting(request.trust), slice(steps.stop - 1, steps.stop)
    checked, found = checked_weather(checkpoint, state, "climatology", request, last, is_one_forecast=True)
    series = checked.series
    remedy = "choose fewer basins, or a shorter period"
    limits.check("values in memory", 18 * len(series.ids) * (steps.stop - steps.start), "the simulation", remedy)

    parts = []
    for basins in series.pieces(3 * hydrology.values_per_step()):
        run = hydrology.run(series.of_basins(basins))
        assert run.simulated is not None
        values = {"simulated": run.simulated} | (_inside_hbv(run) if isinstance(run, HBVRun) else {})
        parts.append({name: each.where(run.simulated.isfinite(), torch.nan)[:, steps] for name, each in values.items()})
    arrays = {name: np.concatenate([part[name].cpu().numpy() for part in parts]) for name in parts[0]}

    own_unit = record["discharge"].attrs["units"] if "discharge" in record else checkpoint.metadata.discharge_unit
    unit = units.canonical_flow(request.units or own_unit, series.step_hours, "units")
    area = series.attributes["area"].cpu().numpy()
    factor = units.flow_factor(series.unit, unit, area, series.step_hours, f"{source}, units={unit}")
    arrays["simulated"] = arrays["simulated"] * np.reshape(factor, (-1, 1)).astype(np.float32)
    result = xr.Dataset(
        {name: (("basin", "time"), each, {"units": "mm"}) for name, each in arrays.items()},
        {"basin": series.ids, "time": series.time[steps]},
        {"step_hours": series.step_hours, "training_period": "/".join(checkpoint.metadata.period)},
    )
    result["simulated"].attrs["units"] = unit
    found = [*found, *_on_growing_stores(result)]
    return predicting.with_notes(result, [*found, *notes.on_record(checked, set(), steps.start, None)])


def _on_growing_stores(simulation: xr.Dataset) -> list[Note]:
    """Note each store that gains water over the years. Training fits only the flow, not the stores."""
    year, found = round(YEAR * 24 / simulation.attrs["step_hours"]), []
    for name in (name for name in STORE_NAMES if name in simulation and simulation.sizes["time"] >= 3 * year):
        # The first year is the warm-up.
        early, late = (simulation[name][:, steps].mean("time") for steps in (slice(year, 2 * year), slice(-year, None)))
        for basin in simulation["basin"].values[(late - early > _GROWTH_MM).values].tolist():
            text = (
                f"HBV's store {name} grows by over {_GROWTH_MM} mm over the years, so it is not a realistic amount "
                "of water"
            )
            found.append(Note(text, basin, "model"))
    return found


def _inside_hbv(run: HBVRun) -> dict[str, Tensor]:
    """Return the stores at the end of each step and the fluxes during it, in mm, as the mean of the parallel zones."""
    stores = dict(zip(STORE_NAMES, run.simulation.stores.unbind(-1), strict=True))
    return {name: each.mean(1) for name, each in (stores | run.simulation.fluxes).items()}
