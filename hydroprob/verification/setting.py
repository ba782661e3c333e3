"""This module holds the settings that the verifications of all basins share."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hydroprob import budgets
from hydroprob.data.steps import DAY
from hydroprob.data.targets import Target
from hydroprob.verification.climatology import Seasons
from hydroprob.verification.options import VerificationOptions
from hydroprob.verification.sources import AlignedForecast
from hydroprob.verification.timeline import Timeline

CELLS, MOST_CELLS = 256, 2048


@dataclass(frozen=True)
class VerificationSetting:
    """The shared settings. The first of `sources` is the subject, the forecast that is being verified."""

    sources: dict[str, AlignedForecast]
    timeline: Timeline
    seasons: Seasons
    options: VerificationOptions
    detail_leads: list[int]
    seed: int
    device: torch.device

    @property
    def target(self) -> Target:
        return self.timeline.pairing.target

    @property
    def issue_days(self) -> float:
        """The usual time from one issue to the next."""
        return float(np.median(np.diff(self.timeline.issues) / DAY)) if len(self.timeline.issues) > 1 else 1.0

    @property
    def cell(self) -> int:
        """The number of consecutive issue times that the bootstrap always keeps together."""
        issues = len(self.timeline.issues)
        asked = int(self.options.block_days / self.issue_days) if self.options.block_days else issues
        return max(min(-(-issues // CELLS), asked), -(-issues // MOST_CELLS))

    def tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self.device)

    def pieces(self, detailed: bool) -> Iterator[slice]:
        """Issue times in pieces of bounded size: whole cells, or parts of one."""
        issues, cell = len(self.timeline.issues), self.cell
        members = max(32, *(max(it.size, it.trace_count) for it in self.sources.values()))
        per_issue = max(len(self.timeline.leads) * members, detailed * len(self.detail_leads) * 400)
        size = max(1, budgets.SCORED_VALUES // per_issue)
        stride = max(1, size // cell) * cell
        for first in range(0, issues, stride):
            end = min(first + stride, issues)
            yield from (slice(start, min(start + size, end)) for start in range(first, end, size))
