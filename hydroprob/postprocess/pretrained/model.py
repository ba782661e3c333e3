"""This module makes a post-processor of the wavelet quantile network, which usually starts from pretrained weights."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob import budgets, ranks
from hydroprob.distributions import Distribution, Mixture, Quantiles
from hydroprob.durations import YEAR
from hydroprob.errors import InputError
from hydroprob.method import Trainer
from hydroprob.nn.cases import layout_of
from hydroprob.nn.parts import Choice, make_loss
from hydroprob.nn.signatures import describe, targets_by_step
from hydroprob.postprocess.base import LEVELS, Cases, PostProcessor
from hydroprob.postprocess.pretrained.training import Training
from hydroprob.postprocess.pretrained.tuning import FineTune, TunedNetwork
from hydroprob.postprocess.pretrained.windows import case_losses
from hydroprob.postprocess.qrnn import folds

BLOCKS_PER_FOLD = 3
LAST_FIT = 0.25  # From scratch, the fit to the whole record has this share of the epochs, and of the learning rate.
STORM_SPREAD = 0.35  # The standard deviation of the logarithm of the flow that rain beyond the limit adds.
MEMBER_UNCERTAINTY = 0.6  # Real ensembles are too narrow, so each member gets this share of a single run's error.


class Pretrained(PostProcessor):
    """The wavelet quantile network of these `sizes`, fine-tuned on the user's rivers.

    A copy is first tuned without each fold of the training time. Their forecasts of those folds calibrate the spread.
    The mean of their weights is then tuned on the whole record, and drawn back toward the start.
    """

    sharded = True
    learns_silences = True
    _learns_from_series = True
    edges: Tensor

    def __init__(
        self, sizes: Mapping[str, int], member_uncertainty: float = 0.0, training: Mapping[str, Any] | None = None,
        parts: Mapping[str, Any] | None = None, loss: Choice = "pinball",
    ) -> None:  # fmt: skip
        """`parts` are further arguments of the network, and `training` has keys of `Training`."""
        super().__init__()
        self.tuned, self.member_uncertainty = TunedNetwork({**sizes, **(parts or {})}), member_uncertainty
        self.settings, self.loss = Training.checked(dict(training or {})), loss
        self.starts_pretrained = True
        self.declare("edges")
        self._without_fold: list[TunedNetwork] = []  # They are in a list, so that they are no part of the checkpoint.

    def history_steps(self, step_hours: float) -> int:
        return self.tuned.network.history_steps(step_hours)

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        targets, has_learned = targets_by_step(cases), self.starts_pretrained or bool(len(self.edges))
        # Short steps bring more cases than days, but not as many independent ones.
        size = int(ranks.total((~targets.isnan()).sum())) / (9 * YEAR) / cases.steps_per_day**0.75
        settings, loss = self.settings.for_record(size, has_learned), make_loss(self.loss)
        self.tuned.serve(ranks.gather(describe(cases)))
        self.edges, self._without_fold = folds.block_edges(cases, BLOCKS_PER_FOLD * settings.folds), []
        if cases.has_model and cases.simulated is None:  # An archive alone has no series to draw windows from.
            if not has_learned:
                raise InputError(
                    "this network learns from a model's simulation, and there are only forecasts; add a column "
                    "`simulated` to the record, or choose postprocessor=auto"
                )
            return

        def tune(model: TunedNetwork, is_fitted: Tensor, name: str, **changes: Any) -> TunedNetwork:
            trainer(FineTune(model, cases, targets, is_fitted, loss, replace(settings, **changes), name))
            return model.eval()

        fold, untuned = folds.fold_of(cases.days, self.edges, settings.folds), deepcopy(self.tuned)
        steps = max(1, round(settings.steps_per_epoch / settings.folds)) if has_learned else settings.steps_per_epoch
        self._without_fold = [
            tune(deepcopy(self.tuned), fold != left_out, f"network without fold {left_out + 1}", steps_per_epoch=steps)
            for left_out in range(settings.folds)
        ]
        # Copies trained from scratch are too far apart for the mean of their weights to be a network.
        with torch.no_grad():
            for own, *copies in zip(*(each.parameters() for each in (self.tuned, *self._without_fold)), strict=True):
                own.copy_(torch.stack(copies).mean(0) if has_learned else copies[0])
        share = 1 if has_learned else LAST_FIT
        epochs, learning_rate = math.ceil(share * settings.epochs), share * settings.learning_rate
        tune(self.tuned, fold >= 0, "network", epochs=epochs, learning_rate=learning_rate)
        with torch.no_grad():
            for model in (self.tuned, *self._without_fold):
                for own, start in zip(model.parameters(), untuned.parameters(), strict=True):
                    own.lerp_(start, 1 - settings.kept)

    def joint_network(self) -> "Pretrained":
        return self

    def begin_end_to_end(self, cases: Cases) -> None:
        self.tuned.train_layers_for(cases)
        self._joint_loss = [make_loss(self.loss)]

    def end_to_end_losses(self, cases: Cases) -> tuple[Tensor, Tensor]:
        assert cases.target is not None
        roots = _roots(self.tuned, without_additions(cases))
        return case_losses(self._joint_loss[0], roots, cases.target), roots.relu().square()

    def forward(self, cases: Cases) -> Distribution:
        return self._distribution(cases, is_held_out=False)

    def held_out(self, cases: Cases) -> Distribution:
        return self._distribution(cases, is_held_out=True)

    def _distribution(self, cases: Cases, is_held_out: bool) -> Distribution:
        """Each member is corrected alone, and the results are mixed."""
        members = cases.raw.shape[3]
        single = cases if members == 1 else cases.members_as_issues()
        quantiles = self._quantiles(single, is_held_out)
        if single.storm_flow is not None and single.storm_share is not None:
            factors = (STORM_SPREAD * torch.special.ndtri(quantiles.new_tensor(LEVELS))).exp()
            quantiles = quantiles + single.storm_flow * single.storm_share * factors
        quantiles = quantiles.masked_fill(single.raw.isnan(), torch.nan)
        if members == 1:
            return Quantiles(quantiles, LEVELS)
        return Mixture(Quantiles(quantiles.unflatten(1, (-1, members)).transpose(2, 3), LEVELS))

    def _quantiles(self, cases: Cases, is_held_out: bool) -> Float[Tensor, "basin issue lead level"]:
        cases = without_additions(cases)
        if cases.weather_uncertainty is not None:
            cases = replace(cases, weather_uncertainty=cases.weather_uncertainty.clamp(min=self.member_uncertainty))
        if not (is_held_out and self._without_fold):
            return cases.map(partial(_run_network, self.tuned))
        fold = folds.fold_of(cases.days[cases.issue], self.edges, len(self._without_fold))
        values = cases.raw.new_empty(*cases.raw.shape[:3], len(LEVELS))
        for left_out in fold.unique().tolist():
            run = partial(_run_network, self._without_fold[left_out])
            values[:, fold == left_out] = cases.select(fold == left_out).map(run)
        return values


def without_additions(cases: Cases) -> Cases:
    """With the raw forecast that the network reads: that of the free run, without the rain beyond the limit."""
    additions = [each for each in (cases.storm_flow, cases.update_flow) if each is not None]
    return replace(cases, raw=cases.raw - sum(additions), storm_flow=None, update_flow=None) if additions else cases


def _run_network(model: TunedNetwork, cases: Cases) -> Float[Tensor, "basin issue lead level"]:
    return _roots(model, cases).relu().square()


def _roots(model: TunedNetwork, cases: Cases) -> Float[Tensor, "basin issue lead level"]:
    """The past is read once for all members of an issue time."""
    cases = cases.cropped(model.network.history_steps(cases.step_hours))
    issue, position = cases.issue.unique_consecutive(return_inverse=True)
    cases = replace(cases, _layout=layout_of(cases))
    context = model.read_past(replace(cases, issue=issue), cases.basin)
    basins, issues, leads, _ = cases.raw.shape
    size = max(1, budgets.on(issue.device, budgets.NETWORK_CASES) // (basins * leads))
    roots = [
        model.network.predict(context.on(position[at : at + size]), cases.select(slice(at, at + size)))
        for at in range(0, issues, size)
    ]
    return torch.cat(roots, dim=1)
