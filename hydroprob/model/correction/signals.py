"""This module holds a correction's inputs: series known up to each issue time, and forecast or planned after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from jaxtyping import Float, Int
from torch import Tensor


@dataclass(frozen=True)
class Signal:
    """Holds one series as it is known at each issue time: its `past`, and its values `ahead` over the leads.

    `past` extends beyond most issue times. Read it only through the methods, which never look past the issue time.
    """

    past: Float[Tensor, " time"]
    ahead: Float[Tensor, "issue lead"]
    issue: Int[Tensor, " issue"]
    lead: Float[Tensor, " lead"]  # in time steps

    @classmethod
    def of_input(cls, values: Tensor, issue: Tensor, lead: Tensor, known_ahead: bool) -> Self:
        """Build the signal of a further input. Unless it is `known_ahead`, it keeps its value of the issue time."""
        later = (lead - 1e-3).ceil().long() * known_ahead
        return cls(values, _at(values, issue[:, None] + later), issue, lead)

    def select(self, issues: slice) -> Self:
        return replace(self, ahead=self.ahead[issues], issue=self.issue[issues])

    def to(self, device: torch.device | str) -> Self:
        return type(self)(*(each.to(device) for each in (self.past, self.ahead, self.issue, self.lead)))

    def before_issue(self, lags: Int[Tensor, " lag"]) -> Float[Tensor, "lead issue lag"]:
        return _at(self.past, self.issue[:, None] - lags).expand(len(self.lead), -1, -1)

    def before_valid(self, lags: Int[Tensor, " lag"]) -> Float[Tensor, "lead issue lag"]:
        """Return the values `lags` steps before the valid time: from `past` if known, else from the nearest lead."""
        after_issue = self.lead[:, None] - lags
        past = _at(self.past, self.issue[:, None, None] + after_issue.round().long().clamp(max=0))
        ahead = self.ahead[:, (after_issue[..., None] - self.lead).abs().argmin(-1)]
        return ahead.where(after_issue > 1e-3, past).transpose(0, 1)

    def recent_mean(self, steps: int) -> Float[Tensor, "lead issue 1"]:
        lags = torch.arange(steps, device=self.issue.device)
        return self.before_issue(lags)[:1].nanmean(-1, keepdim=True).expand(len(self.lead), -1, -1)


@dataclass(frozen=True)
class GaugeSignals:
    """Holds a basin's observed and modelled flows, in multiples of its mean flow."""

    flow: Signal  # observed, and then the forecast's median
    model: Signal  # simulated, and then the median of the raw forecast

    def select(self, issues: slice) -> Self:
        return type(self)(self.flow.select(issues), self.model.select(issues))

    def to(self, device: torch.device | str) -> Self:
        return type(self)(self.flow.to(device), self.model.to(device))

    def forecasting(self, median: Float[Tensor, "issue lead"]) -> Self:
        return replace(self, flow=replace(self.flow, ahead=median))

    def as_seen_from_below(self) -> Self:
        """Return the signals as the basin downstream reads them.

        Where the observation at the issue time is missing, the forecast tells that basin nothing new, and is NaN.
        """
        return self.forecasting(self.flow.ahead.where(self.flow.past[self.flow.issue, None].isfinite(), torch.nan))


@dataclass(frozen=True)
class Predictors:
    """Holds all that one basin's correction reads. `inputs` starts with the gauges' series, but may end later."""

    own: GaugeSignals
    rain: Signal | None  # mm/d, as it drives the model
    upstream: list[GaugeSignals | None]  # None if the record lacks that gauge
    inputs: Float[Tensor, "input time"]

    def reading(self, upstream: Sequence[GaugeSignals | None]) -> Self:
        """Return a copy with these gauges upstream."""
        return replace(self, upstream=list(upstream))


def held(values: Float[Tensor, " time"], steps: int) -> Tensor:
    """Return the series with the first `steps` values of each gap filled by the last known value."""
    position = torch.arange(len(values), device=values.device)
    last = position.where(values.isfinite(), -steps - 1).cummax(0).values
    return values[last.clamp(min=0)].where(position - last <= steps, torch.nan)


def travel_steps(cause: Float[Tensor, " time"], flow: Float[Tensor, " time"], most: int) -> int:
    """Return the delay, of up to `most` steps, at which the changes of `flow` follow those of `cause` most closely."""

    def changes(values: Tensor) -> Tensor:
        change = values.diff().nan_to_num()
        return change.sign() * change.abs().sqrt()  # so that no single flood decides

    earlier = torch.nn.functional.pad(changes(cause[: len(flow)]), (most, 0))
    closeness = torch.nn.functional.conv1d(earlier[None], changes(flow)[None, None])[0].flip(0)
    return int(closeness.abs().argmax())


def _at(values: Tensor, steps: Tensor) -> Tensor:
    return values[steps.clamp(0, len(values) - 1)].where((steps >= 0) & (steps < len(values)), torch.nan)
