"""This module draws daily and sub-daily examples with HBV as the raw forecast, on perfect or wrong weather."""

from dataclasses import dataclass, replace
from functools import cache

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from hydroprob.data.basin_stats import BasinStats
from hydroprob.hbv import HBV, Simulation
from hydroprob.hbv.step import STORES
from hydroprob.hydrology.drivers import read_run
from hydroprob.nn.cases import DRIVERS, Cases
from hydroprob.postprocess.pretrained.faults import Faults
from hydroprob.postprocess.pretrained.windows import Windows, issue_days, lead_in_days
from hydroprob.training.pretraining import sub_daily
from hydroprob.training.pretraining.corpus import Corpus
from hydroprob.training.pretraining.users import STATE_EVERY, UserRivers
from hydroprob.training.pretraining.weather_errors import WeatherErrors

NEW_GAUGE_SHARE = 0.3  # the share of an ungauged river's windows that have observations
FORECAST_SHARE = 0.22  # the share of the windows whose weather has forecast errors
# The shares of the daily and the sub-daily windows without HBV's stores. Two thirds of those lack the weather too.
NO_STORES_SHARES = (0.02, 0.2)


@dataclass(frozen=True)
class HBVExamples:
    """Windows, and what it takes to run HBV on from their issue times with other weather."""

    windows: Windows
    model: HBV
    stats: BasinStats
    daily_weather: Float[Tensor, "window day 3"]
    weather: Float[Tensor, "window step 3"]
    simulation: Simulation
    absent: Float[Tensor, "window driver"]  # NaN for the drivers that a window lacks, and else zero

    def with_wrong_weather(
        self, issue: Int[Tensor, " issue"], days: int, ladders: int, errors: WeatherErrors, faults: Faults
    ) -> Cases:
        """The cases of `issue`, with weather forecasts on some windows.

        The first `ladders` issue times then follow twice, with less and with more rain on one of their first days.
        """
        count, per_day = len(self.weather), round(24 / self.model.step_hours)
        cases = self.windows.cases(torch.cat([issue, issue[:ladders], issue[:ladders]]), days * per_day)
        steps = self.weather[:, issue[:, None] + cases.lead.long()].unflatten(2, (days, per_day))
        actual = steps.sum(3) / steps.new_tensor([1, per_day, 1])

        # Most forecasts are single runs. The others have smaller errors, between those and perfect weather.
        is_forecast = (faults.uniform(count) < FORECAST_SHARE) & self.absent.isfinite().all(1)
        uncertainty = faults.between(0.1, 2.5, count).clamp(max=1) * is_forecast
        error_share = uncertainty * faults.between(0.75, 1.6, count).clamp(max=1)
        forecast = errors.forecast_of(actual, self.daily_weather[..., 0], error_share, faults)
        ahead = torch.cat([forecast, *faults.rain_ladder(actual[:, :ladders])], dim=1)
        if per_day > 1:
            steps = torch.cat([steps, steps[:, :ladders], steps[:, :ladders]], dim=1)
            ahead = _on_steps(ahead, steps, error_share, faults)

        states = self.simulation.state_after(cases.issue).transpose(1, 2)
        run = self.model.simulate(ahead[:, :, None], self.stats.parameters, states)
        raw, future = _read(self.model, self.stats, ahead[:, :, None], run, states)
        return replace(
            cases,
            raw=raw[:, :, 0, :, None],
            future=future[:, :, 0, :, None] + self.absent[:, None, None, None],
            weather_uncertainty=uncertainty[:, None, None].expand(-1, *cases.raw.shape[1:3]),
        )


def _on_steps(daily: Tensor, actual: Tensor, error_share: Tensor, faults: Faults) -> Tensor:
    """Daily forecasts at the steps of the `actual` weather [window, issue, day, step, 3], with wrong rain mistimed."""
    windows, issues, days, per_day, _ = actual.shape
    own = actual[..., 0] + 1e-6
    other = sub_daily.storm_patterns(faults, windows, days * issues, per_day).view_as(own).softmax(-1)
    shares = torch.lerp(own / own.sum(3, keepdim=True), other, 0.8 * error_share.view(-1, 1, 1, 1))
    temperature = actual[..., 1] - actual[..., 1].mean(3, keepdim=True) + daily[..., 1:2]
    return torch.stack([daily[..., :1] * shares, temperature, actual[..., 2]], dim=-1).flatten(2, 3)


