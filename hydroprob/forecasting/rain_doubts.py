"""This module gives the alternatives for rain that is missing, contradicted by the river, or perhaps in another unit.

Each amount of rain has a prior weight. The chain updates that weight by how well the simulation with that amount
follows the gauge, so a rising river reveals a storm that the rain gauge missed.
"""

import numpy as np

from hydroprob.data.quality.contradicted_rain import OPEN_DAYS
from hydroprob.data.quality.flags import QualityFlag
from hydroprob.data.quality.gaps import run_lengths
from hydroprob.data.quality.weather import TOTAL_DAYS, UNIT_FACTORS
from hydroprob.data.quality.windows import stretches
from hydroprob.forecasting.weather_control import CheckedRecord
from hydroprob.model.doubts import RAIN, RAIN_UNIT, Alternative, Doubt

AMOUNTS = np.array([0.0, 0.04, 0.12, 0.25, 0.45, 0.75])  # Shares of the basin's wettest step.
# The exponent on their frequencies. Gauges fail in storms, so rare amounts get more weight than in the climate.
TEMPERING = 0.6
AROUND_LIKELY = {0.7: 0.4, 1.4: 0.3}  # Factors on the rain nearby or in the last forecast, with their weights.
FLAGGED = 0.008  # The weight of a reported value that was flagged as implausible for the basin.
# Where the river contradicts the record, each day may have had these shares of the basin's wettest day,
MISSED_AMOUNTS = np.array([0.1, 0.25, 0.45, 0.7, 1.1, 1.8])
FALSE_SHARES = np.array([0.0, 0.05, 0.1, 0.2, 0.35, 0.6])  # or these shares of what was reported.
AS_REPORTED = 0.85  # The prior weight of the reported rain.
AS_REPORTED_AGAINST_OTHERS = 0.4  # The same where the rain nearby or in the last forecast was over twice or under half.
OTHER_UNIT = 0.7  # The weight of the other unit. Real droughts do fall below a short climate, though seldom so far.


def of_missing_rain(checked: CheckedRecord) -> list[Doubt]:
    """Return the `Doubt`s for the issue times within `OPEN_DAYS` of a step whose precipitation was filled in."""
    if "precipitation" not in checked.filled:
        return []
    series, doubts = checked.series, []
    for row in np.flatnonzero(checked.filled["precipitation"].any(1)).tolist():
        unknown, likely = checked.filled["precipitation"][row], checked.likely_rain(row)
        amounts, weights = _climatological_amounts(checked, row)
        first_open = _first_open(unknown, series.steps(OPEN_DAYS))
        for since in np.unique(first_open[first_open >= 0]).tolist():
            ((first, stop),) = stretches(first_open == since)
            steps = slice(since, stop)
            # Over several steps the total grows as that of independent steps would, not in proportion.
            count = np.cumsum(unknown[steps])
            share = np.sqrt(count) - np.sqrt(np.maximum(count - 1, 0))
            given = checked.given["precipitation"].values[row, steps]
            rain = np.where(
                unknown[steps], np.vstack([amounts[:, None] * share, _around(likely[steps]), given]), np.nan
            )
            of_likely = np.array(list(AROUND_LIKELY.values())) * ~np.isnan(likely[since])
            prior = np.r_[weights * (1 - of_likely.sum()), of_likely, FLAGGED * ~np.isnan(given[0])]
            doubts.append(_doubt(checked, row, since, first, stop, rain, prior))
    return doubts


def of_contradicted_rain(checked: CheckedRecord, flag: QualityFlag, first: int, stop: int) -> Doubt:
    """Return the `Doubt`, at the issue steps from `first` to `stop`, about rain that the river contradicts."""
    row, steps, series = flag.basin, slice(flag.first, flag.stop), checked.series
    reported = checked.given["precipitation"].values[row, steps]
    # The basins nearby may share the fault, so of their rain and the last forecast, the one further off is taken.
    further_off = np.fmax if flag.kind == "missed storm" else np.fmin
    likely = further_off(checked.nearby_rain(row), checked.forecast_rain[row])[steps]
    if flag.kind == "missed storm":
        per_day = series.steps(1)
        climate = np.nan_to_num(checked.rain_climate.by_step[row])
        wettest_day = np.convolve(climate, np.ones(per_day), "valid").max()
        amounts = np.maximum(reported, wettest_day * MISSED_AMOUNTS[:, None])
    else:
        amounts = reported * FALSE_SHARES[:, None]
    of_likely = np.array(list(AROUND_LIKELY.values())) * ~np.isnan(likely).all()
    others = np.r_[np.full(len(amounts), (1 - of_likely.sum()) / len(amounts)), of_likely]
    as_reported = (
        AS_REPORTED_AGAINST_OTHERS
        if _differs_widely(np.nansum(likely), reported.sum()) and of_likely.any()
        else AS_REPORTED
    )
    prior = np.r_[(1 - as_reported) * others, as_reported]
    return _doubt(checked, row, flag.first, first, stop, np.vstack([amounts, _around(likely), reported]), prior)


def of_rain_unit(checked: CheckedRecord, flag: QualityFlag) -> Doubt:
    """Return a `Doubt`: the rain is right, or has been in another unit since `min(TOTAL_DAYS)` before the flag."""
    alternatives = [Alternative(1 - OTHER_UNIT), Alternative(OTHER_UNIT, factor=UNIT_FACTORS[flag.kind])]
    since = max(0, flag.first - checked.series.steps(min(TOTAL_DAYS)))
    return Doubt(checked.series.ids[flag.basin], RAIN_UNIT, since, flag.first, flag.stop, alternatives)


def _differs_widely(one: float, other: float) -> bool:
    return bool(max(one, other) > 2 * min(one, other))


def _around(likely: np.ndarray) -> np.ndarray:
    return np.array(list(AROUND_LIKELY))[:, None] * likely


def _doubt(
    checked: CheckedRecord, row: int, since: int, first: int, stop: int, rain: np.ndarray, prior: np.ndarray
) -> Doubt:
    """Build a `Doubt` from `rain[alternative, time]`, in mm/d from the step `since` on. NaN keeps the model's rain."""
    series = checked.series
    standing = checked.model_rain[row, since : since + rain.shape[1]]
    values = np.where(np.isnan(rain), standing, rain * series.step_hours / 24)
    alternatives = [Alternative(float(weight), each) for weight, each in zip(prior / prior.sum(), values, strict=True)]
    return Doubt(series.ids[row], RAIN, since, first, stop, alternatives)


def _climatological_amounts(checked: CheckedRecord, row: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the amounts in mm/d that an unknown step may have had, and their weights."""
    assert checked.norms is not None
    amounts = checked.norms.wettest[row] * AMOUNTS
    climate = checked.rain_climate.by_step[row] * (24 / checked.series.step_hours)
    exceeding = (climate > ((amounts[1:] + amounts[:-1]) / 2)[:, None]).mean(-1)
    weights = (1e-4 - np.diff(exceeding, prepend=1, append=0)) ** TEMPERING
    return amounts, weights / weights.sum()


def _first_open(unknown: np.ndarray, open_steps: int) -> np.ndarray:
    """Return for each issue step the first step of the earliest gap within the last `open_steps`, or -1."""
    step = np.arange(len(unknown))
    coming = np.minimum.accumulate(np.where(unknown, step, len(step))[::-1])[::-1]
    earliest = coming[np.maximum(step + 1 - open_steps, 0)]
    into_gap = run_lengths(unknown)[np.minimum(earliest, len(step) - 1)]
    return np.where(earliest <= step, earliest + 1 - into_gap, -1)
