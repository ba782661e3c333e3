"""This module holds the state between forecast runs: the model's stores some months back, and the record since.

Each run simulates those months again. So the routing, the wavelets' history and the last errors are exactly those of a
run over the whole record, and late or corrected observations are used. The record is stored as it was given, and is
checked and filled again in each run.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from hydroprob.checkpoints.checkpoint import AdoptedBasins, Checkpoint
from hydroprob.data import datum, steps
from hydroprob.data.periods import label
from hydroprob.data.quality.flags import QualityFlag, trust_entries
from hydroprob.data.quality.flow import Spell
from hydroprob.data.tensors import RECOVERY_DAYS, RecordTensors
from hydroprob.errors import InputError
from hydroprob.hydrology.base import ModelState
from hydroprob.model.online_calibration import OnlineState

REPLAY_DAYS = 30  # A forecast can be issued again for this many days back.
CHECKED_DAYS = 370  # Quality control reads this far back, for a water balance needs a whole year.
RUN_IN_DAYS = 60  # It needs this many days of a gauge before it can tell that a value is odd.


class CarriedFlag(NamedTuple):
    """Holds a flag on the flow that began before the state's record, or too near its start to be found again."""

    kind: str
    first: np.datetime64
    excess: float


@dataclass(frozen=True)
class State:
    """Holds what one forecast run leaves for the next. A run with no earlier state has only the `record`."""

    record: xr.Dataset
    start: ModelState | None = None
    origin: np.datetime64 | None = None  # where the first run's record began
    adopted: AdoptedBasins | None = None
    online: dict[str, OnlineState] = field(default_factory=dict)  # by the kind of weather
    trust: tuple[str, ...] = ()  # the times that the user has declared correct
    expected_rain: xr.DataArray | None = None  # (basin, time), mm/d: of the last weather forecast for each step
    carried_flags: dict[str, CarriedFlag] = field(default_factory=dict)  # by basin
    restarted: tuple[str, ...] = ()  # the basins whose stores in `start` must still be computed from their record

    @property
    def basins(self) -> list[str]:
        return list(self.record["basin"].values.tolist())

    @property
    def last_step(self) -> np.datetime64:
        """The record's last time. In a state that a run has left, this is that run's issue time."""
        return np.datetime64(self.record["time"].values[-1])

    def is_covered_by(self, record: xr.Dataset) -> bool:
        """Return whether `record` starts no later than the first run's did, so that it is a whole record."""
        return bool(record["time"].values[0] <= self.origin)

    def trusting(self, trust: Any) -> Self:
        """Return the state with further times that the user declares correct."""
        return replace(self, trust=tuple(dict.fromkeys([*self.trust, *trust_entries(trust)])))

    def expecting(self, time: np.ndarray, rain: np.ndarray) -> Self:
        """Return the state with the forecast `rain[basin, time]` in mm/d stored, where that is known."""
        is_known = ~np.isnan(rain).all(0)
        if not is_known.any():
            return self
        newer = xr.DataArray(rain[:, is_known], {"basin": self.basins, "time": time[is_known]}, ("basin", "time"))
        merged = newer if self.expected_rain is None else newer.combine_first(self.expected_rain)
        return replace(self, expected_rain=merged.sortby("time").reindex(basin=self.basins))

    def carrying(self, flags: Sequence[QualityFlag], series: RecordTensors, first: int) -> Self:
        """Return the state with the flags that a record cut at the step `first` might lose.

        So a lasting fault does not make the stored record longer.
        """
        assert self.origin is not None
        carried = {
            series.ids[flag.basin]: CarriedFlag(flag.kind, series.time[flag.first], flag.excess)
            for flag in sorted(flags, key=lambda flag: flag.stop)
            if flag.variable == "discharge"
            and flag.is_left_out
            and flag.first < first + series.steps(RUN_IN_DAYS) <= flag.stop
        }
        return replace(self, carried_flags=carried if self.origin < series.time[first] else {})

    def continued_spells(self, series: RecordTensors) -> dict[int, Spell]:
        """Return the carried flags by row, each with the step of `series` from which it continues."""
        spells = {}
        for basin, flag in self.carried_flags.items():
            first = int(np.searchsorted(series.time, flag.first))
            spells[series.ids.index(basin)] = Spell(flag.kind, first, first + 1, excess=flag.excess)
        return spells

    def first_needed_step(self, checkpoint: Checkpoint, series: RecordTensors, issue: int) -> int:
        """Return the first step of the record that a forecast at the step `issue`, and replays before it, need."""
        first = self.start.step if self.start else 0
        needed = checkpoint.chain.history_steps() + series.steps(RECOVERY_DAYS)
        if self.origin is not None and self.origin < series.time[first] and issue - needed < first:
            earliest = series.time[first] + needed * steps.duration(series.step_hours)
            raise InputError(
                f"the state does not reach back to issue_time {label(series.time[issue])}; the earliest that it allows "
                f"is {label(earliest)}. Give the whole record"
            )
        # The online calibration verifies a forecast some days after its last lead.
        needed = max(needed, checkpoint.metadata.leads + series.steps(RECOVERY_DAYS), series.steps(CHECKED_DAYS))
        return issue - needed - series.steps(REPLAY_DAYS + datum.MEMORY_DAYS * checkpoint.forecasts_level)

    def starting_at(self, checkpoint: Checkpoint, series: RecordTensors, step: int) -> tuple[Self, int]:
        """Return the state with its stores at `step`, or at its present start if later, and the number of steps cut.

        `series` is the record with its gaps filled.
        """
        hydrology, start = checkpoint.chain.hydrology, self.start
        if start is not None and self.restarted:
            rows = [series.ids.index(basin) for basin in self.restarted]
            stores = start.stores.clone()
            stores[rows] = hydrology.state_before(series.of_basins(rows), start.step, None)
            start = ModelState(start.step, stores)
        step = max(step, start.step if start else 0)
        dropped = max(0, step - hydrology.lead_in_steps(series.step_hours))
        rain = self.expected_rain
        moved = replace(
            self,
            record=self.record.isel(time=slice(dropped, None)),
            start=ModelState(step - dropped, hydrology.state_before(series, step, start)),
            adopted=AdoptedBasins.of(series),
            origin=series.time[0] if self.origin is None else self.origin,
            expected_rain=None if rain is None else rain.sel(time=slice(series.time[dropped], None)),
            restarted=(),
        )
        return moved, dropped


def series_of(record: xr.Dataset) -> list[str]:
    """Return the names of the record's float variables on (basin, time), which a state keeps."""
    return [str(name) for name, each in record.items() if each.dims == ("basin", "time") and each.dtype.kind == "f"]
