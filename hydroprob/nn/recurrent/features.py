"""The recurrent layers read these features of each day up to the issue time, and of each lead after it.

Flows are in multiples of the basin's mean, and forecasts are made for their square roots.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.nn.cases import named
from hydroprob.nn.series import last_known, trailing_mean
from hydroprob.wavelets import ATrous

GAUGE_MEMORY = 64  # days for which the last observation counts
SLOW_DAYS = 126  # the span of the error's slow statistics
REACH = 128  # how many earlier days a day's features read
WAVELET_SCALES = 5
SATURATION = 3.0  # the size at which the features of wetness saturate
LONGEST_LEAD = 30  # later leads are treated as this one
DAILY, AT_LEAD, RISING, WETNESS, DIRECT = 34, 13, 10, 15, 5  # how many columns


class Start(NamedTuple):
    """The values from which a forecast starts, each [basin, day]."""

    flow: Tensor  # the root of the observation; where there is none, of the simulation plus a fading last error
    flow_change: Tensor
    error: Tensor
    smooth_error: Tensor
    simulated: Tensor  # its root
    soil_moisture: Tensor
    slow_flow: Tensor
    temperature: Tensor


def _change(series: Tensor) -> Tensor:
    return series.diff(prepend=series[..., :1])


def _log(flow: Tensor) -> Tensor:
    return (flow + 0.01).log()


def _rain(drivers: Tensor, climate: Tensor) -> tuple[Tensor, Tensor]:
    """In mm/d, and in multiples of the mean flow."""
    shape = (-1, *[1] * (drivers.ndim - 2))
    rain = (named(drivers, "precipitation")[..., 0].square() - 1e-3).relu() * climate[:, 0].exp().view(shape)
    return rain, rain / climate[:, -1].exp().view(shape)


def daily(
    drivers: Float[Tensor, "basin day driver"],
    simulated: Float[Tensor, "basin day"],
    observed: Float[Tensor, "basin day"],
    climate: Float[Tensor, "basin descriptor"],
    wavelet: ATrous,
) -> tuple[Float[Tensor, "basin day feature"], Start]:
    """Return the features of each day, and the start of a forecast from it. No value depends on a later day."""
    root = last_known(simulated, GAUGE_MEMORY)[0].nan_to_num().relu().sqrt()
    error, age = last_known(observed.relu().sqrt() - simulated.relu().sqrt(), GAUGE_MEMORY)
    error, known = error.nan_to_num(), (age == 0).to(root.dtype)
    flow = (root + error * 0.95**age).relu()
    bands, seen = wavelet(error), trailing_mean(known, SLOW_DAYS)
    slow = [
        trailing_mean(each * known, SLOW_DAYS) / (seen + 0.05) for each in (error, error.abs(), _change(error).abs())
    ]
    rain, relative_rain = _rain(drivers, climate)
    temperature, pet, soil_moisture, slow_flow, runoff, melt, water_input = named(
        drivers, "temperature", "pet", "soil_moisture", "slow_flow", "runoff", "melt", "water_input"
    ).unbind(-1)
    log_simulated, log_flow = _log(root.square()), _log(flow.square())
    weather = [
        (rain / 20).asinh() * 2, rain.sqrt().div(3).asinh(), relative_rain.div(4).log1p(), temperature - 0.8,
        (5 * temperature).tanh(), pet / 2 - 1,
    ]  # fmt: skip
    model = [
        2 * root.log1p() - 1.2, log_simulated / 2, (10 * _change(log_simulated)).asinh() / 2, 3 * soil_moisture - 2,
        2 * slow_flow.log1p() - 1, 2 * (runoff - root).asinh(), melt / 2, water_input.log1p() - 0.6,
        *(2 * named(drivers, "snow_cover", "deep_snow")).unbind(-1),
    ]  # fmt: skip
    gauge = [
        known - 0.5, age.log1p() / 3, 2 * flow.log1p() - 1.2, log_flow / 2, (10 * _change(log_flow)).asinh() / 2,
        (100 * _change(flow)).asinh() / 3, (5 * error).asinh(), (log_flow - log_simulated).asinh(),
        known * (flow < 0.03), seen - 0.5, 5 * slow[0], (slow[1] + 0.01).log() + 2, (slow[2] + 0.003).log() + 3,
        *(15 * bands[..., :-1]).asinh().unbind(-1),
    ]  # fmt: skip
    start = Start(flow, _change(flow), flow - root, bands[..., -1], root, soil_moisture, slow_flow, temperature)
    return torch.stack([*weather, *model, *gauge], dim=-1), start


def at_lead(
    drivers: Float[Tensor, "basin issue lead driver"],
    start: Start,
    is_forecast: Float[Tensor, "basin #issue #lead"],
    day: Int[Tensor, " lead"],
) -> Float[Tensor, "basin issue lead feature"]:
    """Return the features of the leads that do not depend on rain. `is_forecast` is 1 where the weather is uncertain.

    `day` counts the whole days before each lead, and the first leads are those days.
    """
    temperature, pet = named(drivers, "temperature", "pet").unbind(-1)
    lead, uncertainty = (day + 1).clamp(max=LONGEST_LEAD).to(drivers.dtype), is_forecast
    before = torch.cat([start.temperature[..., None], temperature], dim=-1)[..., day]

    def mean_of_week(values: Tensor) -> Tensor:
        totals = torch.nn.functional.pad(values, (1, 0)).cumsum(-1)
        return (totals[..., day] - totals[..., (day - 6).clamp(min=0)] + values) / (day + 1).clamp(max=7)

    features = [
        2 / lead - 1, lead.log() - 1, 2 * (-lead / 4).exp(), uncertainty, uncertainty * lead.log(), pet / 2 - 1,
        temperature - 0.8, (4 * temperature).tanh(), before - 0.8, (4 * before).tanh(),
        mean_of_week(temperature) - 0.8, mean_of_week((4 * temperature).tanh()),
        2 * (temperature - start.temperature[..., None]),
    ]  # fmt: skip
    return torch.stack(torch.broadcast_tensors(*features), dim=-1)


def rising(
    drivers: Float[Tensor, "basin issue lead driver"],
    raw: Float[Tensor, "basin issue lead"],
    start: Start,
    climate: Float[Tensor, "basin descriptor"],
) -> Float[Tensor, "basin issue lead feature"]:
    """Return the features that can only rise with the leads' rain. The first is HBV's rise since the issue time."""
    rain, relative_rain = _rain(drivers, climate)
    soil_moisture, slow_flow, runoff = named(drivers, "soil_moisture", "slow_flow", "runoff").unbind(-1)
    simulated, rise = start.simulated[..., None], raw.relu().sqrt() - start.simulated[..., None]
    features = [
        rise, (20 * rise).asinh() / 2, _log(raw.relu()) - _log(simulated.square()), 2 * (runoff - simulated).asinh(),
        8 * (soil_moisture - start.soil_moisture[..., None]), (10 * (slow_flow - start.slow_flow[..., None])).asinh(),
        (rain / 30).asinh() * 3, (rain + 0.25).sqrt() / 2 - 0.25, (rain / 2).log1p(), relative_rain.div(4).log1p(),
    ]  # fmt: skip
    return torch.stack(features, dim=-1)


def wetness(
    drivers: Float[Tensor, "basin issue lead driver"],
    raw: Float[Tensor, "basin issue lead"],
    rising_features: Float[Tensor, "basin issue lead rising"],
) -> Float[Tensor, "basin issue lead feature"]:
    """All that depends on the leads' rain. It saturates, so an extreme storm looks like the largest known."""
    melt, snow_cover, water_input, runoff = named(drivers, "melt", "snow_cover", "water_input", "runoff").unbind(-1)
    root = raw.relu().sqrt()
    others = [melt / 2, 2 * snow_cover, water_input.log1p() - 0.6, 2 * root.log1p() - 1.2, 2 * (runoff - root).asinh()]
    return SATURATION * (torch.cat([rising_features, torch.stack(others, dim=-1)], dim=-1) / SATURATION).tanh()


def direct(start: Start) -> Float[Tensor, "basin issue input"]:
    """The inputs in which the median is linear."""
    return torch.stack([start.flow, start.flow_change, 2 * start.error, 2 * start.smooth_error, start.simulated], -1)
