"""The state between forecast runs: the model's stores at a step some months back, and the record since then.

Each run replays those months. That gives it the routing, the wavelets' history and the last errors exactly as a run
over the whole record has them, and lets late or corrected observations take their place. The record is kept as it
came, and is checked and filled anew each time.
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
    """A flag on the flow that began too near the start of the state's record, or before it, to be found again."""

    kind: str
    first: np.datetime64
    excess: float


@dataclass(frozen=True)
class State:
    """What one forecast run leaves for the next. A run with no earlier state has only the `record`."""

    record: xr.Dataset
    start: ModelState | None = None
    origin: np.datetime64 | None = None  # where the first run's record began
    adopted: AdoptedBasins | None = None
    online: dict[str, OnlineState] = field(default_factory=dict)  # by the kind of weather
    trust: tuple[str, ...] = ()  # what the user has vouched for
    expected_rain: xr.DataArray | None = None  # (basin, time), mm/d: of the last weather forecast for each step
    carried_flags: dict[str, CarriedFlag] = field(default_factory=dict)  # by basin
    restarted: tuple[str, ...] = ()  # the basins whose stores in `start` must yet be worked out from their record

    @property
    def basins(self) -> list[str]:
        return list(self.record["basin"].values.tolist())

    @property
    def last_step(self) -> np.datetime64:
        """Of a state that a run has left: its issue time."""
        return np.datetime64(self.record["time"].values[-1])

    def is_covered_by(self, record: xr.Dataset) -> bool:
        """Whether `record` starts no later than the first run's did, so that it is a whole record."""
        return bool(record["time"].values[0] <= self.origin)

    def trusting(self, trust: Any) -> Self:
        """With further times that the user vouches for."""
        return replace(self, trust=tuple(dict.fromkeys([*self.trust, *trust_entries(trust)])))

    def expecting(self, time: np.ndarray, rain: np.ndarray) -> Self:
        """With the forecast `rain[basin, time]`, where that is known."""
        is_known = ~np.isnan(rain).all(0)
        if not is_known.any():
            return self
        newer = xr.DataArray(rain[:, is_known], {"basin": self.basins, "time": time[is_known]}, ("basin", "time"))
        merged = newer if self.expected_rain is None else newer.combine_first(self.expected_rain)
        return replace(self, expected_rain=merged.sortby("time").reindex(basin=self.basins))

    def carrying(self, flags: Sequence[QualityFlag], series: RecordTensors, first: int) -> Self:
        """With the flags that a record from the step `first` on might lose. So a lasting fault makes it no longer."""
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
        """The carried flags by row, each with the step of `series` from which it goes on."""
        spells = {}
        for basin, flag in self.carried_flags.items():
            first = int(np.searchsorted(series.time, flag.first))
            spells[series.ids.index(basin)] = Spell(flag.kind, first, first + 1, excess=flag.excess)
        return spells

    def first_needed_step(self, checkpoint: Checkpoint, series: RecordTensors, issue: int) -> int:
        """The step from which the record must be kept, for a forecast at the step `issue` and for replays before it."""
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
        """The same run with its stores at `step`, or at its present start if that is later, and the steps dropped.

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
    """The names of the record's numbers on (basin, time), which a state keeps."""
    return [str(name) for name, each in record.items() if each.dims == ("basin", "time") and each.dtype.kind == "f"]
