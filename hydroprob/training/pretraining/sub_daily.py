"""This module makes synthetic sub-daily records from daily ones."""

import math

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import conv1d, interpolate, pad

from hydroprob.hbv import HBV
from hydroprob.postprocess.pretrained.faults import Faults

TRICKLE = 0.02  # the share of the mean flow that is added before a logarithm is taken
LARGEST_LOG_RATIO = 1.2  # A larger ratio comes of a mistimed flood, and must not multiply a synthetic one.


def stretched(series: Float[Tensor, "window day"], steps_per_day: int, is_smooth: bool = True) -> Tensor:
    """[window, step]: cubic or linear interpolation between the middles of the days."""
    mode = "bicubic" if is_smooth else "bilinear"
    return interpolate(series[:, None, None], scale_factor=(1, steps_per_day), mode=mode)[:, 0, 0]


def stretched_flow(flow: Float[Tensor, "window day"], steps_per_day: int) -> Float[Tensor, "window step"]:
    """The flow of a slow river at shorter steps."""
    return (stretched((flow + TRICKLE).log(), steps_per_day).exp() - TRICKLE).relu()


def as_gauged(flow: Float[Tensor, "window step"], faults: Faults) -> Float[Tensor, "window step"]:
    """Add a gauge's noise and rounding to the flow, each from zero to a few per cent."""
    noise = 0.02 * faults.uniform(len(flow), 1) ** 3 * faults.normal(*flow.shape)
    resolution = 0.03 * faults.uniform(len(flow), 1) ** 3 + 1e-5
    return ((((flow + TRICKLE).log() + noise) / resolution).round().mul(resolution).exp() - TRICKLE).relu() * (flow > 0)


