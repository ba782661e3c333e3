"""Making the quantiles as wide as errors on unseen dates say that they must be."""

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
PRIOR = 1.0  # the pull toward no change, worth this many independent cases
FLOOD = (0.8, 0.98)  # between these quantiles of a river's flow, ordinary flow gives way to flood
MOST_WIDENING = 0.35  # of the logarithm of flow per normal score; with more, a quantile could fall as its input rises
TAILS = (0.15, 0.25)  # the logarithm of flow per normal score, below and above the outermost levels
INTERVAL = [LEVELS.index(level) for level in (0.05, 0.5, 0.95)]
_MIDDLE = len(LEVELS) // 2


class Recalibration(Method):
    """Changes of the quantiles that vary smoothly with the lead, in two stages.

    The first is for forecasts unlike those that the post-processor learned from. On square roots of flow it has a
    linear change of the median, and on each side a factor on the spread, a change of the tail's weight and an added
    spread. The second leaves the median alone and rises with every quantile that enters it: on each side it stretches
    the distribution, and widens it by a share of the flow that is larger in floods.

    It also keeps how errors correlate from lead to lead, which gives traces their order in time.
    """

    terms: Tensor  # [knot, term]
    widths: Tensor  # [knot, (stretch, widening, further widening in floods), side]
    lead: Tensor
    error_root: Tensor  # [lead, lead]: the Cholesky factor of the errors' correlation
    tally: Tensor  # [basin, lead, 3]: held-out forecasts, those inside their 90 % interval, the median's errors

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
        """`flood` is each case's flows at `FLOOD`, and `independent` about how many of the cases are. `adjust` is `all`
        for both stages, `spread` for the second, or `nothing`.

        `narrowing` is the size of the errors in use, as a share of those of the cases.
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
        """After `fit`: let the second stage stretch no side by less than this factor."""
        if len(self.widths):
            self.widths[:, 0].clamp_(min=math.log(least_stretch))

    def _shares(self, lead: Tensor) -> Tensor:
        """[lead, knot]: linear in the logarithm of the lead between the knots."""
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
    """Whether each case counts, whether it lies inside its interval's ends, and how far it is from the middle."""
    lower, median, upper = interval.unbind(-1)
    error, inside = (observed - median).abs(), (lower <= observed) & (observed <= upper)
    return torch.stack([error.isfinite(), inside, error.nan_to_num()], -1)


def normal_errors(quantiles: Float[Tensor, "*case level"], observed: Float[Tensor, "*case"]) -> Tensor:
    """Where in its forecast each observation lies, as a normal score; NaN where either is missing or the river dry."""
    probability = Quantiles(quantiles, LEVELS).cdf(observed.nan_to_num())
    return torch.special.ndtri(probability.clamp(0.005, 0.995)).where(observed > 0, torch.nan)


def stretched(
    quantiles: Float[Tensor, "*case level"], log_stretch: Float[Tensor, "*#case 2"], shift: Float[Tensor, "*#case"]
) -> Tensor:
    """Each quantile is read off the same distribution at its normal score times its side's stretch, plus `shift`."""
    changed = _stretched_roots(quantiles.sqrt(), log_stretch, shift[..., None]).square()
    return changed.where((log_stretch != 0).any(-1, keepdim=True) | (shift[..., None] != 0), quantiles)


def widened_beyond(quantiles: Float[Tensor, "*case level"], highest: Float[Tensor, "*#case"], rate: float) -> Tensor:
    """Wider the further the quantiles lie above `highest`, by `rate` per normal score and factor of e, up to three."""
    beyond = (quantiles / highest[..., None]).clamp(min=1).log().clamp(max=3).nan_to_num()
    return (quantiles * (rate * _normal_scores(quantiles) * beyond).exp()).cummax(-1).values


