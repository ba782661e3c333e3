"""This is the last stage, which draws traces: hydrographs that follow the forecast distribution at every lead."""

from dataclasses import replace

import torch
from torch import Tensor

from hydroprob.distributions import Ensemble, Quantiles
from hydroprob.model import traces
from hydroprob.model.batch import ChainInputs, ForecastBatch
from hydroprob.model.stage import Stage
from hydroprob.model.stages.spread import SpreadCalibration
from hydroprob.model.stages.upstream import UpstreamCorrection
from hydroprob.postprocess.base import LEVELS

ERRORS, ERRORS_FROM_ABOVE = "trace_errors", "trace_errors_from_above"


class Traces(Stage):
    """Adds traces whose errors correlate between leads and basins like the held-out errors, and pass downstream."""

    def __init__(self, spread: SpreadCalibration, upstream: UpstreamCorrection) -> None:
        super().__init__()
        self._earlier_stages = spread, upstream  # In a tuple, so that their tensors are not saved twice.

    def _prepare(self, inputs: ChainInputs) -> ChainInputs:
        """Draw the normal errors [basin, lead, trace], and the part of them that comes from the gauges upstream."""
        if not inputs.trace_count:
            return inputs
        spread, upstream = self._earlier_stages
        basin, lead, count, seed = inputs.series.basin, inputs.lead_forcing.lead, inputs.trace_count, inputs.seed
        recalibration = spread.recalibration(inputs.lead_forcing.calibration_kind)
        if recalibration.fitted:
            root = recalibration.error_root[(lead[:, None] - recalibration.lead).abs().argmin(1)]
        else:
            root = lead.new_ones(len(lead), 1)

        def draw(positions: Tensor) -> Tensor:
            return root @ traces.independent_errors(spread.error_loadings, positions, root.shape[1], count, seed)

        drawn = {ERRORS: draw(basin)}
        if (links := upstream.links) is not None and links.downstream:
            generator = torch.Generator().manual_seed(seed + 1)
            fresh = torch.randn(len(links.position), root.shape[1], count, generator=generator).to(root)
            of_all = draw(torch.arange(len(links.position), device=basin.device))
            of_all, from_above = links.passed_down(of_all, root @ fresh, lead)
            is_known = basin[:, None, None] >= 0
            drawn = {
                ERRORS: of_all[basin].where(is_known, drawn[ERRORS]),
                ERRORS_FROM_ABOVE: from_above[basin] * is_known,
            }
        return replace(inputs, by_basin={**inputs.by_basin, **drawn})

    def _applies_to(self, batch: ForecastBatch) -> bool:
        return batch.keeps_members or batch.inputs.trace_count > 0

    def forward(self, batch: ForecastBatch) -> ForecastBatch:
        inputs, cases = batch.inputs, batch.cases
        members = batch.distribution.members if isinstance(batch.distribution, Ensemble) else cases.raw
        if batch.keeps_members:
            return replace(batch, traces=_follow_quantiles(members, batch))
        values = Quantiles(batch.quantiles, LEVELS).quantile(traces.levels(inputs.trace_count, batch.quantiles))
        lead_days = cases.lead * (cases.step_hours / 24)
        errors, from_above = inputs.by_basin[ERRORS], inputs.by_basin.get(ERRORS_FROM_ABOVE)
        return replace(batch, traces=traces.joined(values, members, errors, lead_days, inputs.seed, from_above))


def _follow_quantiles(members: Tensor, batch: ForecastBatch) -> Tensor:
    """Return the post-processor's members. Where a stage changed the quantiles, each takes the quantile of its rank."""
    rank = members.argsort(dim=-1, stable=True).argsort(dim=-1)
    level = (rank + 0.5) / members.isfinite().sum(-1, keepdim=True).clamp(min=1)
    moved = Quantiles(batch.quantiles, LEVELS).icdf(level.clamp(max=1 - 1e-6))
    return members.where(batch.is_unchanged() | members.isnan(), moved)
