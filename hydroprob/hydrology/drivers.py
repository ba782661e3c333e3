"""This module extracts the flow, the weather and the stores of an HBV run for a post-processor."""

import torch
from torch import Tensor

from hydroprob.data.basin_stats import BasinStats
from hydroprob.hbv import HBV, Simulation
from hydroprob.postprocess.base import DRIVERS, named


def read_run(
    model: HBV, stats: BasinStats, weather: Tensor, simulation: Simulation, before: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Flow in multiples of the mean, the `DRIVERS`, and the snowpack in mm, each [basin, ..., member, time, ...].

    The simulation's batch is [basin, ..., member * zone], and it started from the state `before`. `weather` is
    [basin, ..., 1, time, 3], and `weights` are the zones' shares.
    """
    basins, members, zones, _ = stats.parameters.shape
    shape = (basins, *[1] * (simulation.flow.ndim - 3))
    coefficients = model.coefficients(stats.parameters.view(*shape, members * zones, 1, -1))
    per_day = 24 / model.step_hours
    scale = stats.scale.view(*shape, 1, 1) / per_day

    def mean(values: Tensor) -> Tensor:
        return (values.unflatten(-2, (members, zones)) * weights).sum(-2)

    def root(values: Tensor) -> Tensor:
        return (values.relu() + 1e-3).sqrt()

    snowpack, melt_water, soil_moisture, _, slow_store = simulation.stores.unbind(-1)
    snow = snowpack + melt_water
    melt = -mean(snow.diff(prepend=before[..., :2].sum(-1, keepdim=True).expand_as(snow[..., :1]))) / scale
    precipitation, temperature, pet = weather.unbind(-1)
    drivers = {
        "precipitation": root(precipitation / stats.mean_precipitation.view(*shape, 1, 1)),
        "temperature": temperature / 10,
        "snow_cover": mean(snow / (snow + 10)),
        "deep_snow": mean(snow / (snow + 200)),  # bounded, since a glacier's snow grows for ever
        "soil_moisture": mean(soil_moisture / coefficients.field_capacity),
        "slow_flow": root(mean(slow_store * coefficients.slow_rate) / scale),
        "runoff": root(mean(simulation.runoff) / scale),
        "melt": melt.asinh(),
        "water_input": root(melt + precipitation / scale),
        "pet": pet * per_day,
    }
    columns = torch.broadcast_tensors(*(drivers[name] for name in DRIVERS))
    return mean(simulation.flow) / scale, torch.stack(columns, -1), mean(snow)


def snowmelt(drivers: Tensor, stats: BasinStats) -> Tensor:
    """[basin, step] in mm/d: the members' mean loss of snow, from their `drivers[basin, step, member, driver]`."""
    return named(drivers, "melt").sinh().relu().flatten(2).nanmean(2) * stats.scale[:, None]


def basin_climate(stats: BasinStats) -> Tensor:
    """`Cases.climate`."""
    return torch.cat([stats.climate, stats.scale.log()[:, None]], dim=1)
