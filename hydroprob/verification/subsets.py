"""This module selects cases by season, by observed or forecast flow, and by the process behind the flow."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from hydroprob.advice.thresholds import Threshold
from hydroprob.data.steps import DAY
from hydroprob.verification.options import VerificationOptions
from hydroprob.verification.predictions import CaseScores
from hydroprob.verification.timeline import Timeline

ALL = ("all",)
SEASONS = tuple(f"season:{months}" for months in ("DJF", "MAM", "JJA", "SON"))
HALF_YEARS = ("half_year:winter", "half_year:summer")  # October to March, and April to September
FLOODS = ("forecast:flood", "observed:flood")  # above the lowest flood threshold
CLASSES = tuple(f"{side}:{flow}" for side in ("observed", "forecast") for flow in ("low", "medium", "high"))
OVERVIEW = ("all", "observed:low", "observed:high", "forecast:low", "forecast:high")

SNOWPACK_MM = 1.0  # less is no snowpack: a model's store never quite empties
SHORT_RAIN_MM = 10.0
MELT_MM_PER_DEGREE_DAY = 3.0


def degree_day_snowpack(precipitation: np.ndarray, temperature: np.ndarray, step_days: float) -> np.ndarray:
    """The snow store in mm, from rates in mm/d: all falls as snow below 0 degrees C, and melts above."""
    change = np.where(temperature < 0, precipitation, -MELT_MM_PER_DEGREE_DAY * temperature) * step_days
    balance = np.nancumsum(change, dtype=float)
    return np.where(np.isnan(change), np.nan, balance - np.minimum.accumulate(np.minimum(balance, 0)))


class Subsets:
    """One basin's subsets. `weather` is its precipitation in mm/d and its snowpack in mm, on the record's axis."""

    def __init__(
        self,
        timeline: Timeline,
        sample: np.ndarray,
        options: VerificationOptions,
        weather: tuple[np.ndarray, np.ndarray] | None,
        thresholds: Sequence[Threshold],
        device: torch.device,
    ) -> None:
        self.low, self.high = np.quantile(sample, options.flow_classes).tolist()
        self.limits = {level: float(np.quantile(sample, level)) for level in options.exceeding}
        self.flood = next((each.value for each in thresholds if not each.low), None)
        self.month = torch.from_numpy(np.append(timeline.time.astype("M8[M]").astype(int) % 12 + 1, 0)).to(device)
        self.day_before: Tensor | None = None
        if weather is not None:
            steps = max(1, round(DAY / timeline.record_step))
            rain, snow = (np.append(np.full(steps, np.nan), series) for series in weather)
            rain = np.lib.stride_tricks.sliding_window_view(rain, steps).mean(-1)
            self.day_before = torch.from_numpy(np.stack([rain, snow[: len(rain)]], -1)).to(device)

    def masks(self, positions: Tensor, observed: Tensor, forecast: CaseScores) -> dict[str, Tensor]:
        """Which of the cases [issue, lead] belong to each subset. `forecast` is the subject's."""
        month = self.month[positions]
        season, summer = month % 12 // 3, (month >= 4) & (month <= 9)
        masks = {"all": torch.ones_like(season, dtype=torch.bool)}
        masks |= {name: season == number for number, name in enumerate(SEASONS)}
        masks |= dict(zip(HALF_YEARS, (~summer, summer), strict=True))
        if self.flood is not None:
            median = forecast.quantiles[..., 2]
            masks |= dict(zip(FLOODS, (median > self.flood, observed > self.flood), strict=True))
        for side, flow in (("observed", observed), ("forecast", forecast.mean)):
            masks[f"{side}:low"] = flow <= self.low
            masks[f"{side}:medium"] = (flow > self.low) & (flow <= self.high)
            masks[f"{side}:high"] = flow > self.high
            masks |= {f"{side}:above_q{level}": flow > limit for level, limit in self.limits.items()}
        if self.day_before is not None:  # Benninga's Tables 14 and 15
            rain, snowpack = self.day_before[positions].unbind(-1)
            snow, bare = snowpack >= SNOWPACK_MM, snowpack < SNOWPACK_MM
            high, low = masks["observed:high"], masks["observed:low"]
            masks["process:snowmelt_flood"] = high & snow
            masks["process:short_rain_flood"] = high & bare & (rain > SHORT_RAIN_MM)
            masks["process:long_rain_flood"] = high & bare & (rain <= SHORT_RAIN_MM)
            masks["process:snow_accumulation"] = low & snow
            masks["process:rain_deficit"] = low & bare
        return masks
