"""Every post-processor and network reads `Cases`: raw forecasts, and what was known when they were issued."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob import budgets
from hydroprob.durations import steps_per_day

LEVELS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99)
# The columns of `Cases.past` and `Cases.future`. See hydrology/drivers.py for their scales.
DRIVERS = (
    "precipitation", "temperature", "snow_cover", "deep_snow", "soil_moisture", "slow_flow", "runoff", "melt",
    "water_input", "pet",
)  # fmt: skip


def named(drivers: Float[Tensor, "*batch driver"], *names: str) -> Float[Tensor, "*batch name"]:
    """The columns `names` of HBV's drivers."""
    return torch.stack([drivers[..., DRIVERS.index(name)] for name in names], dim=-1)


class Layout(NamedTuple):
    """Facts about the cases as Python numbers. Reading them from tensors would make the host wait for the device."""

    first_issue: int  # No issue time is earlier,
    last_issue: int  # and none is later.
    last_lead: float
    longest_lead: float  # for which the past is read; it may be that of other cases of the same issue times
    is_one_block: bool = False  # whether all issue times have one hour, and lie in one block of the recurrent layers


def layout_of(cases: "Cases") -> Layout:
    """Return the layout stored in the cases, or else compute it from their tensors."""
    if cases._layout is not None:
        return cases._layout
    first, last, lead = torch.stack(
        [each.double() for each in (cases.issue[0], cases.issue[-1], cases.lead.max())]
    ).tolist()
    return Layout(int(first), int(last), lead, lead)


