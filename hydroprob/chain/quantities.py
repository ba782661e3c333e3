"""What a forecast gives beside flow, or in its place: water levels and volumes."""

from dataclasses import replace

import xarray as xr
from torch import Tensor

from hydroprob.chain import levels, output, reference
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.rated import LIKELY, RatedGauges
from hydroprob.chain.request import TRACES, Request
from hydroprob.chain.screening import Screened
from hydroprob.chain.volumes import Volumes
from hydroprob.data import units
from hydroprob.data.levels import plain_unit, ratings_of
from hydroprob.data.targets import LEVEL
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.options import one_of, whole_number

FEWEST_TRACES = 20  # for a volume


class Quantities:
    """The chain is run on `screened` and `flow_request`, and its result is handed to `added`."""

    def __init__(
        self, checkpoint: Checkpoint, screened: Screened, request: Request, start: tuple[int, Tensor] | None = None
    ) -> None:
        self.checkpoint, self.request, self.start = checkpoint, request, start
        self.screened, self.datum = levels.gauged(checkpoint, screened, start)
        self.flow_request, record = request, screened.given
        ratings = ratings_of(checkpoint.config, screened.series.ids)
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
        self._check_target()

    def _check_target(self) -> None:
        target = self.request.target and one_of("target", self.request.target, ("discharge", "level"))
        if self.datum and (target == "discharge" or self.volumes):
            raise InputError("this model was trained with target=level, so it has no flow or volumes; train on flow")
        if target == "level" and not (self.datum or self.rated):
            raise InputError("this model forecasts flow; for levels give rating=FILE, or train with target=level")

    def added(self, forecast: xr.Dataset, observed: Tensor, lead_forcing: LeadForcing) -> xr.Dataset:
        """The chain's `forecast` with all that was asked for. `observed[basin, time]` is without doubted flows."""
        said, first, last = list[str](), int(lead_forcing.issue[0]), int(lead_forcing.issue[-1])
        series = replace(self.screened.series, observed=observed)
        if self.request.hbv_reference:
            forecast = reference.added(forecast, self.checkpoint.chain.hydrology, series, lead_forcing)
        if self.volumes:
            forecast, said = self.volumes.added(forecast, self.checkpoint, series, lead_forcing, self.start)
            if self.request.traces == 0 and forecast.attrs["distribution"] != "members":
                forecast = forecast.drop_dims("member")
        if self.datum:
            forecast = self.datum.as_levels(forecast, self.level_unit)
            said = self.datum.notes(first, last, self.level_unit)
        if self.rated:
            forecast = self.rated.with_levels(forecast, self.request.seed)
            said += self.rated.notes(forecast, last)
            forecast = forecast.sel(quantile=output.checked_levels(self.request.quantiles))
            forecast = forecast.assign_attrs({"target": self.request.target} if self.request.target else {})
        return forecast.assign_attrs(notes="\n".join([*forecast.attrs["notes"].splitlines(), *said]))

    def level_climate(self, of_flow: xr.Dataset, issue: int) -> xr.Dataset | None:
        """The training's climate as levels, if there are any."""
        if self.datum:
            return self.datum.climate(of_flow, self.level_unit, issue)
        return self.rated.climate(of_flow) if self.rated else None
