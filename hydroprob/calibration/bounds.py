"""This module scales the bound on HBV's routing with the basin's area, and finds parameters that lie at a bound."""

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from hydroprob.hbv import HBV
from hydroprob.hbv.parameters import ROUTED

# Beyond this area in km2, the longest routing grows with the area to this power, as the length of a river nearly does.
SMALL_AREA, GROWTH, MOST_DAYS = 2000.0, 0.4, 60.0
NEAR = 0.01  # A parameter is at its bound within this share of its range.


def longest_routing_days(area_km2: float | np.ndarray) -> np.ndarray:
    """Six days for a small or unknown area, 19 days for 35 000 km2, and 45 days for 300 000 km2."""
    growth = np.fmax(np.asarray(area_km2) / SMALL_AREA, 1) ** GROWTH
    return np.minimum(np.round(ROUTED[-1].upper * growth), MOST_DAYS)


def ranges(model: HBV, area_km2: Float[Tensor, " basin"]) -> Float[Tensor, "basin parameter"]:
    """The share of each parameter's range in `model` that each basin may use."""
    upper = model.bounds[:, 1].repeat(len(area_km2), 1)
    if model.variant == "benninga":
        return torch.ones_like(upper)
    upper[:, -1] = upper.new_tensor(longest_routing_days(area_km2.cpu().numpy())).minimum(upper[:, -1])
    return torch.where(upper < model.bounds[:, 1], model.to_unit(upper), 1.0)


def at_bounds(
    model: HBV, parameters: Float[Tensor, "basin set parameter"], area_km2: Float[Tensor, " basin"]
) -> Bool[Tensor, "basin parameter 2"]:
    """Where most of a basin's sets lie at the lower bound, and where at the upper.

    A lower bound of zero, or a routing of one step, is a physical limit and does not count.
    """
    unit = model.to_unit(parameters) / ranges(model, area_km2)[:, None]
    is_natural = unit.new_tensor([each.lower == 0 or each.name == "routing_base" for each in model.table]).bool()
    sides = torch.stack([(unit < NEAR) & ~is_natural, unit > 1 - NEAR], dim=-1)
    return sides.float().mean(1) > 0.5