@dataclass(frozen=True)
class Cases:
    """Raw forecasts and what was known when they were issued. Flows are divided by the basin's mean flow.

    The main fields are:

    - `raw` [basin, issue, lead, member] is the flow before post-processing.
    - `target` [basin, issue, lead] is the observed flow to fit to. It is NaN wherever it may not be used.
    - `observed` and `simulated` [basin, time] are the observed flow and the model's run on observed weather.
    - `issue` [issue] is the index of each issue time on the time axis, and `lead` [lead] is in time steps.
    - `days` [time] is the time of each step in days since 1970, and `step_hours` is the time step.
    - `basin` [basin] is each basin's position among the basins of the training, or -1 for a new basin.
    - `past` [basin, time, driver] and `future` [basin, issue, lead, member, driver] are the weather and HBV's stores,
      in the run on observed weather and during the leads.

    The series on the `time` axis continue beyond most issue times. A forecast may read them only up to and including
    its own `issue` index. NaN marks a missing value, also in `raw`.
    """

    raw: Float[Tensor, "basin issue lead member"]
    observed: Float[Tensor, "basin time"]
    issue: Int[Tensor, " issue"]  # index of each issue time on the time axis; sorted, but may skip and repeat
    lead: Float[Tensor, " lead"]  # in time steps
    days: Float[Tensor, " time"]  # float64: each step's stamp in days since 1970
    step_hours: float
    basin: Int[Tensor, " basin"]  # position among the basins of the training, or -1 for a new one
    simulated: Float[Tensor, "basin time"] | None = None  # the model's run on observed weather
    target: Float[Tensor, "basin issue lead"] | None = None  # for fitting only: NaN wherever it may not be used
    past: Float[Tensor, "basin time driver"] | None = None  # weather and stores of the run on observed weather
    future: Float[Tensor, "basin issue lead member driver"] | None = None  # the same over the leads
    climate: Float[Tensor, "basin descriptor"] | None = None  # `BasinStats.climate`, then the log of the mean flow
    storm_flow: Float[Tensor, "basin issue lead member"] | None = None  # how rain beyond a limit changes `raw`
    storm_share: Float[Tensor, "basin issue lead member"] | None = None  # how much of that reaches the gauge
    single_weather_forecast: bool = False  # whether the leads are driven by a forecast with no spread of its own
    are_members: bool = False  # whether each case is one member of an ensemble
    # How much of a weather forecast's uncertainty its members do not show: 0 for a real ensemble, 1 for a single run.
    weather_uncertainty: Float[Tensor, "basin issue lead"] | None = None
    update_flow: Float[Tensor, "basin issue lead member"] | None = None  # how state updating changes `raw`
    has_model: bool = True  # If not, `raw` is only the last observation.
    mean_flow: Float[Tensor, " basin"] | None = None  # from `hydroprob.cases`, in the unit of the record's flow
    _layout: Layout | None = field(default=None, repr=False)

    @property
    def steps_per_day(self) -> int:
        """The whole number of time steps that is nearest to a day."""
        return steps_per_day(self.step_hours)

    @property
    def valid_days(self) -> Float[Tensor, "issue lead"]:
        """The valid time [issue, lead] of each forecast step, in days since 1970."""
        return self.days[self.issue, None] + self.lead.double() * (self.step_hours / 24)

    def history(self, series: Float[Tensor, "basin time"], steps: int) -> Float[Tensor, "basin issue steps"]:
        """Return the last `steps` values of `series` [basin, time] up to each issue time, as [basin, issue, steps].

        The oldest value comes first. Values before the start of the series are NaN.
        """
        padded = torch.nn.functional.pad(series, (steps - 1, 0), value=torch.nan)
        return padded.unfold(1, steps, 1)[:, self.issue]

    def to(self, device: torch.device | str) -> Self:
        """Return the same cases on `device`."""
        moved: dict[str, Any] = {name: each.to(device) for name, each in vars(self).items() if isinstance(each, Tensor)}
        return replace(self, **moved)

    def select(self, issues: Tensor | slice) -> Self:
        """Return the cases of the issue times at the positions `issues`."""
        names = ("raw", "target", "future", "storm_flow", "storm_share", "update_flow", "weather_uncertainty")
        chosen = {name: values[:, issues] for name in names if (values := getattr(self, name)) is not None}
        return replace(self, issue=self.issue[issues], **chosen)

    def of_basins(self, basins: Tensor | slice) -> Self:
        """Return the cases of the basins at the positions `basins`."""
        return replace(self, **{name: values[basins] for name, values in self._by_basin().items()})

    @staticmethod
    def joined(parts: "list[Cases]") -> "Cases":
        """Concatenate the cases of different basins, which must have the same issue times and leads."""
        by_basin = [part._by_basin() for part in parts]
        whole: dict[str, Any] = {name: torch.cat([each[name] for each in by_basin]) for name in by_basin[0]}
        return replace(parts[0], **whole)

    def _by_basin(self) -> dict[str, Any]:
        names: tuple[str, ...] = ("raw", "observed", "basin", "simulated", "target", "past", "future")
        names += ("climate", "storm_flow", "storm_share", "update_flow", "weather_uncertainty", "mean_flow")
        return {name: values for name in names if (values := getattr(self, name)) is not None}

    def cropped(self, history: int) -> Self:
        """Return the same cases with a shorter time axis, which keeps `history` steps up to every issue time."""
        steps = slice(max(0, int(self.issue[0]) - history + 1), int(self.issue[-1]) + 1)
        names = ("observed", "simulated", "past")
        cut = {name: values[:, steps] for name in names if (values := getattr(self, name)) is not None}
        return replace(self, issue=self.issue - steps.start, days=self.days[steps], _layout=None, **cut)

    def map(self, function: Callable[[Self], Tensor]) -> Tensor:
        """Apply `function`, which maps cases to a tensor [basin, issue, ...], in pieces that limit memory use."""
        basins, issues, leads, members = self.raw.shape
        per_issue, at_once = leads * max(1, members // 16), budgets.on(self.raw.device, budgets.CASES)
        issue_step = max(1, at_once // per_issue)
        basin_step = max(1, at_once // max(issues * per_issue, len(self.days)))
        result = None
        for basin in range(0, basins, basin_step):
            for issue in range(0, max(issues, 1), issue_step):
                some, part = slice(basin, basin + basin_step), slice(issue, issue + issue_step)
                piece = function(self.of_basins(some).select(part))
                if piece.shape[:2] == (basins, issues):
                    return piece
                result = piece.new_empty(basins, issues, *piece.shape[2:]) if result is None else result
                result[some, part] = piece
        assert result is not None
        return result

    def members_as_issues(self) -> Self:
        """Return cases in which each member is a single forecast. The members of one issue time are consecutive."""
        members = self.raw.shape[3]
        apart = {
            name: values.movedim(3, 2).flatten(1, 2).unsqueeze(3)
            for name in ("raw", "future", "storm_flow", "storm_share", "update_flow")
            if (values := getattr(self, name)) is not None
        }
        apart |= {
            name: values.repeat_interleave(members, dim=1)
            for name in ("target", "weather_uncertainty")
            if (values := getattr(self, name)) is not None
        }
        return replace(
            self,
            are_members=True,
            issue=self.issue.repeat_interleave(members),
            **apart,
        )
