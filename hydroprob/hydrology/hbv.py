"""This module runs HBV for forecasts, however its parameters were found.

`stats.parameters` is [basin, member, zone, parameter]: each member's flow is the mean of its parallel zones.
Those come in groups, each fitted without one fold of the training time. The post-processor trains on each fold's own
group, and so on errors like those of new years.
"""

from abc import ABC
from dataclasses import dataclass, replace

import torch
import xarray as xr
from jaxtyping import Bool, Float
from torch import Tensor

from hydroprob import budgets
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors, calendar
from hydroprob.durations import steps_per_day
from hydroprob.forcing.base import LeadForcing, over_leads
from hydroprob.forcing.spread import missing_spread
from hydroprob.hbv import HBV, Simulation
from hydroprob.hydrology.base import ModelState, Run
from hydroprob.hydrology.drivers import basin_climate, read_run
from hydroprob.hydrology.inputs import HBVInputs
from hydroprob.hydrology.weather_driven import WeatherDriven, bridged, with_warm_up
from hydroprob.method import build
from hydroprob.postprocess.base import Cases, named
from hydroprob.updating import Updater

STORM_LIMIT = 200.0  # mm/d: Rain is capped at this for the network. HBV's response to the excess is added later.
STORM_RUNOFF = 0.95  # the greatest share of that excess which reaches the gauge


@dataclass(frozen=True, kw_only=True)
class HBVRun(Run):
    first: int  # the step of the series at which the run starts
    forcing: Float[Tensor, "basin time 3"]  # of the whole series, with its gaps bridged
    inputs: HBVInputs  # from the step `first` on
    simulation: Simulation  # [basin, member * zone]
    weights: Float[Tensor, "zone #time"]  # each zone's share of the flow
    flow: Float[Tensor, "basin time member"]
    drivers: Float[Tensor, "basin time member driver"]
    updater_inputs: tuple[HBV, Tensor, Tensor, Simulation, Tensor] | None = None  # if the state is updated


def _capped(rain: Float[Tensor, "*case lead"], most: float, steps_per_day: int) -> Float[Tensor, "*case lead"]:
    """Cap the rain of each day of the leads at `most` mm."""
    days = torch.nn.functional.pad(rain, (0, -rain.shape[-1] % steps_per_day)).unflatten(-1, (-1, steps_per_day))
    room = (most - (days.cumsum(-1) - days)).relu()
    return days.minimum(room).flatten(-2)[..., : rain.shape[-1]]


