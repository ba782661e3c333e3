"""This module defines the interface of the pre-processors of weather forecasts."""

from abc import ABC, abstractmethod

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.errors import InputError
from hydroprob.method import Method

VARIABLES = ("precipitation", "temperature")


class Preprocessor(Method, ABC):
    """The base class of methods that correct weather forecasts. A subclass defines `fit` and `forward`.

    The last axis of the weather holds precipitation (mm/d) and temperature (degC), and NaN marks a missing value.
    `valid_days` [issue, lead] holds the valid time of each forecast step, as float64 days since 1970.
    """

    @abstractmethod
    def fit(
        self,
        forecast: Float[Tensor, "basin issue lead member 2"],
        observed: Float[Tensor, "basin issue lead 2"],
        valid_days: Float[Tensor, "issue lead"],
    ) -> None:
        """Fit to past forecasts [basin, issue, lead, member, 2] and the observed weather [basin, issue, lead, 2]."""

    @abstractmethod
    def forward(
        self,
        forecast: Float[Tensor, "basin issue lead member 2"],
        valid_days: Float[Tensor, "issue lead"],
        basin: Int[Tensor, " basin"],
    ) -> Float[Tensor, "basin issue lead corrected_member 2"]:
        """Return the corrected forecasts [basin, issue, lead, member, 2]. The number of members may change.

        Each forecast is corrected independently of the other issue times. `basin` [basin] is each basin's position in
        the fit. A new basin has the position -1, and its forecasts are not corrected.
        """


def paired(forecast: Tensor, observed: Tensor) -> tuple[Tensor, Tensor]:
    """One variable's forecasts [..., member] and observations [...], both NaN where either is missing."""
    known = observed.isfinite() & forecast.isfinite().any(-1)
    return forecast.where(known[..., None] & forecast.isfinite(), torch.nan), observed.where(known, torch.nan)


def require(count: Int[Tensor, "basin group"], needed: int, what: str, remedy: str) -> None:
    """Refuse a fit in which a basin has fewer than `needed` pairs in one of its groups."""
    if count.min() < needed:
        place = f" in basin number {int(count.amin(1).argmin()) + 1} of {len(count)}" if len(count) > 1 else ""
        raise InputError(
            f"pre-processing needs at least {needed} past forecasts of {what} with an observation, but weather.path "
            f"has {int(count.min())} in periods.train{place}; give a longer archive, or set {remedy}"
        )


def check_leads(asked: int, fitted: int) -> None:
    if asked > fitted:
        raise InputError(
            f"the pre-processor was trained for {fitted} leads, not {asked}; lower leads=, or train with more"
        )
