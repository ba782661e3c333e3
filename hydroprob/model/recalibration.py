"""This module recalibrates quantiles, so that their spread matches the errors on held-out dates."""

import math
from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.distributions import Quantiles
from hydroprob.method import Method
from hydroprob.postprocess.base import LEVELS

KNOTS, TERMS = 4, 8
MOST_PAIRS = 30_000
PRIOR = 1.0  # the weight of the penalty toward no change, in independent cases
FLOOD = (0.8, 0.98)  # between these quantile levels of a river's flow, ordinary flow changes into flood
MOST_WIDENING = 0.35  # of the logarithm of flow per normal score; with more, a quantile could fall as its input rises
TAILS = (0.15, 0.25)  # the change in log flow per normal score, below and above the outermost quantile levels
INTERVAL = [LEVELS.index(level) for level in (0.05, 0.5, 0.95)]
_MIDDLE = len(LEVELS) // 2


class Recalibration(Method):
    """Adjusts the quantiles in two steps, with coefficients that vary smoothly with the lead.

    The first step is for forecasts unlike those that the post-processor was trained on. It works on square roots of
    flow. It changes the median linearly, and on each side it scales the spread, changes the weight of the tail and adds
    spread.

    The second step keeps the median, and is monotone in every input quantile. On each side it stretches the
    distribution, and widens it by a share of the flow that is larger in floods.

    It also stores the correlation of the errors between leads, which gives traces their structure in time.
    """

    terms: Tensor  # [knot, term]
    widths: Tensor  # [knot, (stretch, widening, further widening in floods), side]
    lead: Tensor
    error_root: Tensor  # [lead, lead]: the Cholesky factor of the errors' correlation
    tally: Tensor  # [basin, lead, 3]: held-out forecasts, those inside their 90 % interval, the median's summed error

    def __init__(self) -> None:
        super().__init__()
        self.declare("terms", "widths", "lead", "error_root", "tally")

    @property
    def fitted(self) -> bool:
        return len(self.lead) > 0

    def fit(
        self,
        quantiles: Float[Tensor, "case lead level"],
        observed: Float[Tensor, "case lead"],
        lead: Float[Tensor, " lead"],
        flood: Float[Tensor, "case 2"],
        independent: float,
        adjust: str,
        narrowing: float = 1.0,
    ) -> None:
        """Fit the adjustment and the errors' correlation to held-out forecasts.

        `flood` holds each case's flows at the quantile levels `FLOOD`. `independent` is about how many of the cases are
        independent. `adjust` is `all` for both steps, `spread` for the second only, or `nothing`. `narrowing` is the
        size of the errors in operation divided by that of the errors of these cases.
        """
        self.lead, self.terms, self.widths = lead.clone(), lead.new_zeros(KNOTS, TERMS), lead.new_empty(0)
        if adjust != "nothing":
            in_flood = quantiles[..., _MIDDLE] > flood[:, 1:]
            case, at, weight = _sample(observed.isfinite() & quantiles.isfinite().all(-1), in_flood)
            roots, shares, own_flood = quantiles[case, at].sqrt(), self._shares(lead)[at], flood[case]
            loss = _pinball(roots, observed[case, at].sqrt(), weight)
            if adjust == "all":
                self.terms = _minimised(lambda terms: loss(_changed(roots, shares @ terms)), self.terms, independent)
                roots = _changed(roots, shares @ self.terms).relu().cummax(-1).values

            def widened_loss(widths: Tensor) -> Tensor:
                return loss(_widened(roots, torch.einsum("ck,kts->cts", shares, widths), own_flood))

            self.widths = _minimised(widened_loss, lead.new_zeros(KNOTS, 3, 2), independent)
            self.widths[:, 0] += math.log(narrowing)
        errors = normal_errors(self(quantiles, lead, flood), observed).nan_to_num().double()
        products = errors.T @ errors + 1e-3 * len(errors) * torch.eye(len(lead), device=lead.device)
        spread = products.diagonal().sqrt()
        self.error_root = torch.linalg.cholesky(products / spread / spread[:, None]).to(lead.dtype)

    def limit_narrowing(self, least_stretch: float) -> None:
        """Raise the second step's stretch factors to at least `least_stretch`. Call it after `fit`."""
        if len(self.widths):
            self.widths[:, 0].clamp_(min=math.log(least_stretch))

    def _shares(self, lead: Tensor) -> Tensor:
        """Return weights [lead, knot] that interpolate between the knots, linearly in the logarithm of the lead."""
        first, last = self.lead[0].log1p(), self.lead[-1].log1p()
        position = ((lead.log1p() - first) / (last - first).clamp(min=1e-6)).clamp(0, 1) * (KNOTS - 1)
        return (1 - (position[:, None] - torch.arange(KNOTS, device=lead.device)).abs()).relu()

    def forward(
        self,
        quantiles: Float[Tensor, "*case lead level"],
        lead: Float[Tensor, " lead"],
        flood: Float[Tensor, "*#case 2"],
    ) -> Tensor:
        if not self.fitted:
            return quantiles
        shares = self._shares(lead)
        roots = _changed(quantiles.sqrt(), shares @ self.terms).relu().cummax(-1).values
        if len(self.widths):
            roots = _widened(roots, torch.einsum("lk,kts->lts", shares, self.widths), flood[..., None, :])
        return roots.square().cummax(-1).values


