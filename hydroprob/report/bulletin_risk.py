"""This module derives a basin's main warning and its colour from the probabilities of its thresholds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydroprob.advice.warning_tables import Exceedance

LIKELY, VERY_LIKELY = 0.5, 0.9
FLOOD_GRADES = ("yellow", "orange", "red")
# Each grade has a sign too, for print in grey and for readers who do not see the colours.
SIGNS = {"red": "▲▲▲", "orange": "▲▲", "yellow": "▲", "unknown": "?", "low": "▼", "calm": "●"}
MEANINGS = {
    "red": "highest flood risk",
    "orange": "high flood risk",
    "yellow": "flood risk",
    "unknown": "not known",
    "low": "low water",
    "calm": "no warning",
}


@dataclass(frozen=True)
class Risk:
    """One threshold in the last forecast. `severity` runs up to 1 for a basin's highest flood, and is < 0 for lows."""

    exceedance: Exceedance
    severity: float
    chance: float

    @property
    def name(self) -> str:
        return self.exceedance.threshold.name

    @property
    def model_warns(self) -> bool:
        return self.chance > self.exceedance.threshold.warn_above

    @property
    def warned(self) -> bool:
        ruling = self.exceedance.threshold.ruling
        return self.model_warns if ruling is None else ruling

    @property
    def is_raised(self) -> bool:
        """Whether the forecaster has raised a warning that the model does not give, or does not find likely."""
        return bool(self.exceedance.threshold.ruling) and not (self.model_warns and self.chance >= LIKELY)

    @property
    def is_withdrawn(self) -> bool:
        return self.model_warns and not self.warned

    def implies(self, other: "Risk") -> bool:
        """Whether `other` is of the same kind, and no more severe."""
        return self.severity * other.severity > 0 and self.severity >= other.severity

    def is_passed_by(self, reading: float) -> bool:
        threshold = self.exceedance.threshold
        return bool(reading <= threshold.value if threshold.low else reading > threshold.value)

    @property
    def likelihood(self) -> str:
        return "very likely" if self.chance >= VERY_LIKELY else "likely" if self.chance >= LIKELY else "possible"

    @property
    def headline(self) -> str:
        if not self.warned:
            return f"{self.name}: {'withdrawn by the forecaster' if self.is_withdrawn else 'no warning'}"
        # A name that the user gave stands as it is.
        kind = f"{'Low-flow' if self.severity < 0 else 'Flood'} warning: " * self.exceedance.threshold.is_default
        return f"{kind}{self.name}, {'raised by the forecaster' if self.is_raised else self.likelihood}"

    @property
    def grade(self) -> str:
        return self.grade_at(1 if self.exceedance.threshold.ruling else self.chance) if self.warned else "calm"

    def grade_at(self, chance: float) -> str:
        """Return the colour at this probability.

        The flood severities are split into thirds, one per colour. A flood that is not likely gets the next milder
        colour.
        """
        if self.severity < 0:
            return "low"
        return FLOOD_GRADES[max(math.ceil(3 * self.severity) - 1 - int(chance < LIKELY), 0)]


def risks_of(exceedances: Sequence[Exceedance]) -> list[Risk]:
    """In the order of the thresholds: floods first, each kind from the mildest on."""
    floods = sum(not each.threshold.low for each in exceedances)
    return [
        Risk(
            each,
            -1 / (n - floods + 1) if each.threshold.low else (n + 1) / floods,
            float(np.nan_to_num(each.by_then[-1, -1])),
        )
        for n, each in enumerate(exceedances)
    ]


def highest_flood_passed(risks: Sequence[Risk], reading: float) -> Risk | None:
    """Return the most severe flood threshold that a reading is above, or None."""
    return next((each for each in reversed(risks) if each.severity > 0 and each.is_passed_by(reading)), None)


def warnings_in_order(risks: Sequence[Risk]) -> list[Risk]:
    """Order the warnings: first the most severe of the likely floods, then more severe ones, then milder ones."""
    warned = sorted((each for each in risks if each.warned), key=lambda each: -each.severity)
    if not warned:
        return []
    same_kind = [each for each in warned if (each.severity < 0) == (warned[0].severity < 0)]
    first = next((each for each in same_kind if each.chance >= LIKELY or each.is_raised), warned[0])
    return [first, *(each for each in warned if each is not first)]


def worst_grade(grades: Sequence[str]) -> str:
    return min(grades, key=list(SIGNS).index)
