"""This module defines the rating curve, which relates a gauge's water level to its flow."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hydroprob.errors import InputError

ANY_BASIN = ""
_END_SHARE = 0.1  # the share of the range of water levels from which a curve's ends take their slope
_FURTHEST = 10_000  # a curve goes on up to this multiple of its highest flow


@dataclass(frozen=True)
class Rating:
    """Interpolates linearly between rising points of water level and flow, from zero flow to far above any flood."""

    levels: np.ndarray  # m
    flows: np.ndarray  # in `unit`
    deviations: np.ndarray  # the standard deviation of the curve's log flow; zero where nothing is known of it
    unit: str
    highest: float  # m: the highest gauging, or the end of the table
    is_fitted: bool = False  # to gaugings
    level_unit: str = "m"  # that of the user's file
    fills_flow: bool = True  # whether a missing flow is filled from the water level

    @classmethod
    def through(
        cls, levels: np.ndarray, flows: np.ndarray, unit: str, source: str,
        deviations: np.ndarray | None = None, highest: float | None = None,
    ) -> Self:  # fmt: skip
        """Build the curve through points sorted by water level. Past both ends, sqrt(flow) is linear in water level."""
        is_fitted, highest = deviations is not None, float(levels[-1] if highest is None else highest)
        deviations = np.zeros(len(levels)) if deviations is None else deviations
        distinct, group = np.unique(flows, return_inverse=True)  # tables round their flows
        if len(distinct) < 2:
            raise InputError(f"{source}: a rating needs two different flows or more; add rows")
        middle, deviations = (np.bincount(group, each) / np.bincount(group) for each in (levels, deviations))
        middle[0] = levels[group == 0].max() if distinct[0] == 0 else middle[0]
        levels, roots, reach = middle, np.sqrt(distinct), _END_SHARE * np.ptp(middle)

        def continued(end: int, inner: int, further: np.ndarray) -> np.ndarray:
            return levels[end] + (further - roots[end]) * (levels[end] - levels[inner]) / (roots[end] - roots[inner])

        below = np.linspace(0, roots[0], 10, endpoint=False) if roots[0] > 0 else np.empty(0)
        above = roots[-1] * np.geomspace(1, _FURTHEST**0.5, 100)[1:]
        low, high = np.searchsorted(levels, [levels[0] + reach, levels[-1] - reach])
        return cls(
            np.r_[continued(0, low, below), levels, continued(-1, high - 1, above)],
            np.r_[below**2, distinct, above**2],
            np.pad(deviations, (len(below), len(above)), mode="edge"),
            unit, highest, is_fitted,
        )  # fmt: skip

    def flow(self, level: Any) -> np.ndarray:
        """Return the flow in `unit` at water levels in m. It is zero below the stage of zero flow."""
        return np.asarray(np.interp(level, self.levels, self.flows))

    def level(self, flow: Any) -> np.ndarray:
        """Return the water level in m at flows in `unit`."""
        return np.asarray(np.interp(flow, self.flows, self.levels))

    def deviation(self, flow: Any) -> np.ndarray:
        """Return the curve's uncertainty at flows in `unit`, as the standard deviation of log flow."""
        return np.asarray(np.interp(flow, self.flows, self.deviations))

    def plain(self) -> dict[str, Any]:
        """Return the fields as lists and numbers, for a checkpoint."""
        return {name: each.tolist() if isinstance(each, np.ndarray) else each for name, each in vars(self).items()}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        """Rebuild a rating from the result of `plain`."""
        fields: dict[str, Any] = {name: np.array(it) if isinstance(it, list) else it for name, it in plain.items()}
        return cls(**fields)
