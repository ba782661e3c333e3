"""This module trains the networks on a table of inputs that is computed once."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from hydroprob import ranks, scores
from hydroprob.method import HeldOutSample, Task
from hydroprob.postprocess.base import LEVELS, Cases
from hydroprob.postprocess.qrnn import folds
from hydroprob.postprocess.qrnn.features import columns
from hydroprob.postprocess.qrnn.forecasting import FoldNetworks

MOST_CASES = 4_000_000  # issue times are thinned to this many cases, though each basin keeps at least ...
FEWEST_KEPT = 1000
GAP_SHARE = 0.08
NEW_BASIN_SHARE = 0.05
MASKS = 512
SAMPLED_ISSUES = 730  # for the pictures in TensorBoard


def with_gaps(observed: Tensor, longest: int) -> Tensor:
    """Return the observations with frequent gaps, from one step to `longest` steps long."""
    generator = torch.Generator().manual_seed(0)
    is_missing, step = torch.zeros(observed.shape[1], dtype=torch.bool), 0
    while step < len(is_missing):
        length = int(longest ** (torch.rand((), generator=generator) ** 3))
        is_missing[step : step + length] = True
        step += length + 4
    return observed.masked_fill(is_missing.to(observed.device), torch.nan)


def lead_weights(cases: Cases) -> Tensor:
    """[basin, lead]: the inverse of a simple forecast's error, so that every basin and lead has equal weight."""
    assert cases.target is not None
    raw, last = cases.raw.nanmean(-1), cases.history(cases.observed, 1)
    start = raw[..., :1] if cases.simulated is None else cases.history(cases.simulated, 1)
    guesses = (raw, last, raw + last - start, raw + (last - start) / 2)
    error = torch.stack([(cases.target - each).abs().nanmean(1) for each in guesses]).nan_to_num(1).amin(0)
    return 0.2 / (error + 0.02)


