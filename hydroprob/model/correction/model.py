"""This module fits and applies the correction of one basin's forecasts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from hydroprob.method import Method
from hydroprob.model.correction import spread, terms
from hydroprob.model.correction.regression import Regression
from hydroprob.model.correction.signals import Predictors, Signal, held, travel_steps
from hydroprob.model.correction.spread import MIDDLE
from hydroprob.postprocess.base import LEVELS

FOLDS, BLOCKS = 4, 20
# So many issue times, and this share of them, must have all predictors. Otherwise the predictor with the most gaps is
# left out.
FEWEST_CASES, LEAST_SHARE = 150, 0.2
STANDARD_ERRORS = 2.0  # by which the cross-validated gain must exceed zero
TRAVEL_DAYS, HOLD_DAYS, MEAN_DAYS = 10, 31, 28  # the longest travel time, filled gap of an input, and recent mean
CHANCE_SHARE = 0.15  # Predictors that give less than this share of the full gain may do so by chance, and are damped.
UNUSED = -1


class Structure(NamedTuple):
    """Holds a correction's settings as Python numbers, since reading them from tensors would wait for the GPU."""

    acts: bool
    power: float
    travel: list[int]
    hold: list[int]
    used: list[bool]


class Correction(Method):
    """Shifts the median by a regression on the predictors, and rebuilds the quantiles around the new median.

    It acts only at leads where cross-validation shows a gain, both against the uncorrected forecast and against the
    same regression without the predictors. The more predictors are missing, the weaker the correction is. If all are
    missing, the forecast is unchanged.
    """

    lead: Tensor
    gain: Tensor  # [lead]: the share of the quantile score that cross-validation saved; 0 where nothing is corrected
    power: Tensor  # the exponent on the flows in the regression: 1/2, or 1 where an input adds to the flow
    travel: Tensor  # [gauge, then input], in steps, or UNUSED
    hold: Tensor  # [input]: for how many steps the last value is carried into a gap
    levels: Tensor  # [input, (lowest, two knots, highest)]
    used: Tensor  # [term]: true for the terms that were available in the training
    spread: Tensor

    def __init__(self, known_ahead: Sequence[bool], step_hours: float) -> None:
        super().__init__()
        self.known_ahead, self.steps_per_day = list(known_ahead), 24 / step_hours
        self.regression = Regression()
        self.declare("lead", "gain", "power", "travel", "hold", "levels", "used", "spread")
        self._structure: Structure | None = None  # None until it is fitted or loaded

    @property
    def structure(self) -> Structure:
        lists = (each.tolist() for each in (self.travel, self.hold, self.used))
        return self._structure or Structure(bool(self.gain.any()), float(self.power.sum()), *lists)

    @property
    def acts(self) -> bool:
        return self.structure.acts

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(*args, **kwargs)
        self._structure = None
        self._structure = self.structure

    def fit(
        self, given: Predictors, quantiles: Float[Tensor, "issue lead level"], target: Float[Tensor, "issue lead"]
    ) -> Float[Tensor, "issue lead level"]:
        """Fit to the held-out forecasts `quantiles`, and return them with their out-of-fold corrections."""
        self._structure = None
        corrected = self._fit(given, quantiles, target)
        self._structure = self.structure
        return corrected

    def _fit(self, given: Predictors, quantiles: Tensor, target: Tensor) -> Tensor:
        self.lead, self.gain = given.own.flow.lead.clone(), torch.zeros_like(given.own.flow.lead)
        self._describe(given)
        flow, target = quantiles.transpose(0, 1), target.T.where(quantiles[..., MIDDLE].T.isfinite(), torch.nan)
        whole = self._choose_predictors(given, target.isfinite().any(0))
        if (self.travel == UNUSED).all():
            return quantiles

        block = ((whole.cumsum(0) - 1).clamp(min=0) * BLOCKS // whole.sum()).contiguous()
        fold, may_train = block % FOLDS, _apart_from_folds(block, given.own.flow.issue, float(self.lead[-1]))
        fits = []
        for power in (0.5, 1.0) if (self.travel[len(given.upstream) :] != UNUSED).any() else (0.5,):
            self.power = flow.new_tensor(power)
            (x, own_terms), former = self._terms(given), flow**power
            width = former[..., -3] - former[..., 2]
            errors = (target**power - former[..., MIDDLE]).where(x.isfinite().all(-1), torch.nan)
            cases = errors, width + 0.1 * width.nanmean(1, keepdim=True) + 1e-4, may_train, fold
            regression = Regression()
            median = self._shifted(flow[..., MIDDLE], regression.fit(x, *cases))
            without = self._shifted(flow[..., MIDDLE], Regression().fit(x[..., :own_terms], *cases))
            fits.append((self.power, regression, median, without))
        self.power, self.regression, median, without = min(fits, key=lambda fit: (fit[2] - target).abs().nansum())

        self.spread = spread.fit(flow.sqrt(), median.sqrt(), target.sqrt())
        corrected = self._around(median, flow, torch.ones_like(median), self.spread)
        before, after = _quantile_score(flow, target), _quantile_score(corrected, target)
        kept = _gains(before - after, block) & _gains((without - target).abs() - (median - target).abs(), block)
        self.gain = ((before - after).nansum(1) / before.where(after.isfinite(), 0).sum(1)).where(kept, 0)
        return corrected.where(kept[:, None, None] & corrected.isfinite(), flow).transpose(0, 1)

    def _describe(self, given: Predictors) -> None:
        """Store the inputs' ranges, how far their gaps are filled, and the travel times."""
        inputs, flow, model = given.inputs, given.own.flow.past, given.own.model.past
        levels = [each.nanquantile(each.new_tensor([0, 0.4, 0.8, 1])) for each in inputs]
        self.levels = torch.stack(levels) if levels else inputs.new_empty(0, 4)
        holds = [_hold(each, self._steps(HOLD_DAYS)) for each in inputs]
        self.hold = torch.tensor(holds, dtype=torch.long, device=flow.device)
        # Rain raises all gauges at once, so an input's delay is estimated from the model's residual.
        unexplained, most = flow - model.nan_to_num(), self._steps(TRAVEL_DAYS)
        travel = [UNUSED if each is None else travel_steps(each.flow.past, flow, most) for each in given.upstream]
        travel += [
            travel_steps(held(each, steps), unexplained, most) for each, steps in zip(inputs, holds, strict=True)
        ]
        self.travel = torch.tensor(travel, dtype=torch.long, device=flow.device)
        self.travel[len(given.upstream) :][~(self.levels[:, -1] > self.levels[:, 0])] = UNUSED

    def _choose_predictors(self, given: Predictors, observed: Bool[Tensor, " issue"]) -> Bool[Tensor, " issue"]:
        """Drop the predictors with too little training data, and return the issue times that have all the others."""
        self.power = self.lead.new_tensor(0.5)
        own, groups = self._groups(given)
        fewest = max(FEWEST_CASES, LEAST_SHARE * int(observed.sum()))
        # A model with no simulation of the past lacks some terms throughout.
        used = [each[:, observed].isfinite().any(0).any(0) for each in (own, *groups.values())]
        there = [
            each[..., its].isfinite().all(-1).any(0) for each, its in zip((own, *groups.values()), used, strict=True)
        ]
        kept = {at: (its, at_hand & its.any()) for at, its, at_hand in zip(groups, used[1:], there[1:], strict=True)}
        while True:
            whole = torch.stack([observed, there[0], *(at_hand for _, at_hand in kept.values())]).all(0)
            if whole.sum() >= fewest or not kept:
                break
            gappiest = min(kept, key=lambda at: int(kept[at][1].sum()))
            self.travel[gappiest] = UNUSED
            del kept[gappiest]
        self.used = torch.cat([used[0], *(its for its, _ in kept.values())])
        return whole

    def forward(
        self, given: Predictors, quantiles: Float[Tensor, "issue lead level"], reach: Tensor | float = 1.0
    ) -> Float[Tensor, "issue lead level"]:
        """Return the corrected quantiles, in multiples of the mean flow.

        `reach[issue, lead]` is the share of the forecast's variance that comes from errors like those in the training.
        """
        median, share, fitted = self._median(given)
        flow = quantiles.transpose(0, 1)
        corrected = self._around(median, flow, (share.T * reach).T, self.spread[fitted])
        return corrected.where(median.isfinite()[..., None], flow).transpose(0, 1)

    def _median(self, given: Predictors) -> tuple[Tensor, Tensor, Tensor]:
        """Return the new median, the attainable share of the gain, and the fitted lead that is used for each lead.

        The first two are [lead, issue]. The median is NaN where nothing is corrected. The share is that of the full
        gain which the available predictors can give.
        """
        distance, fitted = (given.own.flow.lead[:, None] - self.lead).abs().min(1)
        x, own_terms = self._terms(given)
        shift, explained = self.regression(x, fitted)
        is_own = torch.arange(x.shape[-1], device=x.device) < own_terms
        least, most = (self.regression.explained_by_first(count)[fitted, None] for count in (own_terms, x.shape[-1]))
        share = ((explained - least) / (most - least).clamp(min=1e-12)).clamp(0, 1)
        own_shift = self.regression(x.where(is_own, torch.nan), fitted)[0]
        shift = share * own_shift + (share / CHANCE_SHARE).clamp(max=1) * (shift - own_shift)
        acts = ((self.gain[fitted] > 0) & (distance <= 0.5))[:, None] & x[..., own_terms:].isfinite().any(-1)
        return self._shifted(given.own.flow.ahead.T, shift).where(acts, torch.nan), share, fitted

    def _shifted(self, median: Tensor, shift: Tensor) -> Tensor:
        return (median**self.power + shift).clamp(min=0) ** (1 / self.power)

    @staticmethod
    def _around(median: Tensor, former: Tensor, share: Tensor, weights: Tensor) -> Tensor:
        """Return quantiles around `median`. As `share` goes from 0 to 1, their spread goes from `former` to fitted."""
        roots, centre = former.sqrt(), median.sqrt()
        old, new = roots - roots[..., MIDDLE, None], spread.deviations(weights, roots, centre)
        size = torch.lerp(old.square(), new.square(), share[..., None]).sqrt()
        return (centre[..., None] + size * new.sign()).clamp(min=0).square().cummax(-1).values

    def is_within_range(self, inputs: Float[Tensor, "input time"], reach: float) -> Bool[Tensor, "input time"]:
        """Return where the inputs lie within their training range, widened on each side by `reach` times that range."""
        lowest, highest = self.levels[:, :1], self.levels[:, -1:]
        return (inputs >= lowest - reach * (highest - lowest)) & (inputs <= highest + reach * (highest - lowest))

    def signals(self, inputs: Float[Tensor, "input time"], issue: Tensor, lead: Tensor) -> list[Signal]:
        """Return the inputs scaled so that their training range is 0 to 1, with short gaps filled."""
        lowest, highest = self.levels[:, :1], self.levels[:, -1:]
        shares = ((inputs - lowest) / (highest - lowest)).where(highest > lowest, torch.nan)
        each = zip(shares, self.structure.hold, self.known_ahead, strict=True)
        return [Signal.of_input(held(values, steps), issue, lead, ahead) for values, steps, ahead in each]

    def _terms(self, given: Predictors) -> tuple[Float[Tensor, "lead issue term"], int]:
        """Return the regression terms, and how many of the first ones are the basin's own."""
        own, groups = self._groups(given)
        used = self.structure.used
        columns = (~self.used).to(torch.uint8).argsort(stable=True)[: sum(used)]  # A mask would make the host wait.
        return torch.cat([own, *groups.values()], -1)[..., columns], sum(used[: own.shape[-1]])

    def _groups(self, given: Predictors) -> tuple[Tensor, dict[int, Tensor]]:
        """Return the basin's own terms, and the terms of each predictor in use, keyed by its position."""
        power, low, week = self.structure.power, terms.low_flow(given.own), self._steps(MEAN_DAYS / 4)
        own = [torch.ones_like(low), terms.of_gauge(given.own, 0, power, low, week, is_own=True)]
        own += [] if given.rain is None else [terms.of_rain(given.rain, low)]
        signals = self.signals(given.inputs, given.own.flow.issue, given.own.flow.lead)
        knots = (self.levels[:, 1:3] - self.levels[:, :1]) / (self.levels[:, -1:] - self.levels[:, :1])
        groups = {}
        for at, travel in enumerate(self.structure.travel):
            if travel == UNUSED:
                continue
            if (number := at - len(given.upstream)) >= 0:
                groups[at] = terms.of_input(signals[number], travel, knots[number], low, week)
            else:
                gauge = given.upstream[at]
                groups[at] = terms.of_gauge((gauge or given.own).as_seen_from_below(), travel, power, low, week)
                groups[at] = groups[at] if gauge else groups[at] * torch.nan
        return torch.cat(own, -1), groups

    def _steps(self, days: float) -> int:
        return max(1, round(days * self.steps_per_day))


def _hold(values: Tensor, most: int) -> int:
    """Return for how many steps to carry a value forward, to get 97 % of the values that `most` steps would give."""
    wanted, steps = 0.97 * held(values, most).isfinite().sum(), 0
    while held(values, steps).isfinite().sum() < wanted:
        steps = min(most, max(1, 2 * steps))
    return steps


def _apart_from_folds(block: Tensor, issue: Tensor, leads: float) -> Bool[Tensor, "fold issue"]:
    """Return each fit's training issue times: those outside its fold, with a gap of up to the longest lead."""
    gap = round(min(leads, float(issue[-1] - issue[0]) / BLOCKS / 2))
    near = torch.searchsorted(issue, torch.stack([issue - gap, issue, issue + gap])).clamp(max=len(issue) - 1)
    return (block[near] % FOLDS != torch.arange(FOLDS, device=block.device)[:, None, None]).all(1)


def _quantile_score(quantiles: Tensor, target: Tensor) -> Tensor:
    levels, errors = quantiles.new_tensor(LEVELS), target[..., None] - quantiles
    edges = torch.cat([levels.new_zeros(1), (levels[1:] + levels[:-1]) / 2, levels.new_ones(1)])
    return (errors * levels - errors.clamp(max=0)) @ edges.diff()


def _gains(saved: Float[Tensor, "lead issue"], block: Tensor) -> Bool[Tensor, " lead"]:
    """Return whether the score reduction `saved` is significant, given how it varies between blocks of time."""
    totals = saved.new_zeros(len(saved), BLOCKS).index_add(1, block, saved.nan_to_num())
    return totals.mean(1) > STANDARD_ERRORS * totals.std(1) / BLOCKS**0.5
