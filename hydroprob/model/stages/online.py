"""This stage applies the online calibration, whose method is in `model/online_calibration.py`."""

from dataclasses import asdict, replace
from types import MappingProxyType

import torch

from hydroprob.data.tensors import days_of
from hydroprob.model.batch import ChainInputs, ForecastBatch, missing_share
from hydroprob.model.online_calibration import OnlineSettings, OnlineState
from hydroprob.model.recalibration import INTERVAL, flood_share
from hydroprob.model.stage import Stage
from hydroprob.model.stages.spread import SpreadCalibration


class OnlineCalibration(Stage):
    """Stretches and shifts the quantiles by the errors of verified forecasts, and stores the new ones to verify."""

    _former_constants = MappingProxyType(
        {"ordinary_share_in_floods": 1.0, "flood_power": 2.0, "more_in_daily_floods": 0.0}
    )

    def __init__(self, spread: SpreadCalibration, is_default: bool) -> None:
        super().__init__()
        self._is_calibrated_for = spread.is_calibrated_for
        self.constants = asdict(OnlineSettings()) | {"is_default": is_default}

    @property
    def is_default(self) -> bool:
        """Whether the stage runs when the user does not set `online_calibration`."""
        return bool(self.constants["is_default"])

    def starting_state(self, basins: int, leads: int, weather_kind: str, device: torch.device) -> OnlineState:
        """Return the state of basins that have no earlier forecasts."""
        return OnlineState.empty(basins, leads, self._is_calibrated_for(weather_kind), device, self._settings())

    def _settings(self) -> OnlineSettings:
        return OnlineSettings(**{name: value for name, value in self.constants.items() if name != "is_default"})

    def _prepare(self, inputs: ChainInputs) -> ChainInputs:
        state, series = inputs.online_state, inputs.series
        if state is None:
            return inputs
        state = replace(state, settings=self._settings())
        if not state.knows_no_later_than(float(series.days[inputs.lead_forcing.issue[0]]), series.step_hours):
            # A forecast for a past day must not use what was learned after it.
            kind = inputs.lead_forcing.calibration_kind
            state = self.starting_state(len(series.ids), state.learned.shape[1], kind, series.observed.device)
        return replace(inputs, online_state=state)

    def _applies_to(self, batch: ForecastBatch) -> bool:
        return batch.inputs.online_state is not None and not batch.keeps_members

    def forward(self, batch: ForecastBatch) -> ForecastBatch:
        inputs = batch.inputs
        assert inputs.online_state is not None
        median = batch.quantiles[..., INTERVAL[1]]
        in_flood = flood_share(median, inputs.flood_flows[:, None, None]).nan_to_num()
        in_flood = in_flood ** self.constants["flood_power"]
        # Forecasts of a kind that the training never saw are too narrow at all flows, so floods keep the ordinary
        # stretch.
        kind = inputs.lead_forcing.calibration_kind
        is_unseen = kind == "file" and not self._is_calibrated_for(kind)
        is_ordinary = 1 - in_flood * (0 if is_unseen else 1 - self.constants["ordinary_share_in_floods"])
        is_missing = missing_share(batch.cases)[..., None].expand_as(in_flood)
        conditions = torch.stack([is_ordinary, in_flood, is_missing], -1)
        issue_day = torch.as_tensor(days_of(inputs.lead_forcing.issue_time), device=median.device)
        quantiles, state = inputs.online_state.calibrate(
            batch.quantiles, conditions, issue_day, batch.cases.lead, inputs.series, inputs.replay_days
        )
        return replace(batch, quantiles=quantiles, inputs=replace(inputs, online_state=state))
