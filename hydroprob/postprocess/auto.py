"""This module holds the default post-processor, which blends the network with simpler forecasts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from hydroprob import ranks
from hydroprob.distributions import Distribution, Ensemble, Quantiles
from hydroprob.method import Trainer, build
from hydroprob.nn.series import last_known
from hydroprob.postprocess import blend, linear
from hydroprob.postprocess.base import LEVELS, Cases, PostProcessor
from hydroprob.postprocess.per_lead import nearest, spread_out
from hydroprob.postprocess.qrnn import folds
from hydroprob.transforms import interpolate

_FOLDS, _BLOCKS = 5, 40  # each fold is two stretches of four blocks
_MOST_LEADS = 10  # the number of leads that are fitted; those between them are interpolated
_FEW_BASINS = 3  # up to this many basins each have their own linear fit and weights; more basins share them
_MOST_ISSUES, _FEWEST_ISSUES, _MOST_CASES = 3500, 80, 24_000
# Between these quantiles of the raw forecast, the weights change from those of ordinary flow to those of floods.
_HIGH = (0.8, 0.97)


class Auto(PostProcessor):
    """A weighted average of the quantiles of the network, of a linear fit and of the raw forecast.

    The weights minimise the out-of-fold quantile score, for each lead, and separately for ordinary flows and floods.
    Where the last observation is missing, or the basin is new to the linear fit, the network takes the linear fit's
    weight.
    """

    sharded = True
    has_fitted_network = False  # `compare` lends it a network that it has just fitted to the same cases
    lead: Tensor
    edges: Tensor
    seasonal: Tensor
    had_simulation: Tensor
    high: Tensor  # [group, 2]
    lines: Tensor  # [group, fold, lead, quantile level, term]
    weights: Tensor  # [group, fold left out or none, lead, ordinary or flood, (network, linear, raw)]

    def __init__(self, network: Mapping[str, Any]) -> None:
        super().__init__()
        self.declare("lead", "edges", "seasonal", "had_simulation", "high", "lines", "weights")
        self.network = build(network, PostProcessor)
        self.narrowing, self.learns_silences = self.network.narrowing, self.network.learns_silences

    def joint_network(self) -> Any:
        return self.network.joint_network()

    def history_steps(self, step_hours: float) -> int:
        return max(self.network.history_steps(step_hours), linear.WEEKS * linear.week_steps(step_hours))

    def fit(self, cases: Cases, trainer: Trainer) -> None:
        if not self.has_fitted_network:
            self.network.fit(cases, trainer)
        self.fit_blend(cases)

    @torch.no_grad()
    def fit_blend(self, cases: Cases) -> None:
        """The lines and the weights, once the network has been fitted to these cases."""
        basins, block_edges = len(ranks.gather(cases.basin)), folds.block_edges(cases, _BLOCKS)
        usable = ranks.total(folds.usable(cases).sum(0)).nonzero()[:, 0]
        cases = cases.select(spread_out(usable, min(_MOST_ISSUES, max(_FEWEST_ISSUES, _MOST_CASES // basins))))
        assert cases.target is not None
        leads, per_stretch = _some_leads(cases.lead), _BLOCKS // _FOLDS // 2
        self.lead, self.edges = cases.lead[leads], block_edges[per_stretch - 1 :: per_stretch].clone()
        self.seasonal = linear.covers_the_year(cases)
        self.had_simulation = self.seasonal.new_tensor(cases.simulated is not None)

        def grouped(values: Tensor) -> Tensor:
            """From this process's [basin, issue, ...] to everyone's [group, case, ...]."""
            values = ranks.gather(values)
            return values if basins <= _FEW_BASINS else values.flatten(0, 1)[None]

        x = grouped(cases.map(lambda part: linear.terms(part, self.seasonal, leads)))
        network = grouped(cases.map(lambda part: self.network.held_out(part).quantile(LEVELS)[:, :, leads]))
        raw, target = grouped(_raw_quantiles(cases.raw[:, :, leads])), grouped(cases.target[..., leads])
        days = cases.days[cases.issue].repeat(basins // len(x))
        may_train = folds.may_train(cases, self.edges, _FOLDS).repeat(1, basins // len(x))
        fold = folds.fold_of(days, self.edges, _FOLDS)

        centre = raw[..., len(LEVELS) // 2]
        self.high = centre.flatten(1).nanquantile(raw.new_tensor(_HIGH), dim=1).T.nan_to_num().contiguous()
        x = _with_flood_term(x, centre, self.high)
        fitted, lines = torch.empty_like(raw), []
        for k in range(_FOLDS):
            rows = spread_out(may_train[k].nonzero()[:, 0], _MOST_ISSUES)
            lines.append(linear.fit_lines(x[:, rows], target[:, rows]))
            fitted[:, fold == k] = linear.predict(x[:, fold == k], lines[-1])
        self.lines = torch.stack(lines, dim=1)

        flood = _flood_share(centre, self.high).nan_to_num()
        quantiles = torch.stack([network, fitted.where(fitted.isfinite(), network), raw], dim=-1)
        block = torch.bucketize(days, block_edges, right=True)
        of_block = torch.arange(_BLOCKS, device=days.device) // per_stretch % _FOLDS
        allowed = of_block != torch.arange(_FOLDS + 1, device=days.device)[:, None]
        weights, single = [], cases.raw.shape[3] == 1
        for at in torch.arange(len(leads), device=leads.device)[:, None]:
            loss = blend.losses(quantiles[:, :, at].flatten(0, 2), target[..., at].flatten(), raw.new_tensor(LEVELS))
            shares = torch.stack([1 - flood[..., at], flood[..., at]], dim=1)
            weights.append(blend.choose(shares * loss.unflatten(0, (len(x), 1, -1)), block, allowed, single))
        self.weights = torch.stack(weights, dim=1).movedim(3, 1).contiguous()

    def forward(self, cases: Cases) -> Distribution:
        def blended(part: Cases) -> Tensor:
            return self._blend(part, self.network(part), self.lines.mean(1), self.weights[:, -1])

        return Quantiles(cases.map(blended), LEVELS)

    def held_out(self, cases: Cases) -> Distribution:
        """Each issue time is forecast by a network, lines and weights that were fitted without its fold."""
        fold = folds.fold_of(cases.days[cases.issue], self.edges, _FOLDS)
        values = cases.raw.new_empty(*cases.raw.shape[:3], len(LEVELS))
        for k in fold.unique().tolist():

            def blended(part: Cases, k: int = k) -> Tensor:
                return self._blend(part, self.network.held_out(part), self.lines[:, k], self.weights[:, k])

            values[:, fold == k] = cases.select(fold == k).map(blended)
        return Quantiles(values, LEVELS)

    def _blend(self, cases: Cases, forecast: Distribution, lines: Tensor, weights: Tensor) -> Tensor:
        network, raw = forecast.quantile(LEVELS), _raw_quantiles(cases.raw)
        group = cases.basin.clamp(0, len(lines) - 1)
        unknown = (cases.basin < 0) & (len(lines) > 1)
        between = self._shares_of_leads(cases.lead)

        def linear_fit(observed: Tensor) -> Tensor:
            given = replace(cases, observed=observed, simulated=cases.simulated if self.had_simulation else None)
            x = _with_flood_term(linear.terms(given, self.seasonal), raw[..., len(LEVELS) // 2], self.high[group])
            fitted = linear.predict(x[..., : lines.shape[-1]], torch.einsum("la,gakt->glkt", between, lines)[group])
            return fitted.masked_fill(unknown[:, None, None, None], torch.nan)

        fitted, substitute = linear_fit(cases.observed), network
        if self.learns_silences and cases.observed[:, cases.issue].isnan().any():
            # The network may be the narrower of the two, and missing observations must not narrow the blend.
            latest = last_known(cases.observed, linear.week_steps(cases.step_hours))[0]
            substitute = _at_least_as_wide(network, linear_fit(latest))
        fitted = fitted.where(fitted.isfinite(), substitute)

        weights = weights[group].where(~unknown[:, None, None, None], weights.mean(0))
        ordinary, flood = torch.einsum("la,bacw->cblw", between, weights)[:, :, None]
        weight = torch.lerp(ordinary, flood, _flood_share(raw[..., len(LEVELS) // 2], self.high[group])[..., None])
        return weight[..., :1] * network + weight[..., 1:2] * fitted + weight[..., 2:] * raw

    def _shares_of_leads(self, lead: Tensor) -> Tensor:
        """[lead, fitted lead]: linear between the fitted leads, and constant outside them."""
        count = len(self.lead)
        if count == 1:
            return lead.new_ones(len(lead), 1)
        inside = lead.clamp(self.lead[0], self.lead[-1]).expand(count, -1)
        return interpolate(inside, self.lead.expand(count, -1), torch.eye(count).to(lead)).T


def _at_least_as_wide(quantiles: Tensor, other: Tensor) -> Tensor:
    """Move each quantile at least as far from the median as the same quantile of `other` is."""
    middle = len(LEVELS) // 2
    own, others = (each - each[..., middle, None] for each in (quantiles, other.sort(-1).values))
    return (quantiles[..., middle, None] + torch.where(others.abs() > own.abs(), others, own)).relu()


def _some_leads(lead: Tensor) -> Tensor:
    """Positions of the leads to fit: closer together at the start, where forecasts change fastest."""
    positions = torch.arange(len(lead), device=lead.device)
    if len(lead) <= _MOST_LEADS:
        return positions
    return nearest(torch.linspace(1, len(lead) ** (1 / 3), _MOST_LEADS).to(lead) ** 3 - 1, positions).unique()


def _raw_quantiles(raw: Tensor) -> Tensor:
    raw = raw.clamp(min=0)
    return raw.expand(-1, -1, -1, len(LEVELS)) if raw.shape[3] == 1 else Ensemble(raw).quantile(LEVELS)


def _with_flood_term(x: Tensor, centre: Tensor, high: Tensor) -> Tensor:
    """Add a term that gives floods their own slope on the raw forecast.

    On ordinary days the observations say more, so that slope is flat. The term comes last, because the coefficients of
    released checkpoints end before it.
    """
    return torch.cat([x, (centre.sqrt() - high[:, :1, None].sqrt()).relu()[..., None]], dim=-1)


def _flood_share(centre: Tensor, high: Tensor) -> Tensor:
    start, end = high.T[..., None, None]
    return ((centre - start) / (end - start + 1e-6)).clamp(0, 1)
