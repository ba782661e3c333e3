"""The state between daily runs: the model's stores at a step some months back, and the record since then.

Each run replays those months. That gives it the routing, the wavelets' history and the last errors exactly as a run
over the whole record has them, and lets late or corrected observations take their place. The record is kept as it
came, and judged and filled anew each time.
"""

import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.chain import storage
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.online import Ledger
from hydroprob.data import checks, datum, records, steps, units
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.periods import label
from hydroprob.data.tensors import RECOVERY_DAYS, RecordTensors, days_of
from hydroprob.errors import InputError
from hydroprob.io.names import listed

SPARE_DAYS = 30  # a forecast can be issued again for this many days back
CHECKED_DAYS = 180  # the checks of a flow read this far back
_PLACE = ("area", "latitude", "longitude")


def _compact(values: Tensor) -> Tensor:
    """A copy with plain strides, so that the same state is always the same bytes."""
    return values.cpu().flatten().clone().view(values.shape)


def _series_of(record: xr.Dataset) -> list[str]:
    return [str(name) for name, each in record.items() if each.dims == ("basin", "time") and each.dtype.kind == "f"]


@dataclass(frozen=True)
class State:
    record: xr.Dataset
    start: tuple[int, Tensor] | None = None  # a step of the record, and the model's state before it
    adopted: BasinStats | None = None  # of the basins that are new to the model
    origin: np.datetime64 | None = None  # where the run began, if that is before the record
    ledgers: dict[str, Ledger] = field(default_factory=dict)  # by the kind of weather
    trust: tuple[str, ...] = ()  # what the user has vouched for
    expected_rain: xr.DataArray | None = None  # (basin, time), mm/d: of the last weather forecast for each step
    doubted_since: np.datetime64 | None = None  # the start of the oldest doubt about a flow that still holds

    def trusting(self, trust: Any) -> "State":
        return replace(self, trust=tuple(dict.fromkeys([*self.trust, *checks.trust_entries(trust)])))

    def expecting(self, time: np.ndarray, rain: np.ndarray) -> "State":
        """With the forecast `rain[basin, time]`, where it is known."""
        known = ~np.isnan(rain).all(0)
        if not known.any():
            return self
        newer = xr.DataArray(rain[:, known], {"time": time[known]}, ("basin", "time"))
        merged = newer if self.expected_rain is None else newer.combine_first(self.expected_rain)
        return replace(self, expected_rain=merged.sortby("time").sel(time=slice(self.record["time"].values[0], None)))

    def ledger_for(self, kind: str, day: float) -> Ledger | None:
        """None also if it has learned from forecasts that had not come due by then."""
        ledger = self.ledgers.get(kind)
        return ledger if ledger and ledger.knows_no_later_than(day, self.record.attrs["step_hours"]) else None

    def moved_to(self, checkpoint: Checkpoint, series: RecordTensors, issue: int, kind: str) -> tuple["State", int]:
        """The same run with only as much of the record as a forecast at step `issue` needs, and the steps dropped.

        `series` is the record with its gaps filled, and `kind` that of the weather.
        """
        hydrology, first = checkpoint.chain.hydrology, self.start[0] if self.start else 0
        needed = checkpoint.chain.history_steps() + series.steps(RECOVERY_DAYS)
        if self.origin is not None and self.origin < series.time[first] and issue - needed < first:
            raise InputError(
                f"the state does not reach back to issue_time {label(series.time[issue])}; the earliest that it allows "
                f"is {label(series.time[first] + needed * steps.duration(series.step_hours))}. Give the whole record"
            )
        step = issue - max(needed + series.steps(SPARE_DAYS), series.steps(CHECKED_DAYS))
        if kind in self.ledgers and len(waiting := self.ledgers[kind].issue_day):
            step = min(step, int(np.searchsorted(days_of(series.time), float(waiting[0]))))
        if self.doubted_since is not None:
            step = min(step, int(np.searchsorted(series.time, self.doubted_since)) - series.steps(CHECKED_DAYS))
        step = max(first, step - series.steps(datum.MEMORY_DAYS) * checkpoint.forecasts_level)

        stores = hydrology.state_before(series, step, self.start)
        kept, new = max(0, step - hydrology.lead_in_steps(series.step_hours)), series.basin < 0
        moved = replace(
            self,
            record=self.record.isel(time=slice(kept, None)),
            start=(step - kept, stores),
            adopted=series.stats.of_basins(new) if new.any() else None,
            origin=series.time[0] if self.origin is None else self.origin,
        )
        return moved, kept

    def extended(self, newer: xr.Dataset, source: str | Path) -> "State":
        """With the steps of a matched record. Where both have a value, the newer counts."""
        own, name = self.record, records.source_of(newer)
        ids, given = own["basin"].values.tolist(), newer["basin"].values.tolist()
        if self.origin is not None and newer["time"].values[0] <= self.origin:
            return self._afresh(newer)
        if strange := sorted(set(given) - set(ids)):
            raise InputError(f"{source} and {name} differ in the basins {listed(strange, 4)}; give the state's basins")
        step = steps.duration(own.attrs["step_hours"])
        time, last, first_new = own["time"].values, own["time"].values[-1], newer["time"].values[0]
        if first_new > last + step or (first_new - last) % step or newer["time"].values[-1] < time[0]:
            raise InputError(
                f"{source} ends on {label(last)}, and {name} runs from {label(first_new)}, which leaves a gap in the "
                f"weather; give a record that includes {label(last + step)}, with empty cells for what is not known"
            )
        merged = own.reindex(time=np.arange(time[0], max(last, newer["time"].values[-1]) + step, step))
        for variable in _series_of(newer):
            values = newer[variable].reset_coords(drop=True).reindex(basin=ids, time=merged["time"])
            if variable in merged:
                older = merged[variable].values
                if variable in records.FLOWS:
                    both = merged[variable].attrs["units"], values.attrs["units"]
                    older = older * units.flow_factor(*both, own["area"].values, step / steps.HOUR).reshape(-1, 1)
                values = values.copy(data=np.where(np.isnan(values.values), older, values.values).astype(np.float32))
            merged[variable] = values
        told = {key: value for key, value in newer.attrs.items() if key == "fill_hours"}
        return replace(self, record=merged.assign_attrs(told, source=name))

    def _afresh(self, whole: xr.Dataset) -> "State":
        """A run over a whole record, which keeps what only the daily runs can know if the basins are the same."""
        ids, given = self.record["basin"].values.tolist(), whole["basin"].values.tolist()
        if not set(given) <= set(ids):
            return State(whole, trust=self.trust)
        order = [ids.index(each) for each in given]
        ledgers = {kind: ledger.of_basins(order) for kind, ledger in self.ledgers.items()}
        rain = None if self.expected_rain is None else self.expected_rain[order]
        return State(whole, None, None, None, ledgers, self.trust, rain, self.doubted_since)

    def save(self, checkpoint: Checkpoint, path: str | Path) -> None:
        assert self.start is not None
        record, rain = self.record, self.expected_rain
        places = [name for name in _PLACE if name in record and record[name].dims == ("basin",)]
        names = [*sorted(_series_of(record)), *places]
        content = {
            "model": checkpoint.identity,
            "basins": record["basin"].values.tolist(),
            "names": record["name"].values.astype(str).tolist() if "name" in record else None,
            "first_step": str(record["time"].values[0]),
            "origin": str(self.origin),
            "start": self.start[0],
            "stores": _compact(self.start[1]),
            "adopted": {name: _compact(values) for name, values in (self.adopted or {}).items()},
            "values": {name: _compact(torch.tensor(record[name].values)) for name in names},
            "units": "\n".join(record[name].attrs.get("units", "") for name in names),
            "ledgers": {
                kind: {name: _compact(values) for name, values in ledger.tensors().items()}
                for kind, ledger in sorted(self.ledgers.items())
            },
            "trust": list(self.trust),
            "expected_rain": None if rain is None else _saved_rain(rain),
            "doubted_since": None if self.doubted_since is None else str(self.doubted_since),
        }
        storage.save("state", _interned(content), path)

    @classmethod
    def load(cls, checkpoint: Checkpoint, path: str | Path) -> "State":
        content, device = storage.load("state", path), checkpoint.device
        if content.get("model") != checkpoint.identity:
            raise InputError(
                f"{path}: is the state of another model; give the checkpoint that wrote it, or start afresh with the "
                "whole record and state=none"
            )
        try:
            ledgers = {
                kind: Ledger(**{name: values.to(device) for name, values in tensors.items()})
                for kind, tensors in content["ledgers"].items()
            }
            return cls(
                _loaded_record(content, checkpoint.metadata.step_hours).assign_attrs(source=str(path)),
                (int(content["start"]), content["stores"].to(device)),
                BasinStats(content["adopted"]) or None,
                np.datetime64(content["origin"]),
                ledgers,
                tuple(content["trust"]),
                None if content["expected_rain"] is None else _loaded_rain(*content["expected_rain"]),
                None if content["doubted_since"] is None else np.datetime64(content["doubted_since"]),
            )
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{path}: is an incomplete state; start afresh with the whole record and state=none"
            ) from error


