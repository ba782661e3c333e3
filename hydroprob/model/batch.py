"""This module defines the inputs of the chain, and the batch of forecasts that passes from stage to stage."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.data.tensors import RecordTensors
from hydroprob.distributions import Distribution, Ensemble, Quantiles
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Hydrology, ModelState, Run
from hydroprob.model.doubts import Doubt
from hydroprob.model.notes import Note
from hydroprob.model.online_calibration import OnlineState
from hydroprob.model.recalibration import FLOOD
from hydroprob.numerics.constants import constant
from hydroprob.postprocess.base import LEVELS, Cases, PostProcessor


@dataclass(frozen=True)
class ChainInputs:
    """Holds everything that the chain reads, after quality control, and the options of the run."""

    series: RecordTensors
    lead_forcing: LeadForcing
    flow_probabilities: Sequence[float]  # the quantile levels of `series.stats.flow_quantile`
    start: ModelState | None = None  # the hydrology's initial state, if it does not start at step 0
    further: Float[Tensor, "basin input time"] | None = None  # further inputs, also over the leads
    doubts: Sequence[Doubt] = ()
    by_basin: Mapping[str, Tensor] = field(default_factory=dict)  # added by stages and scenarios; [basin, ...]

    is_one_forecast: bool = False  # whether the notes are for one forecast run, and not for a hindcast
    trace_count: int = 0
    seed: int = 0
    online_state: OnlineState | None = None  # None switches the online calibration off
    replay_days: float = 0  # for how many days the online calibration keeps what is needed to reissue a forecast

    # For training and cross-validation.
    is_held_out: bool = False  # whether the post-processor forecasts each date with a fit that did not see it
    holds_out_hydrology: bool = False  # the same for the hydrology
    ignores_gauge: bool = False
    hydrology: Hydrology | None = None  # in place of the chain's own

    def of_basins(self, rows: list[int]) -> Self:
        """Return the inputs of the basins in `rows`. A row may occur more than once."""
        series = self.series.of_basins(rows)
        ids = set(series.ids)
        return replace(
            self,
            series=series,
            start=self.start and self.start.of_basins(rows),
            further=None if self.further is None else self.further[rows],
            doubts=[doubt for doubt in self.doubts if doubt.basin in ids],
            by_basin={name: values[rows] for name, values in self.by_basin.items()},
            online_state=self.online_state and self.online_state.of_basins(rows),
        )

    def of_issues(self, issues: slice | Tensor) -> Self:
        """Return the inputs of the selected issue times."""
        return replace(self, lead_forcing=self.lead_forcing.select(issues))

    def since(self, step: int, hydrology: Hydrology) -> tuple[Self, int]:
        """Return the inputs with the hydrology starting at `step`, and the number of steps cut from the record."""
        step = max(step, self.start.step if self.start else 0)
        stores = hydrology.state_before(self.series, step, self.start)
        cut = max(0, step - hydrology.lead_in_steps(self.series.step_hours))
        issue = self.lead_forcing.issue
        shorter = replace(
            self,
            series=self.series.during(slice(cut, int(issue[-1]) + 1 + self.lead_forcing.steps_ahead)),
            lead_forcing=replace(self.lead_forcing, issue=issue - cut),
            start=ModelState(step - cut, stores),
            further=None if self.further is None else self.further[..., cut:],
            doubts=[
                replace(doubt, since=doubt.since - cut, first=doubt.first - cut, stop=doubt.stop - cut)
                for doubt in self.doubts
            ],
        )
        return shorter, cut

    @property
    def flood_flows(self) -> Float[Tensor, "basin 2"]:
        """The flows at which ordinary flow ends and floods begin, in multiples of the mean flow."""
        stats, given = self.series.stats, self.flow_probabilities
        if "flow_quantile" not in stats:  # The basins that a regional training treats as new have no known flows.
            return stats.scale.new_full((len(stats.scale), 2), torch.nan)
        columns = [min(range(len(given)), key=lambda at: abs(given[at] - wanted)) for wanted in FLOOD]
        return stats.flow_quantile[:, columns] / stats.scale[:, None]


@dataclass(frozen=True)
class ForecastBatch:
    """Holds the forecasts for some basins and issue times while they pass from stage to stage.

    A stage reads `quantiles`, which are at the quantile levels `levels`, and returns a changed copy made with
    `with_quantiles`. `run` is the hydrology's run over the record, and `cases` holds the raw forecasts and the
    observations. All forecast flows are in multiples of the basin's mean flow.

    Where an input is uncertain, a basin has one row for each scenario.
    """

    inputs: ChainInputs  # of these basins and issue times
    run: Run
    cases: Cases
    quantiles: Float[Tensor, "basin issue lead level"] = field(default_factory=lambda: torch.empty(0))  # at `LEVELS`
    traces: Float[Tensor, "basin issue lead trace"] | None = None
    notes: tuple[Note, ...] = ()

    # The post-processor's output, and a function with which later stages can apply it to other cases.
    distribution: Distribution | None = None
    uncalibrated: Tensor = field(default_factory=lambda: torch.empty(0))
    postprocess: Callable[[Cases], Distribution] | None = None
    postprocessor: PostProcessor | None = None
    was_fitted_on_single_runs: bool = True
    keeps_members: bool = False  # whether the forecast is the post-processor's members, with their own spread

    # The position of this batch among all basins and issue times.
    rows: Sequence[int] = ()
    issues: slice = field(default_factory=lambda: slice(None))

    @property
    def basins(self) -> list[str]:
        """The id of each row's basin."""
        return self.inputs.series.ids

    @property
    def levels(self) -> Float[Tensor, " level"]:
        """The quantile levels of `quantiles`."""
        return constant(LEVELS, self.cases.raw).clone()

    def with_quantiles(self, quantiles: Float[Tensor, "basin issue lead level"]) -> Self:
        """Return a copy of the batch with these quantiles."""
        return replace(self, quantiles=quantiles)

    def is_unchanged(self) -> Tensor:
        """Return a mask [basin, issue, lead, 1] that is true where no stage has changed the post-processor's output."""
        return (self.quantiles == self.uncalibrated).all(-1, keepdim=True)

    def quantiles_at(self, levels: Tensor) -> Float[Tensor, "basin issue lead level"]:
        """Return the forecast at any quantile levels, in multiples of the mean flow."""
        assert self.distribution is not None
        interpolated = interpolate_quantiles(self.quantiles, self.distribution, levels)
        if self.keeps_members:
            return self.distribution.quantile(levels).where(self.is_unchanged(), interpolated)
        return interpolated


