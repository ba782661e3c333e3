"""The post-processor that starts from pretrained weights."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob import budgets, ranks
from hydroprob.distributions import Distribution, Quantiles
from hydroprob.durations import YEAR
from hydroprob.method import Trainer, build
from hydroprob.postprocess.base import LEVELS, Cases, PostProcessor
from hydroprob.postprocess.per_lead import spread_out
from hydroprob.postprocess.qrnn import folds
from hydroprob.postprocess.recurrent.features import Start
from hydroprob.postprocess.recurrent.network import BLOCK, HISTORY, Memory
from hydroprob.postprocess.recurrent.signatures import signatures
from hydroprob.postprocess.recurrent.tuning import FineTune, TunedNetwork, targets_by_day

FOLDS, BLOCKS = 2, 6
LEARNING_RATE, STEPS, BATCH = 0.001, 40, 8  # of a fine-tuning on nine years of one river
# The share of the tuning's change of the weights that is kept (Wortsman et al. 2022). The whole change fits noise in
# the record, and unlearns that more rain means more flow.
KEPT = 0.7
STORM_SPREAD = 0.35  # the standard deviation of the log of the flow that rain beyond the limit adds
# The local network may move a quantile by this share. Unlike the recurrent one it can fall with more rain, and so
# their blend can fall by under 5 %.
BAND = 0.024
LOCAL_WEIGHTS = (0.0, 0.15, 0.3, 0.5, 0.75)
BLEND_ISSUES = 20_000  # over all basins
WINDOWS_AT_ONCE = 64


class Pretrained(PostProcessor):
    """The recurrent network, fine-tuned, and blended with a `local` post-processor that learned from the record alone.

    A copy is first tuned without each fold of the training time. Their forecasts of those folds choose the blend and
    calibrate the spread. The mean of their weights is then tuned on the whole record, and drawn back toward the start.
    """

    sharded = True
    learns_silences = True
    local_weight: Tensor  # [lead]
    edges: Tensor

    def __init__(self, sizes: Mapping[str, int], local: Mapping[str, Any] | None = None) -> None:
        super().__init__()
        self.tuned = TunedNetwork(dict(sizes))
        self.local = None if local is None else build(local, PostProcessor)
        self.declare("local_weight", "edges")
        self._without_fold: list[TunedNetwork] = []  # in a list, so that they are no part of the checkpoint

    def history_steps(self, step_hours: float) -> int:
        return max(HISTORY, self.local.history_steps(step_hours) if self.local else 1)

    def joint_network(self) -> Any:
        return self.local.joint_network() if self.local else None

    def describe_basins(self, cases: Cases, flow: Float[Tensor, "basin day"]) -> None:
        """All the fitting that the pretrained network needs: the signatures of the basins' `flow`."""
        assert cases.past is not None
        assert cases.simulated is not None
        self.tuned.serve(ranks.gather(signatures(cases.past, cases.simulated, flow)))

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        targets = targets_by_day(cases)
        self.describe_basins(cases, targets)
        self.edges = folds.block_edges(cases, BLOCKS)
        size = int(ranks.total((~targets.isnan()).sum())) / (9 * YEAR)

        def tune(model: TunedNetwork, fitted: Tensor) -> TunedNetwork:
            task = FineTune(model, cases, fitted, min(32, round(BATCH * max(size, 1) ** 0.3)))
            task.steps_per_epoch = max(1, round(STEPS * size**0.4 / task.epochs))
            task.learning_rate = LEARNING_RATE * min(size, 100) ** 0.15
            trainer(task)
            return model

        fold, untuned = folds.fold_of(cases.days, self.edges, FOLDS), deepcopy(self.tuned)
        self._without_fold = [tune(deepcopy(self.tuned), fold != k) for k in range(FOLDS)]
        with torch.no_grad():
            for own, *copies in zip(*(each.parameters() for each in (self.tuned, *self._without_fold)), strict=True):
                own.copy_(torch.stack(copies).mean(0))
        tune(self.tuned, fold >= 0)
        with torch.no_grad():
            for model in (self.tuned, *self._without_fold):
                for own, start in zip(model.parameters(), untuned.parameters(), strict=True):
                    own.lerp_(start, 1 - KEPT)
        if self.local:
            self.local.fit(cases, trainer)
            self.fit_blend(cases)

    @torch.no_grad()
    def fit_blend(self, cases: Cases) -> None:
        """At each lead, the local weight with the best score on held-out days, where all basins count alike."""
        assert self.local is not None
        usable = ranks.total(folds.usable(cases).sum(0)).nonzero()[:, 0]
        cases = cases.select(spread_out(usable, max(80, BLEND_ISSUES // len(ranks.gather(cases.basin)))))
        assert cases.target is not None
        own, local = self._held_out_quantiles(cases), cases.map(self._local_quantiles(held_out=True))
        levels, scores = own.new_tensor(LEVELS), []
        for weight in LOCAL_WEIGHTS:
            errors = cases.target[..., None] - _blend(own, local, weight)
            scores.append((errors * (levels - (errors < 0).to(levels.dtype))).mean(-1).nanmean(1))
        relative = ranks.total((torch.stack(scores) / scores[0]).nan_to_num(1, 1).sum(1))
        self.local_weight = own.new_tensor(LOCAL_WEIGHTS)[relative.argmin(0)]

    def forward(self, cases: Cases) -> Distribution:
        return self._distribution(cases, cases.map(partial(_quantiles, self.tuned)), held_out=False)

    def held_out(self, cases: Cases) -> Distribution:
        return self._distribution(cases, self._held_out_quantiles(cases), held_out=True)

    def _held_out_quantiles(self, cases: Cases) -> Tensor:
        fold = folds.fold_of(cases.days[cases.issue], self.edges, FOLDS)
        values = cases.raw.new_empty(*cases.raw.shape[:3], len(LEVELS))
        for k in fold.unique().tolist():
            model = self._without_fold[k] if self._without_fold else self.tuned
            values[:, fold == k] = cases.select(fold == k).map(partial(_quantiles, model))
        return values

    def _local_quantiles(self, held_out: bool) -> Callable[[Cases], Tensor]:
        assert self.local is not None
        apply = self.local.held_out if held_out else self.local
        return lambda cases: apply(_without_storms(cases)).quantile(LEVELS)

    def _distribution(self, cases: Cases, quantiles: Tensor, held_out: bool) -> Distribution:
        if self.local_weight.any():
            quantiles = self._blend_in_local(cases, quantiles, held_out)
        if cases.storm_flow is not None and cases.storm_share is not None:
            factors = (STORM_SPREAD * torch.special.ndtri(quantiles.new_tensor(LEVELS))).exp()
            quantiles = quantiles + cases.storm_flow * cases.storm_share * factors
        return Quantiles(quantiles.masked_fill(cases.raw.isnan(), torch.nan), LEVELS)

    def _blend_in_local(self, cases: Cases, quantiles: Tensor, held_out: bool) -> Tensor:
        """Beside the spread of a weather ensemble the local network's gain is slight, and it would double the work.

        So among members it serves only those that are copies of one run.
        """
        weight = self.local_weight[(cases.lead.long() - 1).clamp(max=len(self.local_weight) - 1), None]
        if not cases.are_members:
            return _blend(quantiles, cases.map(self._local_quantiles(held_out)), weight)
        if cases.weather_uncertainty is None:
            return quantiles
        is_single = (cases.weather_uncertainty == 1).all(2)
        if not (issues := is_single.any(0)).any():
            return quantiles
        local = cases.select(issues).map(self._local_quantiles(held_out))
        quantiles = quantiles.clone()
        quantiles[:, issues] = _blend(quantiles[:, issues], local, weight * is_single[:, issues, None, None])
        return quantiles


def _blend(own: Tensor, local: Tensor, weight: Tensor | float) -> Tensor:
    return own + (weight * (local - own).nan_to_num()).clamp(-BAND * own, BAND * own)


def _without_storms(cases: Cases) -> Cases:
    return cases if cases.storm_flow is None else replace(cases, raw=cases.raw - cases.storm_flow, storm_flow=None)


def _memory(model: TunedNetwork, cases: Cases) -> Memory:
    """[basin, issue, ...], from a run over each block of the calendar that holds an issue time."""
    assert cases.past is not None
    assert cases.simulated is not None
    assert cases.climate is not None
    into_block = cases.days[cases.issue].floor().long() % BLOCK
    firsts, block = (cases.issue - into_block).unique(return_inverse=True)
    days = firsts[:, None] + torch.arange(BLOCK - HISTORY, BLOCK, device=firsts.device)
    before_record, days = days < 0, days.clamp(0, len(cases.days) - 1)
    observed = cases.observed[:, days].masked_fill(before_record, torch.nan)
    windows = [each.flatten(0, 1) for each in (cases.past[:, days], cases.simulated[:, days], observed)]
    of_basin = [each.repeat_interleave(len(firsts), dim=0) for each in (cases.climate, cases.basin)]
    pieces = zip(*(each.split(budgets.on(days.device, WINDOWS_AT_ONCE)) for each in (*windows, *of_basin)), strict=True)
    memories = [model.remember(*piece) for piece in pieces]

    def at_issues(parts: Any) -> Tensor:
        return torch.cat(list(parts)).unflatten(0, (-1, len(firsts)))[:, block, into_block]

    starts = zip(*(each.start for each in memories), strict=True)
    return Memory(at_issues(each.context for each in memories), Start(*map(at_issues, starts)))


def _quantiles(model: TunedNetwork, cases: Cases) -> Float[Tensor, "basin issue lead level"]:
    assert cases.future is not None
    memory, raw, future = (
        _memory(model, cases),
        _without_storms(cases).raw[..., 0].nan_to_num(),
        cases.future[..., 0, :],
    )
    uncertainty = cases.weather_uncertainty
    if uncertainty is None:
        uncertainty = torch.full_like(raw, float(cases.single_weather_forecast))
    size = max(1, budgets.on(raw.device, budgets.NETWORK_ROWS) // (len(raw) * raw.shape[2]))
    roots = [
        model.network(
            memory.on(issues), future[:, issues].nan_to_num(), raw[:, issues], cases.climate, uncertainty[:, issues]
        )
        for issues in (slice(at, at + size) for at in range(0, raw.shape[1], size))
    ]
    return torch.cat(roots, dim=1).relu().square()
