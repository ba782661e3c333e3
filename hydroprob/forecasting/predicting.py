"""This module runs the chain on prepared inputs, and collects its batches into one labelled forecast."""

import json
from dataclasses import dataclass

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.forecasting import output
from hydroprob.forecasting.output import ForecastBuilder
from hydroprob.forecasting.prepare import Prepared
from hydroprob.hydrology.drivers import snowmelt
from hydroprob.model.notes import Note, as_lines, lines_by_basin, operator_clauses
from hydroprob.model.online_calibration import OnlineState


@dataclass(frozen=True)
class Predicted:
    """Holds the chain's output for all basins and issue times."""

    builder: ForecastBuilder
    notes: list[Note]  # of the stages that ran
    online_state: OnlineState | None  # None if nothing was calibrated online
    snowmelt: Tensor | None  # [basin, lead] in mm/d, of the last forecast; None if the model has no snow


@torch.no_grad()
def predict(checkpoint: Checkpoint, prepared: Prepared) -> Predicted:
    """Run the chain, and return its forecasts of flow in the requested unit, or else in that of the record."""
    inputs, record, request = prepared.inputs, prepared.checked.given, prepared.quantities.flow_request
    own_unit = record["discharge"].attrs["units"] if "discharge" in record else checkpoint.metadata.discharge_unit
    levels = output.checked_levels(request.quantiles)
    builder = ForecastBuilder(inputs.series, inputs.lead_forcing, levels, request.units or own_unit)
    builder.add_simulation(prepared.simulated)
    notes: dict[Note, None] = {}
    states: dict[tuple[int, ...], OnlineState] = {}
    melts: dict[tuple[int, ...], Tensor] = {}
    for batch in checkpoint.chain(inputs):
        builder.add_batch(batch)
        notes |= dict.fromkeys(batch.notes)
        if batch.inputs.online_state is not None and not batch.keeps_members:
            states[tuple(batch.rows)] = batch.inputs.online_state
        if batch.run.snowpack is not None and batch.cases.future is not None:
            melts[tuple(batch.rows)] = snowmelt(batch.cases.future[:, -1], batch.inputs.series.stats)
    order = np.argsort([row for rows in states or melts for row in rows]).tolist()
    return Predicted(
        builder,
        list(notes),
        OnlineState.concatenate(list(states.values())).of_basins(order) if states else None,
        torch.cat(list(melts.values()))[order] if melts else None,
    )


def with_notes(forecast: xr.Dataset, notes: list[Note], basins: list[str] | None = None) -> xr.Dataset:
    """Return the forecast with the notes as lines in the attribute `notes`, and as JSON by basin in `basin_notes`.

    `operator_advice` lists the clauses among them that a bulletin leaves out.
    """
    basins = basins or forecast["basin"].values.tolist()
    by_basin = json.dumps(lines_by_basin(notes, basins), ensure_ascii=False)
    advice = {"operator_advice": "\n".join(clauses)} if (clauses := operator_clauses(notes)) else {}
    return forecast.assign_attrs(advice, notes="\n".join(as_lines(notes, basins)), basin_notes=by_basin)
