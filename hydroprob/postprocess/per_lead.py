"""This module holds what the classical methods share, which have one fit per basin and lead."""

from abc import ABC
from collections.abc import Iterator
from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.errors import InputError
from hydroprob.postprocess.base import Cases, PostProcessor

FINE_LEVELS = (0.001, 0.005, 0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99, 0.995, 0.999)


class PerLead(PostProcessor, ABC):
    """Its fitted tensors start with the dimensions [basin, lead]."""

    title: str  # how errors name the method
    lead: Tensor
    had_simulation: Tensor

    def __init__(self, *fitted: str) -> None:
        super().__init__()
        self.declare("lead", "had_simulation", *fitted)

    def begin(self, cases: Cases, needed: int) -> tuple[Cases, Tensor]:
        """Check that there is enough to fit. Returns the cases and their target, both NaN where either is missing."""
        if cases.target is None:
            raise InputError(f"{self.title} cannot be fitted without observed flow")
        if self.needs_ensemble and cases.raw.shape[3] < 2:
            raise InputError(
                f"{self.title} needs at least 2 members to train on, but has 1; train on archived ensembles "
                "(hydrology=external forecasts.path=...) or choose another postprocessor"
            )
        known = cases.target.isfinite() & cases.raw.isfinite().any(3)
        self.require(known, cases, needed)
        self.lead = cases.lead.clone()
        self.had_simulation = known.new_tensor(cases.simulated is not None)
        target = cases.target.clamp(min=0).where(known, torch.nan)
        return replace(cases, raw=cases.raw.where(known[..., None], torch.nan), target=target), target

    def require(self, known: Tensor, cases: Cases, needed: int, where: str = "") -> None:
        count = known.sum(1)
        if count.min() < needed:
            basin, lead = divmod(int(count.argmin()), count.shape[1])
            place = f" in basin number {basin + 1} of {len(count)}" if len(count) > 1 else ""
            raise InputError(
                f"{self.title} needs at least {needed} forecasts with an observation {where}for each lead, but has "
                f"{int(count.min())} at {float(cases.lead[lead]) * cases.step_hours:g} h{place}; lengthen "
                "periods.train, or choose a simpler postprocessor"
            )

    def as_trained(self, cases: Cases) -> Cases:
        """Without the simulation, if the training had none."""
        return cases if self.had_simulation else replace(cases, simulated=None)

    def pick(self, fitted: Tensor, cases: Cases) -> Tensor:
        """The part of `fitted` for each basin and lead of the cases. A lead between fitted ones takes the nearer."""
        if (cases.basin < 0).any():
            raise InputError(
                f"{self.title} is fitted per basin and cannot serve one that it was not trained on; train on that "
                "basin, or use postprocessor=auto"
            )
        if cases.lead.max() > self.lead.max() + 1e-3:
            raise InputError(
                f"{self.title} was trained for leads of up to {float(self.lead.max()):g} steps, but is asked for "
                f"{float(cases.lead.max()):g}; lower leads=, or train with more"
            )
        return fitted[cases.basin][:, nearest(cases.lead, self.lead)]


def nearest(wanted: Tensor, available: Tensor) -> Tensor:
    return (wanted[:, None] - available).abs().argmin(1)


def thinned(cases: Cases, most: int) -> Cases:
    """At most `most` of the issue times that have a target."""
    assert cases.target is not None
    return cases.select(spread_out(cases.target.isfinite().any(2).any(0).nonzero()[:, 0], most))


def spread_out(items: Tensor, most: int) -> Tensor:
    """Pick at most `most` items, evenly but not periodically, so that they do not all have the same hour."""
    if len(items) <= most:
        return items
    steps = torch.arange(most, device=items.device, dtype=torch.float64)
    return items[((steps + steps * 0.618034 % 1) * len(items) / most).long().unique()]


def blocks(count: int, size_of_one: int, most: int = 4_000_000) -> Iterator[slice]:
    """Slices of `count` things, so that no more than about `most` numbers are held at once."""
    step = max(1, most // max(1, size_of_one))
    return (slice(start, start + step) for start in range(0, count, step))


def mean_and_spread(members: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the standard deviation of the members that are there. A single member has no spread."""
    mean = members.nanmean(-1)
    squares = (members - mean[..., None]).nan_to_num().square().sum(-1)
    # The gradient of the root is infinite at zero, and `relu` stops it there.
    return mean, (squares / (members.isfinite().sum(-1) - 1).clamp(min=1)).relu().sqrt()


def model_history(cases: Cases, steps: int, first: Float[Tensor, "basin issue"]) -> Float[Tensor, "basin issue steps"]:
    """The model's flow up to each issue time. Where there is no simulation, the `first` lead replaces it."""
    if cases.simulated is None:
        return first[..., None].expand(-1, -1, steps)
    history = filled(cases.history(cases.simulated, steps))
    return history.where(history.isfinite(), first[..., None])


def filled(series: Tensor) -> Tensor:
    """Fill gaps in the last dimension with the value before them, and a gap at the start with the first value."""
    known = series.isfinite()
    latest = (torch.arange(series.shape[-1], device=series.device) * known).cummax(-1).values
    return series.gather(-1, latest.maximum(known.byte().argmax(-1, keepdim=True)))
