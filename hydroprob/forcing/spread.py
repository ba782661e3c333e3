"""This module measures how much of its uncertainty a weather forecast shows in the spread of its members."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

# An ensemble shows its uncertainty in full if its rain varies by this share of the mean on day 1, growing with the
# root of the lead up to the second share. ECMWF's ensemble for Frankfurt does so in about 99 % of its wet forecasts.
FIRST_DAY_SPREAD, LARGEST_SPREAD = 0.1, 0.3
DRIZZLE = 0.1  # mm/d. With less rain than this, the spread of the temperature decides,
TEMPERATURE_SPREAD = 0.1  # and this many degC is a real spread.


def missing_spread(
    rain: Float[Tensor, "basin issue lead member"],
    temperature: Float[Tensor, "basin issue lead member"],
    from_file: Bool[Tensor, "basin issue lead"] | None,
    steps_per_day: int = 1,
) -> Float[Tensor, "basin issue lead"]:
    """Return the missing share of the spread: 0 for a realistic ensemble, 1 for a single run or identical members.

    Each lead's value depends on the forecast up to that lead. `rain` is in mm/d, and NaN for a missing member. Where
    `from_file` is false, the weather is climatology. Its spread says nothing about the forecast's, and is ignored.
    """
    count = rain.isfinite().sum(-1).clamp(min=1)

    def deviation(values: Tensor) -> Tensor:
        anomaly = values - values.where(rain.isfinite(), -torch.inf).amax(-1, keepdim=True)  # Exactly 0 if all agree.
        anomaly = anomaly.where(rain.isfinite(), torch.nan)
        return ((anomaly - anomaly.nanmean(-1, keepdim=True)).square().nansum(-1) / count).sqrt()

    counts = torch.ones_like(count) if from_file is None else from_file
    day = torch.arange(rain.shape[2], device=rain.device) // steps_per_day + 1
    expected = (FIRST_DAY_SPREAD * day.sqrt()).clamp(max=LARGEST_SPREAD)
    of_rain = (deviation(rain) * counts).cumsum(2) / expected
    of_temperature = ((deviation(temperature) / TEMPERATURE_SPREAD).clamp(max=1) * counts).cumsum(2)
    total = ((rain.nansum(-1) / count + DRIZZLE) * counts).cumsum(2)
    shown = (of_rain + DRIZZLE * of_temperature) / total
    return (1 - shown.nan_to_num(1)).clamp(min=0)
