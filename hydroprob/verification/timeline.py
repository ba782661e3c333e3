"""This module determines which issue times and steps are verified."""

import numpy as np
import pandas as pd

from hydroprob.data import periods
from hydroprob.data.pairing import Pairing, Period
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn


class Timeline:
    """The subject's issue times that reach into the period, and where their steps fall on the record's time axis."""

    def __init__(self, pairing: Pairing, period: Period) -> None:
        assert pairing.record is not None
        self.pairing, self.sides = pairing, pairing.sides
        self.time, self.record_step = pairing.time, pairing.record_step
        self.leads, self.lead_hours = pairing.leads, pairing.hours
        self.step, self.step_hours = pairing.step, pairing.step_hours
        if pairing.steps_averaged == 1 and not self.step_hours and pairing.record_hours > 1:
            warn(f"observations are taken as instantaneous values at their stamps, since {self.sides}")

        issues = pairing.issues
        self.first, self.last = issues[0] + self.leads[0], issues[-1] + self.leads[-1]
        own = stated_period(pairing, "period")
        self.has_period = period is not None or own is not None
        if period is not None:
            chosen = self.time[periods.resolve(list(period), self.time, "period", pairing.record.attrs["source"])]
            self.first, self.last = chosen[0], chosen[-1]
            self.sides += f", of which {label(self.first)} to {label(self.last)} are to be verified"
        elif own is not None:
            self.first, self.last = own
        start, end = max(self.first, self.time[0]), min(self.last, self.time[-1])
        self.issues = issues[(issues + self.leads[-1] >= self.first) & (issues + self.leads[0] <= self.last)]
        if start > end or not len(self.issues):
            raise InputError(f"forecasts and observations do not overlap: {self.sides}; check data.path and period")

        self.verified = np.zeros(len(self.time) + 1, dtype=bool)
        for lead in self.leads:
            self.verified[self.positions(self.issues + lead)] = True
        self.verified[-1] = False
        if not self.verified.any():
            raise InputError(
                f"no forecast step starts when an observed one does: {self.sides}; check both time zones, "
                "or give finer observations in data.path"
            )

    def within(self, valid: np.ndarray) -> np.ndarray:
        return (valid >= self.first) & (valid <= self.last)

    def is_in_period(self, times: np.ndarray) -> np.ndarray:
        """As `within`, for times that may lie past the last lead."""
        return self.within(times) if self.has_period else ~np.isnat(times)

    def positions(self, valid: np.ndarray) -> np.ndarray:
        """As `Pairing.positions`, for the steps within the period."""
        return np.where(self.within(valid), self.pairing.positions(valid), -1)


def stated_period(pairing: Pairing, name: str) -> np.ndarray | None:
    """The first and last time in an attribute of the forecasts such as `1999-10-01/2008-09-30`."""
    text = pairing.forecasts.attrs.get(name)
    if not isinstance(text, str) or text.count("/") != 1:
        return None
    ends = pd.to_datetime(text.split("/"), format="ISO8601", errors="coerce")
    return None if ends.hasnans else ends.values.astype("M8[ns]")
