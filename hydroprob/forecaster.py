"""The trained chain as one object: records in, forecasts out."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
import xarray as xr

from hydroprob.chain import issuing
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.issuing import TRACES, Request, Source
from hydroprob.data.periods import label
from hydroprob.errors import InputError
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.options import device_of


def load(path: str | Path, device: str | torch.device = "auto") -> "Forecaster":
    """Open a checkpoint that `hydroprob train` wrote. `auto` takes a CUDA device where there is one."""
    return Forecaster(Checkpoint.load(path)).to(device)


class Forecaster:
    """Get one from `hydroprob.load`.

    In both `forecast` and `hindcast`:

    - `weather` drives the leads: "climatology", "observed", or weather forecasts as a path or a Dataset;
    - `forecasts` takes its place for a model trained with `hydrology=external`: that model's flow forecasts;
    - `leads` is by default that of the training, `quantiles` are the levels to give, `traces` is how many traces, and
      `units` is by default that of the record's discharge.
    """

    def __init__(self, trained: Checkpoint) -> None:
        self._checkpoint = trained

    @property
    def basins(self) -> list[str]:
        return list(self._checkpoint.metadata.basins)

    @property
    def step_hours(self) -> float:
        return self._checkpoint.metadata.step_hours

    @property
    def training_period(self) -> tuple[np.datetime64, np.datetime64]:
        first, last = self._checkpoint.metadata.period
        return np.datetime64(first), np.datetime64(last)

    @property
    def parameters(self) -> xr.DataArray:
        """HBV's parameters, by basin, member and parallel zone."""
        hydrology = self._checkpoint.chain.hydrology
        if not isinstance(hydrology, HBVHydrology):
            raise InputError("this model corrects another model's forecasts, so it has no HBV parameters")
        coords = {"basin": self.basins, "parameter": list(hydrology.model.names)}
        values = self._checkpoint.stats.parameters.cpu().numpy().copy()
        return xr.DataArray(values, coords, ("basin", "member", "zone", "parameter"))

    def __repr__(self) -> str:
        first, last = map(label, self.training_period)
        return f"<Forecaster: {len(self.basins)} basin(s), steps of {self.step_hours:g} h, trained {first} to {last}>"

    def to(self, device: str | torch.device) -> Self:
        self._checkpoint.chain.to(device_of(device))
        return self

    def save(self, path: str | Path) -> None:
        self._checkpoint.save(path)

    def forecast(
        self,
        record: xr.Dataset,
        weather: Source | None = None,
        issue_time: Any = None,
        *,
        forecasts: Source | None = None,
        leads: int | None = None,
        quantiles: Sequence[float] | None = None,
        traces: int = TRACES,
        units: str | None = None,
        state: str | Path | None = None,
        save_state: str | Path | None = None,
        seed: int = 0,
    ) -> xr.Dataset:
        """One forecast. `issue_time` is the last observed step, by default the record's; `weather` is climatology.

        With `state`, a file that `save_state` wrote, the record need only hold the steps since then.
        """
        request = Request(weather, forecasts, leads, quantiles, traces, units, seed)
        issued = issuing.forecast(self._checkpoint, record, issue_time, state, request)
        if save_state is not None:
            issued.state.save(self._checkpoint, save_state)
        return issued.forecast

    def hindcast(
        self,
        record: xr.Dataset,
        period: Sequence[Any] | None = None,
        weather: Source | None = None,
        *,
        forecasts: Source | None = None,
        leads: int | None = None,
        quantiles: Sequence[float] | None = None,
        traces: int | None = None,
        units: str | None = None,
        seed: int = 0,
    ) -> xr.Dataset:
        """Every forecast that is valid within `period`, by default the record after the training, or else before it.

        `weather` is by default observed. Traces are by default written where the raw forecast is an ensemble.
        """
        request = Request(weather, forecasts, leads, quantiles, traces, units, seed)
        return issuing.hindcast(self._checkpoint, record, period, request)