def tally(interval: Float[Tensor, "*case 3"], observed: Float[Tensor, "*case"]) -> Float[Tensor, "*case 3"]:
    """Return for each case: whether it can be verified, whether it is inside the interval, and its absolute error.

    `interval` holds the lower end, the median and the upper end. The error is that of the median.
    """
    lower, median, upper = interval.unbind(-1)
    error, inside = (observed - median).abs(), (lower <= observed) & (observed <= upper)
    return torch.stack([error.isfinite(), inside, error.nan_to_num()], -1)


def normal_errors(quantiles: Float[Tensor, "*case level"], observed: Float[Tensor, "*case"]) -> Tensor:
    """Return each observation's normal score in its forecast; NaN if either is missing or the flow is zero."""
    probability = Quantiles(quantiles, LEVELS).cdf(observed.nan_to_num())
    return torch.special.ndtri(probability.clamp(0.005, 0.995)).where(observed > 0, torch.nan)


def stretched(
    quantiles: Float[Tensor, "*case level"], log_stretch: Float[Tensor, "*#case 2"], shift: Float[Tensor, "*#case"]
) -> Tensor:
    """Return the quantiles read from the same distribution at their normal scores times the stretch, plus `shift`.

    `log_stretch` has one value for the side below the median and one for the side above.
    """
    changed = _stretched_roots(quantiles.sqrt(), log_stretch, shift[..., None]).square()
    return changed.where((log_stretch != 0).any(-1, keepdim=True) | (shift[..., None] != 0), quantiles)


def widened_beyond(quantiles: Float[Tensor, "*case level"], highest: Float[Tensor, "*#case"], rate: float) -> Tensor:
    """Return the quantiles, with those above `highest` moved away from the median.

    Log flow changes by `rate` per normal score and per factor of e above `highest`, for up to three such factors.
    """
    beyond = (quantiles / highest[..., None]).clamp(min=1).log().clamp(max=3).nan_to_num()
    return (quantiles * (rate * _normal_scores(quantiles) * beyond).exp()).cummax(-1).values


def widened_toward(
    quantiles: Float[Tensor, "*case level"],
    other: Float[Tensor, "*case level"],
    share: Float[Tensor, "*#case"],
    disagreement: float = 0.0,
) -> Tensor:
    """Return the quantiles widened by `share` of the way to the spread of `other`, where that is wider.

    The median is kept, and the spread is measured in square roots of flow.

    The distance between the two medians, times `disagreement`, counts as a further standard deviation of `other`.
    """
    roots = quantiles.sqrt()
    own, others = ((each - each[..., _MIDDLE, None]).abs() for each in (roots, other.sqrt()))
    distance = (roots - other.sqrt())[..., _MIDDLE, None]
    others = torch.hypot(others, disagreement * distance * _normal_scores(roots))
    added = share[..., None] * (others - own).relu().nan_to_num() * _normal_scores(roots).sign()
    return (roots + added).relu().square().where(share[..., None] > 0, quantiles)


def flood_share(flow: Tensor, flood: Float[Tensor, "*#case 2"]) -> Tensor:
    """Return 0 at ordinary flows, rising to 1 in floods over a factor of e or more; 0 where `flood` is unknown."""
    start, end = flood.clamp(min=1e-3).log().unbind(-1)
    return (1 + (flow.clamp(min=1e-6).log() - end.nan_to_num(99)) / (end - start).nan_to_num().clamp(min=1)).clamp(0, 1)


def _normal_scores(like: Tensor) -> Tensor:
    return torch.special.ndtri(like.new_tensor(LEVELS))


