"""This module estimates potential evapotranspiration (PET) by Hamon's method (Benninga 2015, appendix 2)."""

import math

import torch
from jaxtyping import Float, Real
from torch import Tensor


def hamon(
    temperature: Float[Tensor, "*batch time"],
    day_of_year: Real[Tensor, "..."],
    latitude: Real[Tensor, "..."] | float | int,
    step_hours: float | int = 24,
) -> Float[Tensor, "... time"]:
    """Return Hamon's potential evapotranspiration [..., time] in mm per step, from `temperature` [..., time] in degC.

    `day_of_year` and `latitude` (in degrees) broadcast against `temperature`. `step_hours` is the time step. At
    sub-daily steps the mean temperature of the past 24 hours is used, so no value depends on a later step.
    """
    steps = round(24 / step_hours)
    if steps > 1:
        windows = torch.nn.functional.pad(temperature, (steps - 1, 0), value=torch.nan).unfold(-1, steps, 1)
        temperature = windows.nanmean(-1) + temperature * 0
    latitude = torch.as_tensor(latitude, dtype=temperature.dtype, device=temperature.device)
    declination = 0.4093 * torch.sin(2 * math.pi * day_of_year.to(temperature.dtype) / 365 - 1.405)
    sunset = torch.arccos((-torch.tan(torch.deg2rad(latitude)) * torch.tan(declination)).clamp(-1, 1))
    daylight_hours = 24 * sunset / math.pi
    vapour_pressure = 6.108 * torch.exp(17.26939 * temperature / (temperature + 237.3))
    vapour_density = 216.7 * vapour_pressure / (temperature + 273.3)
    return 0.1651 * 1.2 * daylight_hours / 12 * vapour_density * (temperature > 0) * (step_hours / 24)


def from_latitude(day_of_year: Real[Tensor, "..."], latitude: Float[Tensor, "..."]) -> Float[Tensor, "..."]:
    """PET in mm/d where no temperature is known: Hamon's, for the usual temperature of land at that latitude.

    That is 26 degC at the equator and 7 degC at 50 degrees, where the warmest month is 8 degC above the mean. HBV's
    factor on PET absorbs much of the error.
    """
    summer = torch.cos(2 * math.pi * (day_of_year.to(latitude.dtype) - 202) / 365.25)
    return hamon(26 - 0.0075 * latitude.square() + 0.16 * latitude * summer, day_of_year, latitude)
