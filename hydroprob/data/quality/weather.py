"""This module checks the weather against the basin's climate."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data.quality.flags import QualityFlag
from hydroprob.data.quality.windows import delayed, robust_highest, stretches, trailing_max, trailing_sum

OVER_RECORD = 2.5  # Precipitation and PET may exceed the basin's record by this factor.
DAILY_RAIN, DAILY_PET = 200.0, 15.0  # So many mm in a day are never flagged.
LEAP = 3.0  # Where the flow rises so far above the day before's,
BORNE_OUT = 2.0  # this multiple of the limit on precipitation is accepted.
DEVIATIONS, DEGREES = 6.0, 15.0  # Temperature may lie so far from its month's mean, whichever is more.
# The unit of precipitation is flagged if its total over one of these spans of days lies below the lowest such total
# of the climate, or above the highest, by the factor `BEYOND_CLIMATE`.
TOTAL_DAYS, BEYOND_CLIMATE = (60, 300), 4.0
BELOW_MEAN = 14.0  # A low total must also lie this far below the mean, as a short climate has seen no drought.
FEWEST_WET_SHARE = 0.15  # With a smaller share of wet days it is a drought, whatever the unit.
UNIT_FACTORS = {"too small": 25.4, "too large": 0.1}  # From inches, and from tenths of a millimetre.


@dataclass(frozen=True)
class WeatherNorms:
    """Holds the extremes and the usual temperature of each basin."""

    wettest: np.ndarray  # [basin], mm/d in one step
    highest_pet: np.ndarray
    temperature: np.ndarray  # [basin, month]
    temperature_deviation: np.ndarray

    @classmethod
    def of(cls, weather: np.ndarray, time: np.ndarray, step_hours: float) -> Self:
        """Estimate the norms robustly from `weather[basin, time, (P, T, PET)]`, in mm/d and degC."""
        in_month = (pd.DatetimeIndex(time).month.to_numpy()[:, None] == np.arange(1, 13)).astype(np.float32)
        known, temperature = ~np.isnan(weather[..., 1]), np.nan_to_num(weather[..., 1])
        count = known @ in_month
        count = np.where(count * step_hours >= 240, count, np.nan)
        mean = temperature @ in_month / count
        deviation = np.sqrt(np.maximum(temperature**2 @ in_month / count - mean**2, 0))
        return cls(
            robust_highest(weather[..., 0], step_hours), robust_highest(weather[..., 2], step_hours), mean, deviation
        )

    def most_rain(self, step_hours: float) -> np.ndarray:
        """Return the rain [basin, 1], in mm/d over one step, above which it is flagged unless the river confirms it."""
        anywhere = DAILY_RAIN * (24 / step_hours) ** 0.62  # The world's records grow so with their duration.
        return np.fmax(OVER_RECORD * self.wettest, anywhere)[:, None]


def flag_weather(record: xr.Dataset, norms: WeatherNorms, trusted: np.ndarray) -> list[QualityFlag]:
    """Return flags on weather that is implausible for the basin, except where `trusted[basin, time]` is true."""
    per_day, absurd = 24 / record.attrs["step_hours"], {}
    if "precipitation" in record:
        rain, most = record["precipitation"].values, norms.most_rain(record.attrs["step_hours"])
        too_wet = rain > most
        for basin in np.flatnonzero(too_wet.any(1)) if "discharge" in record else ():
            flow = record["discharge"].values[basin]
            leaps = flow > LEAP * delayed(-trailing_max(-flow, round(per_day)), 1)
            too_wet[basin] &= ~leaps | (rain[basin] > BORNE_OUT * most[basin])
        absurd["precipitation", "high"] = too_wet
    if "pet" in record:
        most = np.fmax(OVER_RECORD * norms.highest_pet, DAILY_PET * min(per_day, 4))[:, None]
        absurd["pet", "high"] = record["pet"].values > most
    if "temperature" in record:
        month = record["time"].dt.month.values - 1
        anomaly = record["temperature"].values - norms.temperature[:, month]
        allowed = np.maximum(DEVIATIONS * norms.temperature_deviation, DEGREES)[:, month]
        absurd["temperature", "high"] = anomaly > allowed
        absurd["temperature", "low"] = anomaly < -allowed
    return [
        QualityFlag(basin, name, kind, first, stop)
        for (name, kind), is_absurd in absurd.items()
        for basin in np.flatnonzero(is_absurd.any(1)).tolist()
        for first, stop in stretches(is_absurd[basin] & ~trusted[basin])
    ]


def flag_rain_unit(rain: np.ndarray, climate: np.ndarray, step_hours: float, trusted: np.ndarray) -> list[QualityFlag]:
    """Return flags on the steps up to which `rain[basin, time]` seems to be in another unit than `climate`."""
    per_day, flags = round(24 / step_hours), []
    for basin, (given, usual) in enumerate(zip(rain, climate, strict=True)):
        is_known, usual = ~np.isnan(given), usual[~np.isnan(usual)]
        is_wet_day = trailing_sum(np.nan_to_num(given), per_day) > 1e-4
        beyond = dict.fromkeys(UNIT_FACTORS, np.zeros(len(given), bool))
        for steps in (days * per_day for days in TOTAL_DAYS if days * per_day < len(usual)):
            usual_totals = trailing_sum(usual, steps)[steps - 1 :]
            known = trailing_sum(is_known, steps)
            total = np.where(known > 0.9 * steps, trailing_sum(np.nan_to_num(given), steps), np.nan)
            is_no_drought = trailing_sum(is_wet_day, steps) > FEWEST_WET_SHARE * steps
            least = min(usual_totals.min() / BEYOND_CLIMATE, usual_totals.mean() / BELOW_MEAN)
            beyond["too small"] = beyond["too small"] | (is_no_drought & (total < least))
            beyond["too large"] = beyond["too large"] | (total > usual_totals.max() * BEYOND_CLIMATE)
        for kind, is_beyond in beyond.items():
            flags += [
                QualityFlag(basin, "precipitation", kind, *each) for each in stretches(is_beyond & ~trusted[basin])
            ]
    return flags