def wandering(faults: Faults, windows: int, steps: int, span: int) -> Float[Tensor, "window step"]:
    """Noise of about unit size that changes over `span` steps."""
    return stretched(faults.normal(windows, steps // span + 1), span, is_smooth=False)[:, :steps] * 1.2


def storm_patterns(faults: Faults, windows: int, days: int, steps_per_day: int) -> Float[Tensor, "window step"]:
    """The logarithm of the rain's relative intensity. It varies within hours, and on some windows in showers."""
    steps, hour = days * steps_per_day, steps_per_day / 24
    fronts = faults.between(1, 3, windows, 1) * wandering(faults, windows, steps, max(1, round(6 * hour)))
    return fronts + faults.between(0.2, 1.5, windows, 1) * wandering(faults, windows, steps, max(1, round(hour)))


def disaggregated(
    weather: Float[Tensor, "*window day 3"], pattern: Float[Tensor, "*window step"], warming: Tensor
) -> Float[Tensor, "*window step 3"]:
    """HBV's forcing at the steps of `pattern`. The temperature swings by `warming` degC about the day's mean."""
    shares = pattern.unflatten(-1, (weather.shape[-2], -1)).softmax(-1)
    per_day = shares.shape[-1]
    swing = warming * -torch.cos(2 * math.pi * ((torch.arange(per_day, device=shares.device) + 0.5) / per_day - 0.1))
    rain, temperature, pet = weather[..., None].unbind(-2)
    columns = torch.broadcast_tensors(rain * shares, temperature + swing, pet / per_day)
    return torch.stack(columns, dim=-1).flatten(-3, -2)


def with_short_routing(parameters: Float[Tensor, "window zone parameter"], step_hours: float, faults: Faults) -> Tensor:
    """Draw the sub-daily part of the routing time at random, because daily flows cannot determine it."""
    within_day = 12 ** -faults.uniform(len(parameters), 1)
    base = (parameters[..., -1] - 1) * faults.between(0.2, 1, len(parameters), 1) + within_day
    return torch.cat([parameters[..., :-1], base.clamp(min=step_hours / 24)[..., None]], dim=-1)


def perturbed_flow(
    model: HBV,
    weather: Float[Tensor, "window step 3"],
    parameters: Float[Tensor, "window zone parameter"],
    state: Tensor,
    faults: Faults,
) -> Float[Tensor, "window step"]:
    """In mm per step: the flow of a river that differs from this HBV in its parameters, its timing and its rain."""
    windows, steps, _ = weather.shape
    per_day = round(24 / model.step_hours)
    change = faults.between(0.03, 0.35, windows, 1, 1) * faults.normal(*parameters.shape)
    change[..., -1] = 0.35 * faults.normal(windows, 1)
    # The factors on the water balance stay, since the daily record's own errors bring the bias.
    is_kept = change.new_tensor([name.endswith("_factor") for name in model.names], dtype=torch.bool)
    changed = parameters * change.masked_fill(is_kept, 0).exp()
    changed[..., -1].clamp_(model.step_hours / 24, float(model.bounds[-1, 1]))

    rain, noise = weather[..., 0], faults.between(0.05, 1, windows, 1)
    actual = rain ** faults.between(1, 1.25, windows, 1)  # Intense rain runs off more readily.
    actual = actual * (noise * wandering(faults, windows, steps, max(1, per_day // 6))).exp()
    actual = actual * (rain.sum(1, keepdim=True) / actual.sum(1, keepdim=True).clamp(min=1e-6))
    warmer = faults.uniform(windows, 1) * wandering(faults, windows, steps, max(1, per_day // 3))
    forcing = torch.stack([actual, weather[..., 1] + warmer, weather[..., 2]], dim=-1)
    flow = model.mean_flow(forcing[:, None], changed, state)
    return mistimed(with_quick_runoff(flow, actual, per_day, faults), per_day, faults)


def with_quick_runoff(
    flow: Float[Tensor, "window step"], rain: Float[Tensor, "window step"], steps_per_day: int, faults: Faults
) -> Float[Tensor, "window step"]:
    """Add peaks that rise and fall within hours, for which HBV's stores are too slow.

    They follow some storms and not others, and are larger when the river is high. Some come with no rain on record.
    """
    windows, steps = flow.shape
    hours = torch.arange(1, 2 * steps_per_day + 1, device=flow.device) * (24 / steps_per_day)
    time_to_peak = 1.5 * 8 ** faults.uniform(windows, 1)
    shape = faults.between(1, 4, windows, 1)
    unit_hydrograph = (shape * (hours.log() - hours / time_to_peak)).softmax(-1)

    span = max(1, steps_per_day // 6)
    unrecorded = (wandering(faults, windows, steps, span) - faults.between(1.2, 3, windows, 1)).relu()
    storms = rain / rain.mean(1, keepdim=True).clamp(min=1e-3) + 8 * unrecorded
    storms = storms * wandering(faults, windows, steps, steps_per_day).exp()
    routed = conv1d(pad(storms, (len(hours) - 1, 0))[None], unit_hydrograph.flip(1)[:, None], groups=windows)[0]
    size = 0.12 * faults.uniform(windows, 1) ** 2.5
    factor = 1 + 2 * (size * routed / 2).log1p()
    return flow * factor / factor.mean(1, keepdim=True)


def mistimed(flow: Float[Tensor, "window step"], steps_per_day: int, faults: Faults) -> Float[Tensor, "window step"]:
    """Shift each flood by up to some hours, as when the rain gauge is far from the storm."""
    windows, steps = flow.shape
    lateness = faults.normal(windows, 1) / 2 + wandering(faults, windows, steps, steps_per_day)
    hours = 4 * faults.uniform(windows, 1).square() * lateness
    position = (torch.arange(steps, device=flow.device) + hours * (steps_per_day / 24)).clamp(0, steps - 1.01)
    before = position.long()
    return torch.lerp(flow.gather(1, before), flow.gather(1, before + 1), position - before)


def with_real_errors(
    flow: Float[Tensor, "window step"],
    observed: Float[Tensor, "window day"],
    simulated: Float[Tensor, "window day"],
    faults: Faults,
) -> Float[Tensor, "window step"]:
    """The synthetic `flow`, departing from HBV day by day much as the real river did."""
    log_ratio = ((observed + TRICKLE) / (simulated + TRICKLE)).log().clamp(-2, LARGEST_LOG_RATIO)
    log_ratio = log_ratio * faults.between(0.75, 1.05, len(flow), 1)
    factor = stretched(log_ratio, flow.shape[1] // observed.shape[1], faults.choice((True, False))).exp()
    return ((flow + TRICKLE) * factor - TRICKLE).relu()