def widened_toward(
    quantiles: Float[Tensor, "*case level"],
    other: Float[Tensor, "*case level"],
    share: Float[Tensor, "*#case"],
    disagreement: float = 0.0,
) -> Tensor:
    """About the same median, `share` of the way to the spread of `other` where that is wider, in roots of flow.

    The distance between the two medians, times `disagreement`, counts as a further standard deviation of `other`.
    """
    roots = quantiles.sqrt()
    own, others = ((each - each[..., _MIDDLE, None]).abs() for each in (roots, other.sqrt()))
    distance = (roots - other.sqrt())[..., _MIDDLE, None]
    others = torch.hypot(others, disagreement * distance * _normal_scores(roots))
    added = share[..., None] * (others - own).relu().nan_to_num() * _normal_scores(roots).sign()
    return (roots + added).relu().square().where(share[..., None] > 0, quantiles)


def flood_share(flow: Tensor, flood: Float[Tensor, "*#case 2"]) -> Tensor:
    """From 0 at ordinary flows to 1 in floods, over a factor of e or more. It is 0 where `flood` is not known."""
    start, end = flood.clamp(min=1e-3).log().unbind(-1)
    return (1 + (flow.clamp(min=1e-6).log() - end.nan_to_num(99)) / (end - start).nan_to_num().clamp(min=1)).clamp(0, 1)


def _normal_scores(like: Tensor) -> Tensor:
    return torch.special.ndtri(like.new_tensor(LEVELS))


def _by_level(sides: Tensor) -> Tensor:
    """From [..., (below, above)] to [..., level]."""
    return sides[..., (torch.arange(len(LEVELS), device=sides.device) > _MIDDLE).long()]


def _stretched_roots(roots: Tensor, log_stretch: Tensor, shift: Tensor | float = 0.0) -> Tensor:
    """Beyond the outermost levels it goes on by fixed ratios: the case's own slope would not be monotone."""
    normal = _normal_scores(roots)
    score = normal * _by_level(log_stretch).exp() + shift
    inside = score.clamp(normal[0], normal[-1]).contiguous()
    below = (torch.searchsorted(normal, inside.detach(), right=True) - 1).clamp(0, len(LEVELS) - 2)
    start, end = roots.gather(-1, below.expand_as(roots)), roots.gather(-1, below.expand_as(roots) + 1)
    between = start + (end - start) * (inside - normal[below]) / normal.diff()[below]
    return between * ((score - inside) * _by_level(roots.new_tensor(TAILS)) / 2).exp()


def _widened(roots: Tensor, widths: Tensor, flood: Tensor) -> Tensor:
    """Each quantile is widened by its own size, not by the median's, so that no rise of one lowers another."""
    roots = _stretched_roots(roots, widths[..., 0, :])
    always, in_floods = 0.1 * _by_level(widths[..., 1, :]), MOST_WIDENING * _by_level(widths[..., 2, :]).tanh()
    widening = always + in_floods * flood_share(roots.square(), flood[..., None, :])
    changed = roots * (widening * _normal_scores(roots) / 2).exp()
    # Narrowing by a share of the flow would leave nothing of a spread that is small beside it, as in a recession.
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
    """Cases, leads and weights of at most `MOST_PAIRS` pairs. Floods are few, so they are drawn first."""
    generator, drawn, weights = torch.Generator().manual_seed(0), [], []
    for kind, most in ((in_flood, MOST_PAIRS // 4), (~in_flood, 3 * MOST_PAIRS // 4)):
        pairs = (known & kind).nonzero()
        drawn.append(pairs[torch.randperm(len(pairs), generator=generator)[:most]])
        weights.append(torch.full((len(drawn[-1]),), max(1.0, len(pairs) / most), device=known.device))
    case, at = torch.cat(drawn).T
    return case, at, torch.cat(weights) / known.sum()


def _pinball(roots: Tensor, target: Tensor, weight: Tensor) -> Callable[[Tensor], Tensor]:
    """The loss of changed roots. Dividing by each case's width makes intervals hold their share of cases, not flow."""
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