def _interned(content: Any) -> Any:
    """With equal strings as one object. Pickle tells them apart, and the same state must be the same bytes."""
    if isinstance(content, dict):
        return {_interned(key): _interned(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_interned(each) for each in content]
    return sys.intern(str(content)) if isinstance(content, str) else content


def _saved_rain(rain: xr.DataArray) -> list[Tensor]:
    nanoseconds = rain["time"].values.astype("datetime64[ns]").astype(np.int64)
    return [_compact(torch.tensor(each)) for each in (nanoseconds, rain.values.astype(np.float32))]


def _loaded_rain(nanoseconds: Tensor, rain: Tensor) -> xr.DataArray:
    return xr.DataArray(rain.numpy(), {"time": nanoseconds.numpy().astype("datetime64[ns]")}, ("basin", "time"))


def _loaded_record(content: storage.Content, step_hours: float) -> xr.Dataset:
    variables = {
        name: (("basin", "time")[: values.ndim], values.numpy(), {"units": unit})
        for (name, values), unit in zip(content["values"].items(), content["units"].split("\n"), strict=True)
    }
    record = xr.Dataset(variables | ({} if content["names"] is None else {"name": ("basin", content["names"], {})}))
    time = np.datetime64(content["first_step"]) + np.arange(record.sizes["time"]) * steps.duration(step_hours)
    return record.assign_coords(basin=content["basins"], time=time).assign_attrs(step_hours=step_hours)


def continued(checkpoint: Checkpoint, record: xr.Dataset, path: Path) -> Path | None:
    """`path`, if a run on `record` should go on from the state that lies there unasked.

    A record that starts no later than that run did needs no state, and takes only its calibration if it can.
    """
    if not path.exists():
        return None
    content = storage.load("state", path)
    is_whole = record["time"].values[0] <= np.datetime64(content.get("origin"))
    return None if is_whole and content.get("model") != checkpoint.identity else path