class FeatureTable:
    """The inputs of the training cases, once with all observations and once with gaps in them."""

    def __init__(self, model: FoldNetworks, cases: Cases) -> None:
        usable = ranks.total(folds.usable(cases).sum(0)).nonzero()[:, 0]
        keep = max(FEWEST_KEPT, MOST_CASES // len(ranks.gather(cases.basin)) // len(cases.lead))
        chosen = torch.randperm(len(usable), generator=torch.Generator().manual_seed(0))[:keep].sort().values
        self.cases = cases = cases.select(usable[chosen.to(usable.device)])
        assert cases.target is not None
        self.target = cases.target.where(~cases.raw.isnan().all(-1), torch.nan)
        gappy = replace(cases, observed=with_gaps(cases.observed, model.history_steps(cases.step_hours) * 2))
        self.at_issue = torch.stack([each.map(lambda part: columns(model.at_issue(part))) for each in (cases, gappy)])
        self.at_lead = cases.map(lambda part: columns(model.at_lead(part)))

    def moments(self) -> tuple[Tensor, Tensor]:
        """Each input's mean and standard deviation over the usable cases."""
        known, sums = ~self.target.isnan(), []
        for table, chosen in ((self.at_lead, known), (self.at_issue[0], known.any(2))):
            pieces = zip(table.flatten(0, -2).split(20_000), chosen.flatten().split(20_000), strict=True)
            powers = ([usable.double() @ x.double() ** n for n in range(3)] for x, usable in pieces)
            sums.append(torch.stack([torch.stack(each) for each in powers]).sum(0))
        count, total, squares = ranks.total(torch.cat(sums, dim=1))
        mean = total / count
        return mean.float(), (squares / count - mean**2).clamp(min=0).sqrt().float()


def training_precision(embedding: Tensor) -> torch.dtype:
    """Large networks train twice as fast in bfloat16 on a processor that has it. Forecasts always use float32."""
    has_it = embedding.is_cpu and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.bfloat16 if has_it and embedding.shape[-1] >= 96 else embedding.dtype


class Batch(NamedTuple):
    inputs: Tensor  # [network, case, input]; the rest are [network, case]
    target: Tensor
    weight: Tensor
    basin: Tensor
    lead: Tensor


class Fit(Task):
    """Each network learns from the years outside its fold, and is validated on that fold."""

    name = "network"

    def __init__(self, model: FoldNetworks, table: FeatureTable, batch: int, dropout: float) -> None:
        super().__init__()
        self.model, self.table, self.weights, cases = model, table, lead_weights(table.cases), table.cases
        usable = folds.usable(cases)
        fold = folds.fold_of(cases.days[cases.issue], model.edges, model.networks)
        own = fold == torch.arange(model.networks, device=fold.device)[:, None]
        self.train_draw = folds.Draw(folds.may_train(cases, model.edges, model.networks)[:, None] & usable, cases.basin)
        # Dropout masks are drawn from a pool, which is quick, and the same however the basins are shared.
        embedding, depth = model.network.embedding, len(model.network.layers) - 1
        kept = torch.rand(depth, MASKS, embedding.shape[-1], generator=torch.Generator().manual_seed(0)) >= dropout
        self.masks = (kept / kept.float().mean(1, keepdim=True)).to(embedding.device, training_precision(embedding))
        self.picks = -(-batch // self.train_draw.basins)
        chance = cases.lead.clamp(min=1) ** -1.25  # short leads differ most from one another
        self.lead_edges = (chance.cumsum(0) / chance.sum())[:-1].float()
        draw = folds.Draw(own[:, None] & usable, cases.basin)
        self.held_out = self._batch(
            draw, torch.Generator().manual_seed(0), max(20_000 // model.networks // draw.basins, 100), False
        )

    def _batch(self, draw: folds.Draw, generator: torch.Generator, picks: int, vary: bool) -> Batch:
        table = self.table
        basins, issues, leads = table.target.shape
        row = draw.issues(generator, picks) + issues * torch.arange(basins, device=draw.basin.device)[:, None]
        lead = torch.bucketize(draw.uniform(generator, picks), self.lead_edges)
        case, basin = (row * leads + lead).flatten(), draw.basin[:, None].expand_as(row)
        weight = self.weights.expand(len(row), -1, -1).gather(2, lead)
        if vary:
            # The two overlap in part, which makes the cases of a river with no gauge at all.
            chance = draw.uniform(generator, picks)
            row = row + basins * issues * (chance < GAP_SHARE)
            weight = weight.where(chance >= GAP_SHARE, self.weights[:, -1:])
            basin = basin.masked_fill((chance - GAP_SHARE).abs() < NEW_BASIN_SHARE / 2, -1)
        at_lead, at_issue = table.at_lead.flatten(0, 2), table.at_issue.flatten(0, 2)
        inputs = torch.cat([at_lead.index_select(0, case), at_issue.index_select(0, row.flatten())], dim=1)
        target = table.target.flatten()[case].view_as(row).where(draw.count > 0, torch.nan)
        return Batch(inputs.view(len(row), -1, inputs.shape[1]), *(x.flatten(1) for x in (target, weight, basin, lead)))

    def loss(self, generator: torch.Generator) -> Tensor:
        batch = self._batch(self.train_draw, generator, self.picks, vary=True)
        chosen = (self.train_draw.uniform(generator, self.picks) * MASKS).long().flatten()
        dropout = self.masks.index_select(1, chosen).unflatten(1, batch.target.shape)
        quantiles = self.model.network(batch.inputs, batch.basin, dropout=dropout)
        losses = self.model.losses(quantiles, batch.target) * batch.weight
        return losses.sum() / (len(losses) * self.picks * self.train_draw.basins)

    def validate(self) -> dict[str, Tensor]:
        batch, model = self.held_out, self.model
        transformed = model.network(batch.inputs, batch.basin)
        loss, flow = model.losses(transformed, batch.target) * batch.weight, model.to_flow(transformed)
        self.sample = self._first_leads()
        return by_lead(loss, batch.target, flow, model.levels, batch.lead, self.table.cases.lead)

    def _first_leads(self) -> HeldOutSample:
        """The first basin's last forecasts, each by the network that did not learn from it."""
        table, model, recent = self.table, self.model, slice(-SAMPLED_ISSUES, None)
        days = table.cases.valid_days[recent, 0]
        inputs = torch.cat([table.at_lead[0, recent, 0], table.at_issue[0, 0, recent]], dim=1)
        transformed = model.network(inputs[None], table.cases.basin[:1].expand(1, len(inputs)))
        fold = folds.fold_of(table.cases.days[table.cases.issue[recent]], model.edges, model.networks)
        flow = model.to_flow(transformed.take_along_dim(fold[None, :, None], dim=0))
        return HeldOutSample(days, table.target[:1, recent, 0], flow, LEVELS, "multiples of the mean")


def by_lead(
    loss: Tensor, target: Tensor, flow: Tensor, levels: Tensor, lead: Tensor, leads: Tensor
) -> dict[str, Tensor]:
    """The mean loss, and the CRPS and 90 % coverage at a few leads, over all processes. `lead` indexes `leads`."""
    low, high = flow[..., (levels - 0.05).abs().argmin()], flow[..., (levels - 0.95).abs().argmin()]
    crps = scores.crps_quantiles(target, flow, levels).nan_to_num()
    cases = torch.stack([~target.isnan(), loss, crps, (low <= target) & (target <= high)], -1).flatten(0, -2)
    sums = cases.new_zeros(len(leads), 4, dtype=torch.float64).index_add(0, lead.flatten(), cases.double())
    count, losses, crps, inside = ranks.total(sums).T
    result = {"loss": losses.sum() / count.sum()}
    for index in sorted({round(len(leads) ** (part / 9)) - 1 for part in range(10)}):
        result[f"crps/lead_{leads[index]:g}"] = crps[index] / count[index]
        result[f"coverage_90/lead_{leads[index]:g}"] = inside[index] / count[index]
    return result
