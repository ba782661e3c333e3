"""The interface of every stage of the chain, and the held-out forecasts on which a stage is fitted."""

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
    """[issue, lead]: the forecasts that, from their issue to their valid time, reach into the span of `days`."""
    return (valid >= days[0]) & (issued[:, None] <= days[1])


@dataclass(frozen=True)
class HeldOutData:
    """The training period, as the stages before the one that is being fitted forecast it."""

    inputs: ChainInputs  # with the weather that the post-processor is fitted on
    weathers: Sequence[LeadForcing]  # each kind of weather that the spread is calibrated for
    hydrology: Hydrology
    trainer: Trainer
    basin_count: int  # over all processes
    earlier_stages: Callable[[ChainInputs], Iterator[ForecastBatch]] | None = None
    # In cross-validation: the first and last day (since 1970) that no fit may see. It serves that part alone.
    left_out_days: tuple[float, float] | None = None
    cached_cases: dict[Any, Cases] = field(default_factory=dict)  # shared by chains that have the same hydrology

    def targets(self, series: RecordTensors, lead_forcing: LeadForcing) -> Float[Tensor, "basin issue lead"]:
        """The flow that followed each forecast, in multiples of the mean flow; NaN where it may not be fitted to."""
        targets = self.hydrology.observations(series, lead_forcing) / series.stats.scale[:, None, None]
        if self.left_out_days is None:
            return targets
        issue_days = series.days[lead_forcing.issue]
        return targets.masked_fill(
            overlaps_days(issue_days, valid_days(series, lead_forcing), self.left_out_days), torch.nan
        )

    def batches(self, inputs: ChainInputs | None = None) -> Iterator[ForecastBatch]:
        """The held-out forecasts, batch by batch. `batch.cases.target` is the flow that followed."""
        for batch in torch.no_grad()(self._forecasts)(inputs or self.inputs):
            target = self.targets(batch.inputs.series, batch.inputs.lead_forcing)
            yield replace(batch, cases=replace(batch.cases, target=target))

    def _forecasts(self, inputs: ChainInputs) -> Iterator[ForecastBatch]:
        assert self.earlier_stages is not None
        yield from self.earlier_stages(inputs)


class Stage(Method, ABC):
    """One step that changes the forecasts. It is the same in training, `compare`, a hindcast and a daily run.

    It is handed a batch, which has `quantiles[basin, issue, lead, level]` in multiples of each basin's mean flow, their
    `levels`, the ids `basins` and the `cases`. Where an input is in doubt, it runs once for each scenario.
    """

    # The numbers that shape its forecasts. The checkpoint keeps them, so that tuning them changes no released model.
    constants: Mapping[str, Any] = MappingProxyType({})
    # For each constant that older checkpoints lack, the value with which they forecast as they did.
    _former_constants: Mapping[str, Any] = MappingProxyType({})

    def fit(self, data: HeldOutData) -> Mapping[str, Tensor] | None:
        """Fit to `data.batches()`: held-out forecasts of the earlier stages, with the flow as `cases.target`.

        It may return tensors with the basins first, which are added to what the training knows of each basin.
        """
        return None

    @abstractmethod
    def forward(self, batch: ForecastBatch) -> ForecastBatch:
        """The changed batch, as from `batch.with_quantiles(...)`."""

    def notes(self, batch: ForecastBatch) -> Sequence[Note]:
        """What must be said about the batch that `forward` has returned."""
        return ()

    def history_steps(self, step_hours: float) -> int:
        """How many steps of the series, up to and including the issue time, it reads."""
        return 1

    def _applies_to(self, batch: ForecastBatch) -> bool:
        """If not, the chain skips the stage and its notes."""
        return True

    def _prepare(self, inputs: ChainInputs) -> ChainInputs:
        """Add to the inputs what must be worked out once for all basins, before they are split into batches."""
        return inputs

    def get_extra_state(self) -> dict[str, Any]:
        """The constants, for the state dict."""
        return dict(self.constants)

    def set_extra_state(self, state: dict[str, Any]) -> None:
        """Take the constants of a state dict."""
        self.constants = {**self.constants, **self._former_constants, **state}
