"""This module holds a baseline LSTM from weather and attributes to flow (after Kratzert et al. 2019)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import softplus

from hydroprob import budgets
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.durations import YEAR
from hydroprob.forcing.base import LeadForcing, over_leads
from hydroprob.hydrology import descriptors
from hydroprob.hydrology.base import ModelState, Run
from hydroprob.hydrology.lstm_task import FitLSTM
from hydroprob.hydrology.weather_driven import WeatherDriven, bridged
from hydroprob.method import Trainer
from hydroprob.numerics.layers import Layer
from hydroprob.numerics.lstm import run_from, states_of_run
from hydroprob.options import number_between, whole_number
from hydroprob.postprocess.base import Cases

WEATHER_FEATURES, CODE = 4, 24
# The last steps with flow are held out: this share of them or a year, whichever is more, but at most a third.
HELD_OUT_SHARE = 0.1


@dataclass(frozen=True, kw_only=True)
class LSTMRun(Run):
    first: int  # the step of the series at which the run starts
    lstm: nn.Module
    inputs: Float[Tensor, "basin step input"]
    start: Float[Tensor, "basin state"]
    outputs: Float[Tensor, "basin step unit"]

    @cached_property
    def states(self) -> Float[Tensor, "basin step state"]:
        return states_of_run(self.lstm, self.inputs, self.start, self.outputs)


class LSTM(WeatherDriven):
    """One LSTM for all basins. It never reads the gauge, and its state is carried from run to run as HBV's stores are.

    It fits its training years far better than any others. So the last of them are held out, and the post-processor
    and the calibration of the spread learn from those alone. See lstm.yaml.
    """

    adopts = True
    centre: Tensor
    gain: Tensor
    held_out_from: Tensor  # in days since 1970

    def __init__(
        self,
        hidden: int = 128,
        attributes: Sequence[str] | None = None,
        dropout: float = 0.4,
        sequence_length: int = 270,
        batch: int = 32,
        epochs: int = 10,
        steps_per_epoch: int | None = None,
        learning_rate: float = 0.008,
        weight_decay: float = 0.1,
        patience: int | None = None,
        joint_epochs: int = 0,
        joint_steps_per_epoch: int = 50,
        joint_learning_rate: float | None = None,
    ) -> None:
        super().__init__()
        self.set_end_to_end(joint_epochs, joint_steps_per_epoch, joint_learning_rate)
        self.hidden, self.batch = whole_number("hydrology.hidden", hidden, 1), whole_number("hydrology.batch", batch, 1)
        self.attributes = None if attributes is None else [str(each) for each in attributes]
        self.dropout = number_between("hydrology.dropout", dropout, 0, 0.9)
        self.sequence_length = whole_number("hydrology.sequence_length", sequence_length, 2)
        self.epochs = whole_number("hydrology.epochs", epochs, 1)
        self.steps_per_epoch = (
            None if steps_per_epoch is None else whole_number("hydrology.steps_per_epoch", steps_per_epoch, 1)
        )
        self.learning_rate = number_between("hydrology.learning_rate", learning_rate, 0, 1)
        self.weight_decay = number_between("hydrology.weight_decay", weight_decay, 0, 100)
        self.patience = None if patience is None else whole_number("hydrology.patience", patience, 1)
        self.declare("centre", "gain", "held_out_from")
        self.of_basin = Layer()
        self.lstm = nn.LSTM(WEATHER_FEATURES + CODE, hidden, batch_first=True)
        self.get_parameter("lstm.bias_hh_l0").data[hidden : 2 * hidden] = torch.linspace(0, 4, hidden)  # forget gates
        self.last = nn.Linear(hidden, 1)

    def setup(self, step_hours: float, config: dict) -> None:
        super().setup(step_hours, config)
        self.steps_per_day = 24 / step_hours

    def get_extra_state(self) -> dict:
        return {"attributes": self.attributes}

    def set_extra_state(self, state: dict) -> None:
        self.attributes = state["attributes"]

    def values_per_step(self) -> int:
        return 10 * self.hidden

    def inputs(
        self, described: Float[Tensor, "basin descriptor"], weather: Tensor, noise: Tensor | float = 0.0
    ) -> Tensor:
        """[basin, ..., input] for `weather` [basin, ..., 3]. `noise` is added to the standardised descriptors."""
        code = self.of_basin((((described - self.centre) * self.gain).clamp(-4, 4) + noise)[None])[0].tanh()
        code = code.view(len(code), *[1] * (weather.ndim - 2), CODE).expand(*weather.shape[:-1], -1)
        precipitation, temperature, pet = weather.unbind(-1)
        rain = precipitation * self.steps_per_day
        features = [rain / 10, rain.sqrt() / 2 - 0.5, temperature / 8 - 0.8, pet * (self.steps_per_day / 2) - 1]
        return torch.cat([torch.stack(features, dim=-1), code.to(weather.dtype)], dim=-1)

    def flow(self, outputs: Float[Tensor, "*step unit"]) -> Float[Tensor, "*step"]:
        """In mm/d."""
        return softplus(3 * self.last(outputs)[..., 0].to(outputs.dtype))

    def fit(self, series: RecordTensors, trainer: Trainer) -> BasinStats:
        if self.attributes is None:
            self.attributes = descriptors.at_hand(series)
        described = descriptors.describe(series, self.attributes)
        is_fine_tuning = bool(len(self.centre))
        if not is_fine_tuning:
            self.centre, self.gain = descriptors.scaler(described)
            self.of_basin = Layer(1, described.shape[1], CODE, gain=0.5).to(described.device)
        days = series.days[series.observed.isfinite().any(0)]
        count = min(len(days) // 3, max(series.steps(YEAR), round(HELD_OUT_SHARE * len(days))))
        self.held_out_from = days[-count].clone()
        task = FitLSTM(self, series.with_stats({"descriptors": described}))
        if is_fine_tuning:
            task.epochs, task.learning_rate = max(1, self.epochs // 2), self.learning_rate / 5
        trainer(task)
        return BasinStats(descriptors=described)

    @torch.no_grad()
    def adopt(self, series: RecordTensors) -> BasinStats:
        assert self.attributes is not None
        return self.with_simulated_scale(series, BasinStats(descriptors=descriptors.describe(series, self.attributes)))

    def observations(self, series: RecordTensors, lead_forcing: LeadForcing) -> Tensor:
        held_out = series.observed.where(series.days >= self.held_out_from, torch.nan) if len(self.centre) else None
        return over_leads(series.observed if held_out is None else held_out, lead_forcing.issue, len(lead_forcing.lead))

    def run(self, series: RecordTensors, start: ModelState | None = None, held_out: bool = False) -> LSTMRun:
        first, state = start or ModelState(0, self._usual_state(series))
        inputs = self.inputs(series.stats.descriptors, bridged(series)[:, first:])
        outputs = run_from(self.lstm, inputs, state)
        flow = self.flow(outputs)
        simulated = torch.cat([flow[:, :1].expand(-1, first), flow], dim=1).where(series.weather_is_whole, torch.nan)
        return LSTMRun(series, simulated, first=first, lstm=self.lstm, inputs=inputs, start=state, outputs=outputs)

    def _usual_state(self, series: RecordTensors) -> Float[Tensor, "basin state"]:
        """The state after the last training year's weather, up to the time of year at which `series` starts."""
        weather, year = series.stats.weather, min(series.steps(YEAR), series.stats.weather.shape[1])
        day = (series.days[0] - series.stats.weather_first_day) % YEAR
        steps = ((day * self.steps_per_day).long()[:, None] + torch.arange(year, device=weather.device)) % year
        weather = weather.take_along_dim(steps[..., None], dim=1)
        weather = weather.where(weather.isfinite(), series.stats.weather_by_month.mean(1, keepdim=True))
        return torch.cat(self.lstm(self.inputs(series.stats.descriptors, weather))[1], dim=-1)[0]

    def state_before(self, series: RecordTensors, step: int, start: ModelState | None) -> Tensor:
        start = start or ModelState(0, self._usual_state(series))
        return start.stores if step == start.step else self.run(series.during(slice(step)), start).states[:, -1].clone()

    def cases(self, run: Run, lead_forcing: LeadForcing) -> Cases:
        assert isinstance(run, LSTMRun)
        assert run.simulated is not None
        series, leads = run.series, len(lead_forcing.lead)
        if lead_forcing.kind == "observed" and not lead_forcing.is_changed and series.forcing_ahead is None:
            # The run itself is the forecast.
            raw = over_leads(run.simulated, lead_forcing.issue, leads)[..., None]
        else:
            at_once = budgets.on(run.outputs.device, budgets.LEAD_VALUES)
            size = max(1, at_once // (len(series.ids) * lead_forcing.members * leads * self.hidden))
            pieces = (lead_forcing.select(slice(at, at + size)) for at in range(0, len(lead_forcing.issue), size))
            raw = torch.cat([self._ahead(run, each) for each in pieces], dim=1)
        raw = raw.where(series.weather_is_whole[:, lead_forcing.issue, None, None], torch.nan)
        return run.cases(lead_forcing, raw / series.stats.scale[:, None, None, None])

    def _ahead(self, run: LSTMRun, lead_forcing: LeadForcing) -> Float[Tensor, "basin issue lead member"]:
        weather = lead_forcing.read(run.series, lead_forcing).transpose(2, 3)  # [basin, issue, member, lead, 3]
        inputs = self.inputs(run.series.stats.descriptors, weather.nan_to_num()).flatten(0, 2)
        state = run.states[:, lead_forcing.issue - run.first].flatten(0, 1).repeat_interleave(weather.shape[2], dim=0)
        flow = self.flow(run_from(self.lstm, inputs, state)).view(weather.shape[:4])
        return flow.masked_fill(weather.isnan().any(-1).cummax(3).values, torch.nan).mT
