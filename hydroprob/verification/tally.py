"""This module sums the terms of each case. Every score and its confidence interval follow from the sums.

Consecutive issue times are summed into a few hundred cells. Memory then does not grow with the archive, and the
bootstrap, which resamples blocks of cells, is one small matrix product.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hydroprob import budgets
from hydroprob.scores.bootstrap import percentile_interval

Terms = dict[str, Tensor]

FEWEST_CELLS = 8  # a score whose cases lie in fewer cells gets no interval


class Measure(NamedTuple):
    """Terms [issue, lead, ...] of the `known` cases, and the formula that turns their means into named scores.

    The formula's means have any leading dimensions, and hold the number of cases as `count`.
    """

    name: str
    terms: Terms
    known: Tensor
    formula: Callable[[Terms], Terms]


@dataclass
class _Sums:
    formula: Callable[[Terms], Terms]
    shapes: dict[str, torch.Size]
    subsets: Sequence[str]
    only: Sequence[str] | None
    sums: Tensor  # [cell, lead, subset, 1 + terms]; the first counts the cases

    def means(self, sums: Tensor) -> Terms:
        """Each term becomes contiguous, which the formulas need to be fast."""
        parts = (sums[..., 1:] / sums[..., :1]).split([shape.numel() for shape in self.shapes.values()], -1)
        named = zip(self.shapes.items(), parts, strict=True)
        return {"count": sums[..., 0]} | {
            name: part.reshape(*sums.shape[:-1], *shape).contiguous() for (name, shape), part in named
        }


class Tally:
    """The sums of one basin at some leads."""

    def __init__(self, issues: int, cell: int, lead_hours: np.ndarray) -> None:
        self.cell, self.cells, self.lead_hours = cell, -(-issues // cell), lead_hours
        self.entries: dict[tuple[str, str, Sequence[str]], _Sums] = {}

    def add(self, start: int, masks: Terms, forecast: str, measure: Measure, only: Sequence[str] | None = None) -> None:
        """Add the cases from issue number `start` on: whole cells, or part of one. `only` names the scores to keep."""
        known = measure.known
        terms = [known[..., None], *(term.reshape(*known.shape, -1) for term in measure.terms.values())]
        values = torch.cat(terms, -1).nan_to_num_(0, 0, 0).double()
        weights = (torch.stack(list(masks.values()), -1) & known[..., None]).double()
        size = min(self.cell, len(known))

        def in_cells(cases: Tensor) -> Tensor:
            padded = torch.nn.functional.pad(cases, (0, 0, 0, 0, 0, -len(cases) % size))
            return padded.unflatten(0, (-1, size)).transpose(1, 2)

        sums = in_cells(weights).transpose(2, 3) @ in_cells(values)
        key = (forecast, measure.name, tuple(masks))
        if key not in self.entries:
            shapes = {name: term.shape[2:] for name, term in measure.terms.items()}
            empty = sums.new_zeros(self.cells, *sums.shape[1:])
            self.entries[key] = _Sums(measure.formula, shapes, tuple(masks), only, empty)
        self.entries[key].sums[start // self.cell :][: len(sums)] += sums

    def means(self, forecast: str, measure: str, over: int = 0) -> Terms | None:
        """The terms' means in the subset `all`: per lead or, with `over=1`, per cell."""
        for (*names, subsets), entry in self.entries.items():
            if names == [forecast, measure] and subsets[0] == "all":
                return entry.means(entry.sums[:, :, 0].sum(over))
        return None

    def rows(self, counts: Tensor, tail: float) -> Iterator[dict[str, np.ndarray]]:
        """Columns of the table of scores. `counts[resample, cell]` says how often each cell was drawn."""
        weights = torch.cat([counts.new_ones(1, self.cells), counts])
        for (forecast, *_), entry in self.entries.items():
            leads = max(1, budgets.RESAMPLED_VALUES // (len(weights) * entry.sums[0, 0].numel()))
            for first in range(0, len(self.lead_hours), leads):
                sums = entry.sums[:, first : first + leads]
                means = entry.means(torch.tensordot(weights, sums, 1))
                scores = {
                    name: values
                    for name, values in entry.formula(means).items()
                    if entry.only is None or name.partition(":")[0] in entry.only
                }
                value = torch.stack([values[0] for values in scores.values()])
                lower = upper = torch.full_like(value, torch.nan)
                if len(counts):
                    resampled = torch.stack([values[1:].movedim(0, -1).float() for values in scores.values()])
                    lower, upper = percentile_interval(resampled, tail)
                    enough = (sums[..., 0] > 0).sum(0) >= FEWEST_CELLS
                    lower, upper = (it.where(enough, torch.nan) for it in (lower.minimum(value), upper.maximum(value)))
                count = means["count"][0].expand_as(value)
                value, lower, upper, count = (it.cpu() for it in (value, lower, upper, count))
                kept = np.nonzero((count > 0).numpy())
                yield {
                    "forecast": np.array([forecast], dtype=object).repeat(len(kept[0])),
                    "lead_hours": self.lead_hours[first + kept[1]],
                    "subset": np.array(entry.subsets, dtype=object)[kept[2]],
                    "score": np.array(list(scores), dtype=object)[kept[0]],
                    "value": value.numpy()[kept],
                    "lower": lower.numpy()[kept],
                    "upper": upper.numpy()[kept],
                    "count": count.numpy()[kept].astype(int),
                }
