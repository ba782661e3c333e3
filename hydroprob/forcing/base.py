"""This module defines `LeadForcing`, which drives a forecast's leads: weather for HBV, or another model's flow."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.data.tensors import RecordTensors

DEFAULT_LEADS = 10


@dataclass(frozen=True)
class LeadForcing:
    """Reads what drives the leads on demand, and holds the issue times and leads for which it is available."""

    kind: str  # observed, climatology or file; or none, where there is no model to drive
    issue: Int[Tensor, " issue"]  # the last step of the series that is known at each issue time; sorted
    issue_time: np.ndarray
    lead: Float[Tensor, " lead"]  # in time steps
    members: int
    # For some basins and this forcing's issue times: [basin, issue, lead, member, variable].
    read: Callable[[RecordTensors, "LeadForcing"], Tensor]
    instantaneous: bool = False  # whether the forecasts are values at their stamps, not means over a step
    is_perfect: bool = False  # whether a file is declared to hold exactly what will happen
    # If climatology fills parts of a file, this gives [basin, issue, lead], true where the file has values.
    read_coverage: Callable[[RecordTensors, "LeadForcing"], Tensor] | None = None
    is_changed: bool = False  # whether `read` no longer gives what its kind says, as in a scenario

    @property
    def calibration_kind(self) -> str:
        """The kind of weather whose calibration applies."""
        return "observed" if self.is_perfect or self.kind == "none" else self.kind

    @property
    def steps_ahead(self) -> int:
        """How many steps the last lead lies ahead."""
        return math.ceil(self.lead[-1])

    def comes_from_file(self, series: RecordTensors) -> Tensor | None:
        """Return a mask [basin, issue, lead], false where climatology replaces a forecast; None if it never does."""
        return None if self.read_coverage is None else self.read_coverage(series, self)

    def changed(self, change: Callable[[RecordTensors, Tensor], Tensor]) -> Self:
        """Return a copy that applies `change` to everything that it reads."""
        return replace(self, read=lambda series, some: change(series, self.read(series, some)), is_changed=True)

    def select(self, issues: Tensor | slice) -> Self:
        on_host = issues if isinstance(issues, slice) else issues.cpu().numpy()
        return replace(
            self,
            issue=self.issue[issues if isinstance(issues, slice) else issues.to(self.issue.device)],
            issue_time=self.issue_time[on_host],
        )

    def thinned(self, most: int) -> Self:
        """Return at most `most` issue times, drawn at random so that no hour or weekday is favoured."""
        chosen = torch.randperm(len(self.issue), generator=torch.Generator().manual_seed(0))[:most].sort().values
        return self.select(chosen.to(self.issue.device))


def over_leads(values: Float[Tensor, "basin time ..."], issue: Tensor, leads: int) -> Tensor:
    """Return the values [basin, issue, lead, ...] of the `leads` steps after each issue time, NaN past the end."""
    beyond = values.new_full((len(values), leads, *values.shape[2:]), torch.nan)
    return torch.cat([values[:, 1:], beyond], dim=1).unfold(1, leads, 1).movedim(-1, 2)[:, issue]
