"""This module holds the statistics and parameters that the training finds for each basin."""

from typing import TYPE_CHECKING, Any, Self

import torch
from jaxtyping import Float
from torch import Tensor


class BasinStats(dict[str, Tensor]):
    """Maps names to tensors [basin, ...], which can be read as attributes. Each training stage adds its own."""

    # Of the flow in the training years, in the chain's unit.
    scale: Float[Tensor, " basin"]  # its mean, in multiples of which the chain gives all flows
    flow: Float[Tensor, "basin time"]
    flow_quantile: Float[Tensor, "basin probability"]
    annual_maximum: Float[Tensor, "basin year"]
    annual_minimum: Float[Tensor, "basin year"]
    peak_hours: Float[Tensor, " basin"]  # the typical width of a flood
    highest: Float[Tensor, " basin"]  # the greatest flow that the post-processor saw, in multiples of `scale`
    area: Float[Tensor, " basin"]  # km2
    latitude: Float[Tensor, " basin"]

    # Of the weather in the training years: (P, T, PET) in mm per step and degC.
    weather: Float[Tensor, "basin time 3"]
    weather_first_day: Float[Tensor, " basin"]  # days since 1970
    weather_by_month: Float[Tensor, "basin 12 3"]
    mean_precipitation: Float[Tensor, " basin"]
    climate: Float[Tensor, "basin 9"]  # the log of the precipitation in mm/d, aridity, the share of snow, and so on

    # Of HBV.
    parameters: Float[Tensor, "basin member zone parameter"]
    usual_stores: Float[Tensor, "basin 12 member zone store"]  # mm, by month
    descriptors: Float[Tensor, "basin descriptor"]  # what a regional model reads
    cooling: Float[Tensor, "basin zone"]  # degC below the basin's mean
    code: Tensor  # [basin, code] or [basin, fold, code]: how the basin's parameters respond to the recent weather

    if not TYPE_CHECKING:  # a type checker then knows only the names above

        def __getattr__(self, name: str) -> Tensor:
            try:
                return self[name]
            except KeyError:
                raise AttributeError(f"these basins have no {name}") from None

    def __or__(self, more: Any) -> Self:  # type: ignore[override]
        return type(self)({**self, **more})

    def of_basins(self, basins: slice | list[int] | Tensor) -> Self:
        return type(self)({name: values[basins] for name, values in self.items()})

    def to(self, device: torch.device | str) -> Self:
        return type(self)({name: values.to(device) for name, values in self.items()})
