"""This module defines the interface of the chain's stages, and the held-out forecasts on which they are fitted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing.base import LeadForcing
from hydroprob.forcing.weather import valid_days
from hydroprob.hydrology.base import Hydrology
from hydroprob.method import Method, Trainer
from hydroprob.model.batch import ChainInputs, ForecastBatch
from hydroprob.model.notes import Note
from hydroprob.postprocess.base import Cases


def overlaps_days(
    issued: Float[Tensor, " issue"], valid: Float[Tensor, "issue lead"], days: tuple[float, float]
) -> Tensor:
    """Return a mask [issue, lead] of the forecasts whose span from issue to valid time overlaps the span `days`."""
    return (valid >= days[0]) & (issued[:, None] <= days[1])


@dataclass(frozen=True)
class HeldOutData:
    """Gives a stage its training data: the held-out forecasts of the stages before it, and the observed flows."""

    inputs: ChainInputs  # with the weather that the post-processor is fitted on
    weathers: Sequence[LeadForcing]  # each kind of weather that the spread is calibrated for
    hydrology: Hydrology
    trainer: Trainer
    basin_count: int  # over all processes
    earlier_stages: Callable[[ChainInputs], Iterator[ForecastBatch]] | None = None
    # In cross-validation: the first and last day (since 1970) of the fold. No fit may see it, and the chain is used
    # only for it.
    left_out_days: tuple[float, float] | None = None
    cached_cases: dict[Any, Cases] = field(default_factory=dict)  # shared by chains that have the same hydrology

    def targets(self, series: RecordTensors, lead_forcing: LeadForcing) -> Float[Tensor, "basin issue lead"]:
        """Return the observed flow at each valid time, in multiples of the mean flow; NaN in `left_out_days`."""
        targets = self.hydrology.observations(series, lead_forcing) / series.stats.scale[:, None, None]
        if self.left_out_days is None:
            return targets
        issue_days = series.days[lead_forcing.issue]
        return targets.masked_fill(
            overlaps_days(issue_days, valid_days(series, lead_forcing), self.left_out_days), torch.nan
        )

    def batches(self, inputs: ChainInputs | None = None) -> Iterator[ForecastBatch]:
        """Yield the held-out forecasts in batches, with the observed flow at the valid times as `cases.target`."""
        for batch in torch.no_grad()(self._forecasts)(inputs or self.inputs):
            target = self.targets(batch.inputs.series, batch.inputs.lead_forcing)
            yield replace(batch, cases=replace(batch.cases, target=target))

    def _forecasts(self, inputs: ChainInputs) -> Iterator[ForecastBatch]:
        assert self.earlier_stages is not None
        yield from self.earlier_stages(inputs)


class Stage(Method, ABC):
    """Base class for one step of the chain, which takes a batch of forecasts and returns a changed batch.

    A subclass must implement `forward`, and may implement `fit`, `notes` and `history_steps`. The same code runs in
    training, in `compare`, in a hindcast and in a forecast run.

    The batch has `quantiles[basin, issue, lead, level]` in multiples of each basin's mean flow, their quantile levels
    `levels`, the ids `basins`, and the `cases`. Where an input is uncertain, the stage runs once for each scenario.
    """

    # The stage's constants. The checkpoint stores them, so changing a default does not change a released model.
    constants: Mapping[str, Any] = MappingProxyType({})
    # For each constant that older checkpoints lack, the value that reproduces their forecasts.
    _former_constants: Mapping[str, Any] = MappingProxyType({})

    def fit(self, data: HeldOutData) -> Mapping[str, Tensor] | None:
        """Fit to `data.batches()`, the held-out forecasts of the earlier stages. `cases.target` is the observed flow.

        It may return tensors [basin, ...] by name. They are added to the basin statistics, `series.stats`.
        """
        return None

    @abstractmethod
    def forward(self, batch: ForecastBatch) -> ForecastBatch:
        """Return the changed batch, usually made with `batch.with_quantiles(...)`."""

    def notes(self, batch: ForecastBatch) -> Sequence[Note]:
        """Return the notes for the readers of the batch that `forward` has returned."""
        return ()

    def history_steps(self, step_hours: float) -> int:
        """Return how many time steps of the series, up to and including the issue time, the stage reads."""
        return 1

    def _applies_to(self, batch: ForecastBatch) -> bool:
        """Return whether the stage applies. If it does not, the chain skips both `forward` and `notes`."""
        return True

    def _prepare(self, inputs: ChainInputs) -> ChainInputs:
        """Return the inputs with anything added that must be computed for all basins before they are batched."""
        return inputs

    def get_extra_state(self) -> dict[str, Any]:
        """Return the constants, for the state dict."""
        return dict(self.constants)

    def set_extra_state(self, state: dict[str, Any]) -> None:
        """Restore the constants from a state dict."""
        self.constants = {**self.constants, **self._former_constants, **state}
