"""This module describes a chart as plain data. Pages draw it with plotly, and `plots` with matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
INK, GREY = "#1c2733", "#7a8591"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)

Limits = tuple[float | None, float | None]  # of an axis; None is as far as the values go


@dataclass(frozen=True)
class Line:
    """Points of a chart. `marker` and `dash` count through each library's styles, and None draws none."""

    label: str
    x: np.ndarray  # numbers, or names
    y: np.ndarray
    colour: str = BLUE
    marker: int | None = None
    dash: int | None = 0
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    interval: Literal["band", "bars"] | None = None  # how `lower` to `upper` is drawn
    cases: np.ndarray | None = None  # the number of cases behind each point, shown in its tooltip
    texts: Sequence[str] | None = None  # written at each point


@dataclass(frozen=True)
class Chart:
    """Lines on two axes.

    `guide` is the line of a perfect forecast or of one without skill: a horizontal line at a value, or the diagonal.
    """

    lines: Sequence[Line]
    x_label: str
    y_label: str
    guide: float | Literal["diagonal"] | None = None
    x_limits: Limits = (None, None)
    y_limits: Limits = (None, None)
    x_ticks: Sequence[float] | None = None
    percent: str = ""  # which of the axes "x" and "y" are shares

    def as_json(self) -> dict[str, Any]:
        """What the page's script reads."""
        return _fields_of(self) | {"lines": [_fields_of(line) for line in self.lines]}


def _fields_of(instance: Any) -> dict[str, Any]:
    return {each.name: _plain(getattr(instance, each.name)) for each in fields(instance)}


def _plain(value: Any) -> Any:
    """JSON has no NaN, and six digits are enough."""
    if isinstance(value, np.ndarray | tuple | list):
        return [_plain(each) for each in (value.tolist() if isinstance(value, np.ndarray) else value)]
    if isinstance(value, float | np.floating):
        return float(f"{value:.6g}") if np.isfinite(value) else None
    return value
