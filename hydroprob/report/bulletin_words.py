"""This module formats a bulletin's numbers, times and sentences in a forecaster's words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydroprob.advice.thresholds import Threshold
from hydroprob.advice.warning_tables import Exceedance
from hydroprob.data.pairing import Pairing
from hydroprob.decisions import PeakBox
from hydroprob.decisions.exceedance import first_passage

_DECIMALS = {"m": 2, "ft": 2, "cm": 0, "mm": 0}  # of a water level, whose leading digits are only its datum


def significant(value: float) -> str:
    """Format a number with three significant digits, or with all digits before the decimal point."""
    return f"{value:.0f}" if abs(value) >= 100 else np.format_float_positional(value, 3, False, False, "-")


def superscripts(unit: str) -> str:
    return unit.replace("m3", "m³").replace("ft3", "ft³")


class Wording:
    """The words for the last forecast of `pairing`."""

    def __init__(self, pairing: Pairing) -> None:
        self.pairing, self.noun, self.unit = pairing, pairing.target.noun, superscripts(pairing.unit)
        stamps = pd.DatetimeIndex(pairing.valid[-1])
        self.in_days = pairing.step_hours >= 24 and bool((stamps == stamps.normalize()).all())
        self.steps = [self.stamp(each) for each in stamps]
        self.horizon = self.span(pairing.hours[-1])

    def amount(self, value: float) -> str:
        if not np.isfinite(value):
            return "–"
        if self.pairing.target.signed:
            return f"{value:z.{_DECIMALS.get(self.unit, 1)}f}".replace("-", "−")
        return significant(value)

    def with_unit(self, value: float) -> str:
        return f"{self.amount(value)} {self.unit}"

    def interval(self, low: float, high: float) -> str:
        if np.isnan(low):
            return "–"
        return f"{self.amount(low)}{' to ' if low < 0 else '–'}{self.amount(high)}"

    @staticmethod
    def percent(probability: float) -> str:
        """Whole percent, and never certainty."""
        if np.isnan(probability):
            return "–"
        return "<1" if probability < 0.005 else ">99" if probability >= 0.995 else f"{100 * probability:.0f}"

    @staticmethod
    def span(hours: float) -> str:
        count, name = (round(hours / 24, 1), "day") if hours >= 72 or hours in (24, 48) else (hours, "hour")
        return f"{count:g} {name}{'' if count == 1 else 's'}"

    def stamp(self, time: np.datetime64 | pd.Timestamp) -> str:
        """A step by its start: a date for whole days, else with the time."""
        time = pd.Timestamp(time)
        return f"{time:%a} {time.day} {time:%b}" + ("" if self.in_days else f" {time:%H:%M}")

    def when(self, hours: float) -> str:
        """The forecast step nearest to a lead."""
        return self.steps[int(np.abs(self.pairing.hours - hours).argmin())]

    def between(self, first: float, last: float) -> str:
        ends = [self.when(hours).split(" ", 1)[1] for hours in (first, last)]
        return "" if ends[0] == ends[1] else f"{ends[0]} to {ends[1]}"

    def passage(self, exceedance: Exceedance, is_passed: bool = False) -> str:
        """How likely the river is to go past a threshold, and when first; or how long it stays past it."""
        threshold, by_then = exceedance.threshold, exceedance.by_then[-1]
        if is_passed:
            return self._staying(exceedance)
        early, likely, late = (self.pairing.hours[first_passage(by_then, share)] for share in (0.1, 0.5, 0.9))
        chance = self.percent(by_then[-1]).replace("<", "under ").replace(">", "over ")
        if not self.pairing.has_traces and by_then[-1] < 0.995:
            chance = f"at least {chance}"
        span, verb = self.between(early, late), "likely" if by_then[-1] >= 0.5 else "if so,"
        text = (
            f"{chance} % chance of {'falling to' if threshold.low else 'exceeding'} {self.with_unit(threshold.value)} "
            f"within {self.horizon}; {verb} first on {self.when(likely)}{f' ({span})' if span else ''}."
        )
        return text[0].upper() + text[1:]

    def _staying(self, exceedance: Exceedance) -> str:
        threshold, is_likely = exceedance.threshold, exceedance.each[-1] >= 0.5
        side = "at or below" if threshold.low else "above"
        text = f"The river is already {side} {self.with_unit(threshold.value)}"
        if is_likely.all():
            return f"{text}, and likely to stay so for the next {self.horizon}."
        back = int(is_likely.argmin())
        text += f", and likely to be {'above' if threshold.low else 'below'} it on {self.steps[back]}."
        again = np.flatnonzero(is_likely[back:])
        return f"{text} It is likely to be {side} it again on {self.steps[back + again[0]]}." if len(again) else text

    def change(self, value: float, beside: float) -> str:
        """With its sign and unit, and no more decimals than the amount `beside` has."""
        value = round(float(value), len(self.amount(beside).partition(".")[2]))
        return f"{'−' if value < 0 else '+'}{self.with_unit(abs(value))}"

    def last_observed(self, time: np.datetime64, value: float, thresholds: Sequence[Threshold]) -> str:
        """The last known value, and the furthest threshold that it is past. `thresholds` run from the mildest on."""
        day, year = self.stamp(time).split(" "), pd.Timestamp(time).year
        if year != pd.Timestamp(self.pairing.issues[-1]).year:
            day.insert(3, str(year))
        beyond = [
            f", which is {'at or below' if each.low else 'above'} {each.name}"
            for each in thresholds
            if (value <= each.value) == each.low
        ]
        return f"{self.with_unit(value)} on {' '.join(day)}{''.join(beyond[-1:])}."

    def peak(self, box: PeakBox, upper: np.ndarray) -> str:
        """Describe a peak. `upper` is the 95 % quantile at each lead.

        The 95 % quantile of the peak cannot be lower than that, although a few traces may suggest so.
        """
        time, height = box.time, box.height
        text = f"About {self.with_unit(height[2])} on {self.when(time[2])}"
        if len(box.hours) == 1 and box.share == 1:
            return f"{text}."
        span, hours = self.between(time[1], time[3]), self.pairing.hours
        highest = np.fmax.reduce(np.r_[np.quantile(box.flows, 0.95), upper[(hours >= time[0]) & (hours <= time[4])]])
        return (
            f"{text}. Of the possible hydrographs, {100 * box.share:.0f} % have this peak. Half of those reach "
            f"{self.amount(height[1])} to "
            f"{self.with_unit(height[3])}{f', {span}' if span else ''}; the 95 % quantile of the peak is "
            f"{self.with_unit(highest)}."
        )

    def track_record(self, hours: float, coverage: float, error: float, cases: float, basis: str) -> str:
        """How good the forecasts at one lead have been."""
        claims = [f"the 90 % range held {100 * coverage:.0f} % of the observations"] * bool(np.isfinite(coverage))
        missed = f"the median was off by {self.with_unit(error)} on average, ordinary days included"
        claims += [missed] * bool(np.isfinite(error))
        counted = f"{cases:.0f}" if np.isfinite(cases) else "earlier"
        return f"In {f'{counted} forecasts {basis}'.strip()}, {self.span(hours)} ahead {', and '.join(claims)}."