class HBVHydrology(WeatherDriven, ABC):
    variant, forest = "routed", 0.11
    longest_routing_days: float = 6
    memory_size = 0  # of a network that varies the parameters, for each zone
    folds: int
    zones: int

    def setup(self, step_hours: float, config: dict) -> None:
        self.model = HBV(step_hours, self.variant, self.forest, longest_routing_days=self.longest_routing_days)
        self.updater = build(config["updating"], Updater)
        super().setup(step_hours, config)
        self.updates = self.updater.changes_state
        self.serves_pretrained = bool(config.get("pretrained_on"))

    def history_steps(self, step_hours: float) -> int:
        return self.updater.history_steps(step_hours) + 1

    def values_per_step(self) -> int:
        return 12 * self.members * self.folds * self.zones + 100

    def left_out(self, series: RecordTensors, steps: int) -> Bool[Tensor, "fold time"]:
        """Which of the last `steps` steps each group of zones is not fitted to: two blocks of the training period."""
        training = series.stats.weather.shape[1]
        step = torch.arange(training - steps, training, device=series.observed.device).clamp(min=0)
        fold = torch.arange(self.folds, device=step.device)[:, None]
        return (step * 2 * self.folds // training % self.folds == fold) & (self.folds > 1)

    def zone_weights(self, series: RecordTensors, held_out_steps: int = 0) -> Float[Tensor, "zone #time"]:
        """Equal shares; or for the last `held_out_steps`, all to the group that was not fitted to each."""
        if not held_out_steps or self.folds == 1:
            return series.observed.new_full((self.folds * self.zones, 1), 1 / (self.folds * self.zones))
        return self.left_out(series, held_out_steps).repeat_interleave(self.zones, dim=0) / self.zones

    def model_inputs(
        self, stats: BasinStats, weather: Float[Tensor, "basin time 3"], first: int = 0, memory: Tensor | None = None
    ) -> HBVInputs:
        """What HBV runs on from the step `first` of `weather`. `memory` is that of `HBVInputs` before that step."""
        return HBVInputs(weather[:, None, first:])

    def model_inputs_ahead(
        self, run: HBVRun, weather: Float[Tensor, "basin issue member lead 3"], issue: Tensor
    ) -> HBVInputs:
        """What HBV runs on with the `weather` that follows the steps `issue` of a run."""
        return HBVInputs(weather[:, :, :, None])

    def usual_states(self, series: RecordTensors) -> BasinStats:
        """The mean state in each month of the training period, from which a run on any record starts."""
        states, training = [], series.stats.weather.shape[1]
        month = calendar(series.days[-training:], "month") - 1
        for basins in series.pieces(self.values_per_step()):
            some = series.of_basins(basins)
            inputs, parameters = self.model_inputs(some.stats, with_warm_up(some)[0]), some.stats.parameters
            stores = inputs.simulate(self.model, parameters.flatten(1, 2)).stores[..., -training:, :]
            stores = stores.unflatten(1, parameters.shape[1:3])
            means = torch.stack([stores[..., month == each, :].mean(-2) for each in range(12)], dim=1)
            states.append(means.where(~means.isnan(), stores.mean(-2)[:, None]))
        return BasinStats(usual_stores=torch.cat(states))

    def _start(self, series: RecordTensors, start: ModelState | None) -> ModelState:
        """Each zone's state is HBV's own, and then the memory of any network that varies its parameters."""
        if start is not None:
            return start
        month = int(series.time[0].astype("datetime64[M]").astype(int)) % 12
        stores = series.stats.usual_stores[:, month].flatten(1, 2)
        size = self.model.state_size + self.memory_size
        return ModelState(0, torch.nn.functional.pad(stores, (0, size - stores.shape[-1])))

    def state_before(self, series: RecordTensors, step: int, start: ModelState | None) -> Tensor:
        first, whole_state = self._start(series, start)
        if step == first:
            return whole_state
        state, memory = whole_state.split([self.model.state_size, self.memory_size], dim=-1)
        inputs = self.model_inputs(series.stats, bridged(series.during(slice(step))), first, memory)
        state = self.model(inputs.forcing, series.stats.parameters.flatten(1, 2), state, inputs.varying)[1]
        if inputs.memory_after is None:
            return state
        return torch.cat([state, inputs.memory_after(series.basin.new_full((1,), -1))[:, 0]], dim=-1)

    def run(self, series: RecordTensors, start: ModelState | None = None, held_out: bool = False) -> HBVRun:
        (first, whole_state), forcing = self._start(series, start), bridged(series)
        state, memory = whole_state.split([self.model.state_size, self.memory_size], dim=-1)
        parameters, weights = series.stats.parameters, self.zone_weights(series, held_out * len(series.time))
        inputs = self.model_inputs(series.stats, forcing, first, memory)
        simulation = inputs.simulate(self.model, parameters.flatten(1, 2), state)
        shares = weights if weights.shape[1] == 1 else weights[:, first:]
        flow, drivers, snow = read_run(self.model, series.stats, forcing[:, None, first:], simulation, state, shares)

        def whole(values: Tensor) -> Tensor:
            """[basin, member, time, ...] to [basin, time, member, ...] from the series' first step."""
            values = values.transpose(1, 2)
            return torch.cat([values[:, :1].expand(-1, first, *values.shape[2:]), values], dim=1) if first else values

        flow = whole(flow)
        simulated = flow.mean(2).where(series.weather_is_whole, torch.nan) * series.stats.scale[:, None]
        run = HBVRun(
            series, simulated, whole(snow).mean(2),
            first=first, forcing=forcing, inputs=inputs, simulation=simulation, weights=weights, flow=flow,
            drivers=whole(drivers),
        )  # fmt: skip
        return replace(run, updater_inputs=self._updater_inputs(run)) if self.updates else run

    def cases(self, run: Run, lead_forcing: LeadForcing) -> Cases:
        assert isinstance(run, HBVRun)
        raw, future = self._raw_forecasts(run, lead_forcing)
        cases = run.cases(lead_forcing, raw, run.drivers.mean(2), future)
        cases = replace(cases, climate=basin_climate(run.series.stats) if "climate" in run.series.stats else None)
        if not self.serves_pretrained:
            return cases
        if not self.updates:
            return self._for_pretrained(cases, run, lead_forcing)
        # The network corrects from the gauge itself, so it reads the free run. Else the error would count twice.
        free_run = replace(run, updater_inputs=None)
        free, future = self._raw_forecasts(free_run, lead_forcing)
        cases = self._for_pretrained(replace(cases, raw=free, future=future), free_run, lead_forcing)
        return replace(cases, raw=raw, update_flow=raw - free)

    def _raw_forecasts(self, run: HBVRun, lead_forcing: LeadForcing) -> tuple[Tensor, Tensor]:
        """The flow [basin, issue, lead, member] and its drivers."""
        series, leads = run.series, len(lead_forcing.lead)
        if lead_forcing.kind == "observed" and not lead_forcing.is_changed and run.updater_inputs is None:
            # The run itself is the forecast, as far as its weather is whole.
            gap = lead_forcing.read(series, lead_forcing).isnan().any(-1).cummax(2).values
            raw = over_leads(run.flow, lead_forcing.issue, leads).masked_fill(gap, torch.nan)
            future = over_leads(run.drivers, lead_forcing.issue, leads)
            if series.forcing_ahead is not None:
                assert series.forcing is not None
                is_other = (series.forcing_ahead.nan_to_num() != series.forcing.nan_to_num()).any(-1).any(0, True)
                if (differs := over_leads(is_other.float(), lead_forcing.issue, leads)[0].nan_to_num().any(1)).any():
                    raw[:, differs], future[:, differs] = self._ahead(run, lead_forcing.select(differs))
        else:
            parts = [self._ahead(run, each) for each in self._pieces_ahead(run, lead_forcing)]
            raw, future = (torch.cat(each, dim=1) for each in zip(*parts, strict=True))
        return raw.where(series.weather_is_whole[:, lead_forcing.issue, None, None], torch.nan), future

    def _for_pretrained(self, cases: Cases, run: HBVRun, lead_forcing: LeadForcing) -> Cases:
        """With the rain beyond `STORM_LIMIT` set apart, and with the uncertainty of a weather forecast."""
        assert cases.future is not None
        stats, future = run.series.stats, cases.future
        storm_flow, storm_share = torch.zeros_like(cases.raw), torch.zeros_like(cases.raw)
        rain = named(future, "precipitation")[..., 0].nan_to_num().square() * stats.mean_precipitation.view(-1, 1, 1, 1)
        excess = rain - _capped(rain.mT, STORM_LIMIT, cases.steps_per_day).mT
        if (stormy := (excess.amax((2, 3)) > 0).any(0)).any():
            raw, future[:, stormy] = self._ahead(run, lead_forcing.select(stormy), STORM_LIMIT)
            storm_flow[:, stormy] = change = (cases.raw[:, stormy] - raw).nan_to_num()
            # A calibration may scale the rain up, and a deluge may flush HBV's fast store, so that later days fall.
            # But no river gains more than falls, or carries less for it.
            rain_factor = self.model.coefficients(stats.parameters).rain_factor.mean((1, 2)).view(-1, 1, 1, 1)
            gain = change.relu() * (STORM_RUNOFF / rain_factor).clamp(0.72, 1)
            fallen = excess[:, stormy] * (24 / cases.step_hours) / stats.scale.view(-1, 1, 1, 1)
            total = torch.minimum(gain.cumsum(2), STORM_RUNOFF * fallen.cumsum(2))
            gain = total.diff(dim=2, prepend=torch.zeros_like(total[:, :, :1]))
            storm_share[:, stormy] = (gain / change).where(change > 0, 0)
        is_uncertain = lead_forcing.calibration_kind == "file"
        uncertainty = None
        if is_uncertain:
            temperature = 10 * named(future, "temperature")[..., 0]
            from_file = lead_forcing.comes_from_file(run.series)
            rate = rain.where(cases.raw.isfinite(), torch.nan) * (24 / cases.step_hours)
            uncertainty = missing_spread(rate, temperature, from_file, cases.steps_per_day)
        return replace(
            cases,
            storm_flow=storm_flow,
            storm_share=storm_share,
            single_weather_forecast=is_uncertain and lead_forcing.members == 1,
            weather_uncertainty=uncertainty,
        )

    def _updater_inputs(self, run: HBVRun) -> tuple[HBV, Tensor, Tensor, Simulation, Tensor]:
        series = run.series
        observed = series.observed.where(series.weather_is_whole, torch.nan)[:, run.first :] * (series.step_hours / 24)
        # Each zone gets its part of the observed flow.
        flow = run.simulation.flow.unflatten(1, (self.members, -1)) + 1e-4
        weights = run.weights if run.weights.shape[1] == 1 else run.weights[:, run.first :]
        parts = observed[:, None] * (flow / (flow * weights).sum(2, keepdim=True)).flatten(1, 2)
        return *run.inputs.for_updater(self.model), series.stats.parameters.flatten(1, 2), run.simulation, parts

    def prepare(self, series: RecordTensors, source: str | xr.Dataset, issues: slice, leads: int | None) -> None:
        if self.updates:
            self.updater.fit(*self._updater_inputs(self.run(series)))

    def state_at_issue(self, run: HBVRun, issue: Tensor) -> Float[Tensor, "basin issue 1 zone state"]:
        """HBV's state after the steps `issue`, and after any updating."""
        if run.updater_inputs:
            state = self.updater(*run.updater_inputs, issue - run.first, run.series.days[run.first :], run.series.basin)
        else:
            state = run.simulation.state_after(issue - run.first)
        return state.transpose(1, 2)[:, :, None]

    def _ahead(self, run: HBVRun, lead_forcing: LeadForcing, most_rain: float | None = None) -> tuple[Tensor, Tensor]:
        """Raw flow [basin, issue, lead, weather member * member] and its drivers, from the updated states."""
        series, issue = run.series, lead_forcing.issue
        weather = lead_forcing.read(series, lead_forcing).transpose(2, 3)  # [basin, issue, member, lead, 3]
        gap = weather.isnan().any(-1, keepdim=True).cummax(3).values
        weather = weather.nan_to_num()
        if most_rain is not None:
            weather[..., 0] = _capped(weather[..., 0], most_rain, steps_per_day(series.step_hours))
        simulation, state = self._simulate_ahead(run, weather, issue)
        weights = run.weights if run.weights.shape[1] == 1 else run.weights.T[issue, None, None, :, None]
        flow, drivers, _ = read_run(self.model, series.stats, weather[:, :, :, None], simulation, state, weights)
        flow = flow.masked_fill(gap.mT, torch.nan)
        return flow.flatten(2, 3).transpose(2, 3), drivers.flatten(2, 3).transpose(2, 3)

    def stores_ahead(self, run: HBVRun, lead_forcing: LeadForcing) -> Float[Tensor, "basin issue lead member store"]:
        """In mm, as the mean of each member's zones, and for the same members as the raw forecast."""
        parts = []
        for some in self._pieces_ahead(run, lead_forcing):
            weather = some.read(run.series, some).transpose(2, 3).nan_to_num()
            stores = self._simulate_ahead(run, weather, some.issue)[0].stores
            parts.append(stores.unflatten(3, (self.members, -1)).mean(4).flatten(2, 3).transpose(2, 3))
        return torch.cat(parts, dim=1)

    def _simulate_ahead(
        self, run: HBVRun, weather: Float[Tensor, "basin issue member lead 3"], issue: Tensor
    ) -> tuple[Simulation, Tensor]:
        """The runs over the leads, and the states from which they start."""
        state, parameters = self.state_at_issue(run, issue), run.series.stats.parameters.flatten(1, 2)[:, None, None]
        return self.model_inputs_ahead(run, weather, issue).simulate(self.model, parameters, state), state

    def _pieces_ahead(self, run: HBVRun, lead_forcing: LeadForcing) -> list[LeadForcing]:
        """Of as many issue times as can be run at once."""
        runs = len(run.series.ids) * lead_forcing.members * run.simulation.state.shape[1]
        per_issue = runs * (7 * len(lead_forcing.lead) + 3 * self.model.state_size)
        size = max(1, budgets.on(run.flow.device, budgets.LEAD_VALUES) // per_issue)
        return [lead_forcing.select(slice(at, at + size)) for at in range(0, len(lead_forcing.issue), size)]