def _read(model: HBV, stats: BasinStats, weather: Tensor, run: Simulation, before: Tensor) -> tuple[Tensor, Tensor]:
    zones = stats.parameters.shape[2]
    return read_run(model, stats, weather, run, before, weather.new_full((zones, 1), 1 / zones))[:2]


@cache
def _model(steps_per_day: int, device: torch.device) -> HBV:
    return HBV(24 / steps_per_day).to(device)


def draw(
    corpus: Corpus, rivers: UserRivers, row: Int[Tensor, " window"], per_day: int, days_ahead: int, faults: Faults,
    has_faults: bool,
) -> HBVExamples:  # fmt: skip
    """A window of each of the user's rivers `row`. At `per_day` steps above one, the river's flow is synthetic."""
    basin, count, model = row % len(corpus.forcing), len(row), _model(per_day, row.device)
    lead_in, length = lead_in_days(per_day), lead_in_days(per_day) + issue_days(per_day) + days_ahead + 1
    first = corpus.draw_gauged_days(basin, faults.generator) - lead_in - issue_days(per_day) // 2
    start = first.clamp(0, corpus.forcing.shape[1] - length) // STATE_EVERY
    days = start[:, None] * STATE_EVERY + torch.arange(length, device=row.device)
    stats, state, calm = rivers.stats.of_basins(row), rivers.states[row, start], rivers.simulated[row[:, None], days]
    truth, daily_weather = (
        corpus.observed[basin[:, None], days] / stats.scale[:, None],
        rivers.forcing[row[:, None], days],
    )
    daily_weather[..., 0] += has_faults * faults.storms(daily_weather[..., 0], issue_days(per_day) + days_ahead)

    weather = daily_weather
    if per_day > 1:
        pattern = sub_daily.storm_patterns(faults, count, length, per_day)
        has_temperature = daily_weather[..., 1].std(1) > 0
        warming = (faults.between(0.5, 5, count) * has_temperature)[:, None, None]
        weather = sub_daily.disaggregated(daily_weather, pattern, warming)
        parameters = sub_daily.with_short_routing(stats.parameters[:, 0], model.step_hours, faults)
        stats |= {"parameters": parameters[:, None], "mean_precipitation": stats.mean_precipitation / per_day}
        state = pad(state[..., :STORES], (0, model.state_size - STORES))
    simulation = model.simulate(weather[:, None], stats.parameters[:, 0], state)
    flow, drivers = (each[:, 0] for each in _read(model, stats, weather[:, None], simulation, state))
    if per_day > 1:
        other = sub_daily.perturbed_flow(model, weather, stats.parameters[:, 0], state, faults)
        truth = sub_daily.with_real_errors(other * per_day / stats.scale[:, None], truth, calm, faults)
        truth = sub_daily.as_gauged(truth, faults)
    else:  # HBV gives the target for the storms that were added.
        truth = truth + faults.storm_flow(flow - calm)

    has_gauge = (rivers.signatures[row, 0] > 0) | (faults.uniform(count) < has_faults * NEW_GAUGE_SHARE) | (per_day > 1)
    is_missing = faults.silences(count, flow.shape[1], per_day) & has_faults | ~has_gauge[:, None]
    chance = faults.uniform(count, 1) / NO_STORES_SHARES[per_day > 1]
    is_weather = flow.new_tensor(
        [name in ("precipitation", "temperature", "pet") for name in DRIVERS], dtype=torch.bool
    )
    is_absent = (chance < torch.where(is_weather, 2 / 3, 1.0)) & has_faults
    absent = torch.where(is_absent, torch.nan, 0.0)
    windows = Windows(
        truth.masked_fill(is_missing, torch.nan), truth, flow, lead_in * per_day, model.step_hours,
        drivers + absent[:, None], stats.climate,
    )  # fmt: skip
    return HBVExamples(windows, model, stats, daily_weather, weather, simulation, absent)
