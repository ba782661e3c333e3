"""This module selects the forecasts to tune on and the forecasts to report on."""

from collections.abc import Sequence

import numpy as np

from hydroprob.data import periods
from hydroprob.data.pairing import Pairing, Period
from hydroprob.errors import InputError


def within(pairing: Pairing, period: Period, key: str, *, needed: bool = True) -> np.ndarray:
    """Which forecast steps [issue, lead] lie in a period of valid times."""
    valid = pairing.valid
    if period is None:
        return np.ones(valid.shape, bool)
    if isinstance(period, str) or not isinstance(period, Sequence) or len(period) != 2:
        raise InputError(f"{key}={period} must be a first and a last date, as in {key}=2013-10-01,2017-09-30")
    first = valid.min() if period[0] is None else periods.span(period[0], key)[0].to_datetime64()
    last = valid.max() if period[1] is None else periods.span(period[1], key)[1].to_datetime64()
    inside = (valid >= first) & (valid <= last)
    if needed and not inside.any():
        span = f"{periods.label(valid.min())} to {periods.label(valid.max())}"
        raise InputError(f"{pairing.source}: no forecast falls in {key}; choose dates within {span}")
    return inside


def tuning_and_test(pairing: Pairing, tune: Period, test: Period) -> tuple[np.ndarray, np.ndarray]:
    """The steps [issue, lead] to tune on, and the issue times to report on, which share no day with them."""
    valid, chosen = pairing.valid, np.asarray(within(pairing, test, "periods.test").any(1))
    if tune is None:
        return np.zeros(valid.shape, bool), chosen
    if not pairing.gauged:
        raise InputError(f"periods.tune needs the observed {pairing.target.noun}; give data.path=...")
    tuning = within(pairing, tune, "periods.tune")
    apart = (valid[:, -1] < valid[tuning].min()) | (pairing.issues >= valid[tuning].max())
    if not (chosen & apart).any():
        raise InputError(f"{pairing.source}: periods.tune leaves no other forecast to report on; end it earlier")
    return tuning, chosen & apart
