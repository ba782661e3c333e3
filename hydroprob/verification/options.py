"""This module checks the options that say what to verify."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from torch import Tensor

from hydroprob.data.pairing import Pairing
from hydroprob.errors import InputError

MOST_BASINS, CHOSEN_BASINS = 8, 3
MOST_LEADS, CHOSEN_LEADS = 20, 8


@dataclass(frozen=True)
class Event:
    """The flow is `above`, `at_least` or `below` (that is, at most) a threshold."""

    name: str
    side: str
    threshold: float

    def holds(self, flow: Tensor) -> Tensor:
        if self.side == "below":
            return flow <= self.threshold
        return flow > self.threshold if self.side == "above" else flow >= self.threshold

    def clip(self, flow: Tensor) -> Tensor:
        """Flows outside the event are moved to its threshold, so that the CRPS sees the event's range alone."""
        return flow.clamp(max=self.threshold) if self.side == "below" else flow.clamp(min=self.threshold)


@dataclass(frozen=True)
class VerificationOptions:
    """The keys of `conf/verification/default.yaml`, which explains them."""

    above: Sequence[float | str] = ("q0.75", "q0.95")
    below: Sequence[float | str] = ("q0.25",)
    at_least: Sequence[float | str] = ()
    warn_above: Sequence[float] = (0.5,)
    cost_loss: Sequence[float] = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
    flow_classes: Sequence[float] = (0.25, 0.75)
    exceeding: Sequence[float] = (0.5, 0.9, 0.95, 0.99)
    detail: Sequence[str] = ("auto",)
    detail_leads: Sequence[float | str] = ("auto",)
    resamples: int = 1000
    confidence: float = 0.9
    block_days: float | None = None
    volumes: Sequence[Any] = ("auto",)

    @classmethod
    def checked(cls, given: dict[str, Any]) -> Self:
        defaults = {each.name: each.default for each in fields(cls)}
        if unknown := sorted(set(given) - set(defaults)):
            raise InputError(f"there is no verification.{unknown[0]}; choose from {', '.join(defaults)}")
        lists: dict[str, Any] = {key: _listed(it) for key, it in given.items() if isinstance(defaults[key], tuple)}
        self = cls(**(given | lists))
        probabilities, classes = "takes numbers between 0 and 1", self.flow_classes
        rules = {
            side: (all(map(_is_threshold, getattr(self, side))), "takes values, or quantiles such as q0.9")
            for side in ("above", "below", "at_least")
        } | {
            "warn_above": (all(_between(it, -1e-300, 1) for it in self.warn_above), probabilities),
            "cost_loss": (all(_between(it, 0, 1) for it in self.cost_loss), probabilities),
            "exceeding": (all(_between(it, 0, 1) for it in self.exceeding), probabilities),
            "flow_classes": (
                len(classes) == 2 and _between(classes[1], 0, 1) and _between(classes[0], 0, classes[1]),
                "takes two rising numbers between 0 and 1",
            ),
            "resamples": (
                type(self.resamples) is int and (self.resamples == 0 or 20 <= self.resamples <= 100_000),
                "must be 0, or a whole number from 20 to 100000",
            ),
            "confidence": (_between(self.confidence, 0, 1), "must lie between 0 and 1, such as 0.9"),
            "block_days": (self.block_days is None or _between(self.block_days, 0, math.inf), "must be above 0"),
        }
        for key, (fits, rule) in rules.items():
            if not fits:
                raise InputError(f"verification.{key}={given[key]} {rule}")
        return self

    def events(self, sample: np.ndarray) -> list[Event]:
        """The events of a basin whose verified observations are `sample`."""
        events = {}
        for side in ("above", "at_least", "below"):
            for given in getattr(self, side):
                flow = np.quantile(sample, float(given[1:])) if isinstance(given, str) else given
                events[f"{side}_{given}"] = Event(f"{side}_{given}", side, float(flow))
        return list(events.values())

    def volume_windows(self, subject: Pairing, detailed: bool) -> list[tuple[int, int]]:
        """The first and last lead of each window, counted from 1. By default all leads, in detailed basins only."""
        leads, has_volumes = len(subject.leads), subject.has_traces and not subject.target.signed
        if self.volumes == ("auto",):
            return [(1, leads)] if has_volumes and detailed and leads > 1 else []
        if self.volumes and not has_volumes:
            raise InputError(f"{subject.source}: verification.volumes needs traces of flow or precipitation; give some")
        windows = [given if isinstance(given, tuple) else (1, given) for given in self.volumes]
        for ends in windows:
            if len(ends) != 2 or any(type(it) is not int for it in ends) or not 1 <= ends[0] <= ends[1] <= leads:
                raise InputError(
                    f"verification.volumes takes a last lead or a first and a last, from 1 to {leads}, as in "
                    f"[3,[4,10]]; not {list(ends)}"
                )
        return list(dict.fromkeys(windows))

    def detailed_basins(self, basins: Sequence[str]) -> list[str]:
        """Choose the basins to verify in detail, from their ids alone, so that separate processes agree."""
        if self.detail == ("all",) or (self.detail == ("auto",) and len(basins) <= MOST_BASINS):
            return list(basins)
        if self.detail == ("auto",):
            return [basins[place] for place in np.linspace(0, len(basins) - 1, CHOSEN_BASINS).astype(int)]
        chosen = []
        for given in self.detail:  # a command line reads 01013500 as a number
            same = [it for it in basins if it == str(given) or (type(given) is int and it.lstrip("0") == str(given))]
            if not same:
                raise InputError(f"verification.detail names basin {given}, but the forecasts have {listing(basins)}")
            chosen.append(same[0])
        return chosen

    def detailed_leads(self, hours: np.ndarray) -> list[int]:
        """Return the positions in the rising `hours` of the leads to verify in detail.

        Among many leads, the default is the first, the last, one day, and others spaced logarithmically.
        """
        if self.detail_leads == ("all",) or (self.detail_leads == ("auto",) and len(hours) <= MOST_LEADS):
            return list(range(len(hours)))
        if self.detail_leads == ("auto",):
            places = np.geomspace(1, len(hours), CHOSEN_LEADS).round().astype(int) - 1
            if len(day := np.flatnonzero(hours[1:-1] == 24) + 1):
                places[1 + np.abs(places[1:-1] - day[0]).argmin()] = day[0]
            return sorted(set(places.tolist()))
        if not self.detail_leads or any(it not in hours.tolist() for it in self.detail_leads):
            raise InputError(
                f"verification.detail_leads={list(self.detail_leads)} must be auto, all, or hours among "
                + listing([f"{it:g}" for it in hours])
            )
        return [place for place, it in enumerate(hours) if it in self.detail_leads]


def listing(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _listed(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    if not isinstance(value, list | tuple | np.ndarray):
        return (value,)
    return tuple(tuple(it) if isinstance(it, list) else it for it in value)


def _between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool) and bool(low < value < high)


def _is_threshold(value: Any) -> bool:
    if isinstance(value, str):
        return value.startswith("q0.") and value[3:].isdecimal() and float(value[1:]) > 0
    return _between(value, -math.inf, math.inf)
