"""The state between daily runs: the model's stores at a step some months back, and the record since then.

Each run replays those months. That gives it the routing, the wavelets' history and the last errors exactly as a run
over the whole record has them, and lets late or corrected observations take their place.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.chain import storage
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.data import records, steps, units
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.periods import label
from hydroprob.data.tensors import RECOVERY_DAYS
from hydroprob.errors import InputError
from hydroprob.io.names import listed

SPARE_DAYS = 30  # a forecast can be issued again for this many days back


def _compact(values: Tensor) -> Tensor:
    """A copy with plain strides, so that the same state is always the same bytes."""
    return values.cpu().flatten().clone().view(values.shape)


@dataclass(frozen=True)
class State:
    record: xr.Dataset
    start: tuple[int, Tensor] | None = None  # a step of the record, and the model's state before it
    adopted: BasinStats | None = None  # of the basins that are new to the model
    origin: np.datetime64 | None = None  # where the run began, if that is before the record

    def moved_to(self, checkpoint: Checkpoint, issue: int) -> "State":
        """The same run, with only as much of the record as a forecast at step `issue` needs."""
        series, hydrology = checkpoint.series(self.record, issue, self.adopted), checkpoint.chain.hydrology
        needed = checkpoint.chain.history_steps() + series.steps(RECOVERY_DAYS)
        first = self.start[0] if self.start else 0
        if self.origin is not None and self.origin < series.time[first] and issue - needed < first:
            raise InputError(
                f"the state does not reach back to issue_time {label(series.time[issue])}; the earliest that it allows "
                f"is {label(series.time[first] + needed * steps.duration(series.step_hours))}. Give the whole record"
            )
        step = max(first, issue - needed - series.steps(SPARE_DAYS))
        stores = hydrology.state_before(series, step, self.start)
        kept = max(0, step - hydrology.lead_in_steps(series.step_hours))
        new = series.basin < 0
        adopted = series.stats.of_basins(new) if new.any() else None
        origin = series.time[0] if self.origin is None else self.origin
        return State(self.record.isel(time=slice(kept, None)), (step - kept, stores), adopted, origin)

    def extended(self, newer: xr.Dataset, source: str | Path) -> "State":
        """With the steps of a matched record. Where both have a value, the newer counts."""
        own, name = self.record, records.source_of(newer)
        if self.origin is not None and newer["time"].values[0] <= self.origin:
            return State(newer)
        ids = own["basin"].values.tolist()
        if apart := sorted(set(ids) ^ set(newer["basin"].values.tolist())):
            raise InputError(f"{source} and {name} differ in the basins {listed(apart, 4)}; give the state's basins")
        step, newer = steps.duration(own.attrs["step_hours"]), newer.sel(basin=ids)
        time, last, first_new = own["time"].values, own["time"].values[-1], newer["time"].values[0]
        if first_new > last + step or (first_new - last) % step or newer["time"].values[-1] < time[0]:
            raise InputError(
                f"{source} ends on {label(last)}, and {name} runs from {label(first_new)}, which leaves a gap in the "
                f"weather; give a record that includes {label(last + step)}"
            )
        merged = own.reindex(time=np.arange(time[0], max(last, newer["time"].values[-1]) + step, step))
        for variable in (each for each in records.SERIES if each in newer):
            values = newer[variable].reindex(time=merged["time"])
            if variable in merged:
                older = merged[variable].values
                if variable in records.FLOWS:
                    given = merged[variable].attrs["units"], values.attrs["units"]
                    older = older * units.flow_factor(*given, own["area"].values, step / steps.HOUR).reshape(-1, 1)
                values = values.copy(data=np.where(np.isnan(values.values), older, values.values).astype(np.float32))
            merged[variable] = values
        return State(merged.assign_attrs(source=name), self.start, self.adopted, self.origin)

    def save(self, checkpoint: Checkpoint, path: str | Path) -> None:
        assert self.start is not None
        record = self.record
        names = [name for name in (*records.SERIES, "area", "latitude") if name in record]
        content = {
            "model": checkpoint.identity,
            "basins": record["basin"].values.tolist(),
            "first_step": str(record["time"].values[0]),
            "origin": str(self.origin),
            "start": self.start[0],
            "stores": _compact(self.start[1]),
            "adopted": {name: _compact(values) for name, values in (self.adopted or {}).items()},
            "values": {name: _compact(torch.tensor(record[name].values)) for name in names},
            "units": "\n".join(record[name].attrs["units"] for name in names),
        }
        storage.save("state", content, path)

    @classmethod
    def load(cls, checkpoint: Checkpoint, path: str | Path) -> "State":
        content = storage.load("state", path)
        if content.get("model") != checkpoint.identity:
            raise InputError(
                f"{path}: is the state of another model; give the checkpoint that wrote it, or start afresh with the "
                "whole record and state=none"
            )
        try:
            variables = {
                name: (("basin", "time")[: values.ndim], values.numpy(), {"units": unit})
                for (name, values), unit in zip(content["values"].items(), content["units"].split("\n"), strict=True)
            }
            record, step_hours = xr.Dataset(variables), checkpoint.metadata.step_hours
            time = np.datetime64(content["first_step"]) + np.arange(record.sizes["time"]) * steps.duration(step_hours)
            record = record.assign_coords(basin=content["basins"], time=time)
            start = int(content["start"]), content["stores"].to(checkpoint.device)
            record = record.assign_attrs(step_hours=step_hours, source=str(path))
            return cls(record, start, BasinStats(content["adopted"]) or None, np.datetime64(content["origin"]))
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{path}: is an incomplete state; start afresh with the whole record and state=none"
            ) from error


def continued(checkpoint: Checkpoint, record: xr.Dataset, path: Path) -> Path | None:
    """`path`, if a run on `record` should go on from the state that lies there unasked.

    A record that starts no later than that run did needs no state, and takes only its calibration if it can.
    """
    if not path.exists():
        return None
    content = storage.load("state", path)
    is_whole = record["time"].values[0] <= np.datetime64(content.get("origin"))
    return None if is_whole and content.get("model") != checkpoint.identity else path