def interpolate_quantiles(calibrated: Tensor, shape: Distribution, levels: Tensor) -> Tensor:
    """Return the quantiles at the quantile levels `levels`, given the `calibrated` ones at `LEVELS`.

    Between and beyond `LEVELS` they follow the distribution `shape`. If that is an ensemble, or has no more quantiles
    than `LEVELS`, they are interpolated from `calibrated` alone.
    """
    linear = Quantiles(calibrated, LEVELS).quantile(levels)
    components = getattr(shape, "components", shape)
    is_coarse = isinstance(components, Quantiles) and len(components.levels) <= len(LEVELS)
    if is_coarse or isinstance(components, Ensemble):
        return linear
    grid = calibrated.new_tensor(LEVELS)
    below = (torch.searchsorted(grid, levels, right=True) - 1).clamp(0, len(LEVELS) - 2)
    on_grid = shape.quantile(grid)
    along = (shape.quantile(levels) - on_grid[..., below]) / on_grid.diff()[..., below]
    shaped = torch.lerp(calibrated[..., below], calibrated[..., below + 1], along).clamp(min=0)
    return shaped.where(along.isfinite(), linear).sort(-1).values


def without_gauge(cases: Cases) -> Cases:
    """Return the cases with every observed flow set to NaN."""
    return replace(cases, observed=torch.full_like(cases.observed, torch.nan))


def missing_share(cases: Cases, days: float = 1) -> Float[Tensor, "basin issue"]:
    """Return the time since the last observed flow, divided by `days` and capped at one."""
    missing = cases.history(cases.observed, max(1, round(days * 24 / cases.step_hours))).isnan()
    return missing.flip(-1).to(cases.raw.dtype).cumprod(-1).mean(-1)