def _by_level(sides: Tensor) -> Tensor:
    """Expand [..., (below, above)] to one value for each quantile level."""
    is_above = torch.arange(len(LEVELS), device=sides.device) > _MIDDLE
    return torch.where(is_above, sides[..., 1:], sides[..., :1])  # Its gradient is much faster than that of an index.


def _stretched_roots(roots: Tensor, log_stretch: Tensor, shift: Tensor | float = 0.0) -> Tensor:
    """Stretch square roots of quantiles. The tails use fixed ratios, as a case's own slope would not be monotone."""
    normal = _normal_scores(roots)
    score = normal * _by_level(log_stretch).exp() + shift
    inside = score.clamp(normal[0], normal[-1]).contiguous()
    below = (torch.searchsorted(normal, inside.detach(), right=True) - 1).clamp(0, len(LEVELS) - 2)
    start, end = roots.gather(-1, below.expand_as(roots)), roots.gather(-1, below.expand_as(roots) + 1)
    between = start + (end - start) * (inside - normal[below]) / normal.diff()[below]
    return between * ((score - inside) * _by_level(roots.new_tensor(TAILS)) / 2).exp()


def _widened(roots: Tensor, widths: Tensor, flood: Tensor) -> Tensor:
    """Widen each quantile by a share of itself, not of the median, so that raising one never lowers another."""
    roots = _stretched_roots(roots, widths[..., 0, :])
    always, in_floods = 0.1 * _by_level(widths[..., 1, :]), MOST_WIDENING * _by_level(widths[..., 2, :]).tanh()
    widening = always + in_floods * flood_share(roots.square(), flood[..., None, :])
    changed = roots * (widening * _normal_scores(roots) / 2).exp()
    # Narrowing by a share of the flow could remove all of a small spread, as in a recession, so it stops halfway.
    halfway = (roots + roots[..., _MIDDLE : _MIDDLE + 1]) / 2
    return torch.where(_normal_scores(roots) < 0, changed.minimum(halfway), changed.maximum(halfway))


def _changed(roots: Tensor, terms: Tensor) -> Tensor:
    normal = _normal_scores(roots)
    median, above = roots[..., _MIDDLE : _MIDDLE + 1], (normal > 0).to(roots.dtype)
    sides = torch.stack([1 - above, above])
    factor = (terms[..., 2:6] @ torch.cat([sides, sides * (normal.abs() - 1) / 2])).exp()
    added = (terms[..., 6:] @ (sides * normal)) * (0.1 + 0.2 * median)
    return median + 0.2 * (terms[..., :1] + terms[..., 1:2] * (median - 0.8)) + (roots - median) * factor + added


def _sample(known: Tensor, in_flood: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return the cases, leads and weights of at most `MOST_PAIRS` pairs. Floods are rare, so they have a quota."""
    generator, drawn, weights = torch.Generator().manual_seed(0), [], []
    for kind, most in ((in_flood, MOST_PAIRS // 4), (~in_flood, 3 * MOST_PAIRS // 4)):
        pairs = (known & kind).nonzero()
        drawn.append(pairs[torch.randperm(len(pairs), generator=generator)[:most]])
        weights.append(torch.full((len(drawn[-1]),), max(1.0, len(pairs) / most), device=known.device))
    case, at = torch.cat(drawn).T
    return case, at, torch.cat(weights) / known.sum()


def _pinball(roots: Tensor, target: Tensor, weight: Tensor) -> Callable[[Tensor], Tensor]:
    """Return the pinball loss as a function of the changed square roots of the quantiles.

    Each case is divided by its width, so that intervals cover their share of the cases, not of the flow.
    """
    levels, width = roots.new_tensor(LEVELS), roots[:, -3] - roots[:, 2]
    weight = weight / (width + 0.1 * (weight * width).sum() + 1e-4)
    weight = weight[:, None] / (levels * (1 - levels)).sqrt() / len(levels)

    def loss(changed: Tensor) -> Tensor:
        errors = target[:, None] - changed
        return (weight * errors * (levels - (errors < 0).to(levels.dtype))).sum()

    return loss


def _minimised(loss: Callable[[Tensor], Tensor], start: Tensor, independent: float) -> Tensor:
    terms = start.clone().requires_grad_()
    optimiser = torch.optim.LBFGS([terms], max_iter=40, line_search_fn="strong_wolfe")

    def step() -> Tensor:
        optimiser.zero_grad()
        total = loss(terms) + PRIOR / KNOTS / independent * terms.square().sum()
        total.backward()
        return total

    with torch.enable_grad():
        optimiser.step(step)
    return terms.detach()
