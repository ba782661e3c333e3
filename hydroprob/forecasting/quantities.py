"""This module derives what a forecast gives besides flow, or in its place: water levels, volumes and HBV's stores."""

from dataclasses import replace
from typing import cast

import xarray as xr

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import units
from hydroprob.data.levels import plain_unit, ratings_of
from hydroprob.data.targets import LEVEL
from hydroprob.errors import InputError
from hydroprob.forecasting import output
from hydroprob.forecasting.request import TRACES, Request
from hydroprob.hydrology.base import ModelState
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.model.batch import ChainInputs
from hydroprob.model.notes import Note
from hydroprob.options import whole_number
from hydroprob.products import reference
from hydroprob.products.levels import GaugeDatum
from hydroprob.products.rated import LIKELY, RatedGauges
from hydroprob.products.stores import add_stores
from hydroprob.products.volumes import Volumes

FEWEST_TRACES = 20  # for a volume


class Quantities:
    """Derives the requested quantities from the chain's forecast of flow.

    Run the chain with `flow_request`, and pass its result to `add_to`. `record` is the record that the chain reads.
    `datum` describes its gauges' datum, if the model was trained on water levels.
    """

    def __init__(
        self,
        checkpoint: Checkpoint,
        record: xr.Dataset,
        datum: GaugeDatum | None,
        request: Request,
        start: ModelState | None,
    ) -> None:
        self.checkpoint, self.request, self.flow_request = checkpoint, request, request
        self.datum, self.start = datum, start
        ratings = ratings_of(checkpoint.config, record["basin"].values.tolist())
        own = record["level"].attrs.get("column_units") if "level" in record else None
        own = own or checkpoint.config.get("level_unit") or next((each.level_unit for each in ratings if each), None)
        self.level_unit = plain_unit(own)
        if request.units and (self.datum or (any(ratings) and units.is_level(request.units))):
            self.level_unit = LEVEL.spelling(request.units, 0, "units")
            self.flow_request = replace(request, units=None)
        self.rated = RatedGauges(ratings, record, self.level_unit) if any(ratings) else None
        if self.rated:
            wanted = [*output.checked_levels(request.quantiles), 0.5, LIKELY]
            self.flow_request = replace(self.flow_request, quantiles=wanted)

        asked = request.volumes, request.volume_units, request.volume_above
        self.volumes = None
        if any(each is not None for each in asked):
            self.volumes = Volumes.checked(*asked, checkpoint.metadata.step_hours)
            traces = whole_number("traces", request.traces or 0, 0) or TRACES
            if traces < FEWEST_TRACES:
                raise InputError(f"volumes need {FEWEST_TRACES} traces or more, not traces={traces}; raise it")
            self.flow_request = replace(self.flow_request, traces=traces)

    def add_to(self, forecast: xr.Dataset, inputs: ChainInputs) -> tuple[xr.Dataset, list[Note]]:
        """Return the chain's `forecast` with all requested quantities added, and the notes on them."""
        series, lead_forcing, notes = inputs.series, inputs.lead_forcing, list[Note]()
        first, last = int(lead_forcing.issue[0]), int(lead_forcing.issue[-1])
        if self.request.hbv_reference:
            forecast = reference.add_reference(forecast, self.checkpoint.chain.hydrology, series, lead_forcing)
        if self.request.stores:
            forecast = add_stores(forecast, cast(HBVHydrology, self.checkpoint.chain.hydrology), inputs)
        if self.volumes:
            forecast, notes = self.volumes.add_volumes(forecast, self.checkpoint, series, lead_forcing, self.start)
            if self.request.traces == 0 and forecast.attrs["distribution"] != "members":
                forecast = forecast.drop_dims("member")
        if self.datum:
            forecast = self.datum.as_levels(forecast, self.level_unit)
            notes = self.datum.notes(first, last, self.level_unit, self.request.datum_shift)
        if self.rated:
            forecast = self.rated.with_levels(forecast, self.request.seed)
            notes += self.rated.notes(forecast, last)
            forecast = forecast.sel(quantile=output.checked_levels(self.request.quantiles))
            forecast = forecast.assign_attrs({"target": self.request.target} if self.request.target else {})
        return forecast, notes

    def with_levels(self, forecast: xr.Dataset) -> xr.Dataset:
        """Return the forecast with water levels beside its flows or in their place, if the model gives any."""
        if self.datum:
            return self.datum.as_levels(forecast, self.level_unit)
        return self.rated.with_levels(forecast, self.request.seed) if self.rated else forecast

    def level_climate(self, of_flow: xr.Dataset) -> xr.Dataset | None:
        """Return the climate of the training years as water levels, or None if the model gives none."""
        if self.datum:
            return self.datum.climate(of_flow, self.level_unit, self.request.datum_shift)
        return self.rated.climate(of_flow) if self.rated else None
