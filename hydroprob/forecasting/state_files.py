"""This module saves and loads state files, and checks that a state belongs to a model."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.checkpoints import storage
from hydroprob.checkpoints.checkpoint import AdoptedBasins, Checkpoint
from hydroprob.data import steps
from hydroprob.data.basin_stats import BasinStats
from hydroprob.errors import InputError
from hydroprob.forecasting.merging import PLACE
from hydroprob.forecasting.state import CarriedFlag, State, series_of
from hydroprob.hydrology.base import ModelState
from hydroprob.model.online_calibration import OnlineState


def save(state: State, checkpoint: Checkpoint, path: str | Path) -> None:
    """Write the state atomically. The same state always gives the same bytes."""
    assert state.start is not None
    record = state.record
    places = [name for name in PLACE if name in record and record[name].dims == ("basin",)]
    names = [*sorted(series_of(record)), *places]
    content = {
        "model": checkpoint.identity,
        "basins": state.basins,
        "names": record["name"].values.astype(str).tolist() if "name" in record else None,
        "first_step": str(record["time"].values[0]),
        "origin": str(state.origin),
        "start": state.start.step,
        "stores": _compact(state.start.stores),
        "adopted": {name: _compact(values) for name, values in (state.adopted.stats if state.adopted else {}).items()},
        "values": {name: _compact(torch.tensor(record[name].values)) for name in names},
        "units": "\n".join(record[name].attrs.get("units", "") for name in names),
        "online": {
            kind: {name: _compact(values) for name, values in learned.tensors().items()}
            for kind, learned in sorted(state.online.items())
        },
        "trust": list(state.trust),
        "expected_rain": None if state.expected_rain is None else _rain_as_tensors(state.expected_rain, state.basins),
        "carried_flags": {
            basin: [flag.kind, str(flag.first), float(flag.excess)]
            for basin, flag in sorted(state.carried_flags.items())
        },
    }
    storage.save("state", _interned(content), path)


def load(checkpoint: Checkpoint, path: str | Path) -> State:
    """Read a state that a forecast run with this model has written."""
    content, device = storage.load("state", path), checkpoint.device
    if not _belongs_to(content, checkpoint):
        raise InputError(
            f"{path}: is the state of another model; give the checkpoint that wrote it, or start afresh with the "
            "whole record and state=none"
        )
    try:
        basins, rain = content["basins"], content["expected_rain"]
        new_basins = [basin for basin in basins if basin not in checkpoint.metadata.basins]
        return State(
            record=_record_from(content, checkpoint.metadata.step_hours).assign_attrs(source=str(path)),
            start=ModelState(int(content["start"]), content["stores"].to(device)),
            origin=np.datetime64(content["origin"]),
            adopted=AdoptedBasins(new_basins, BasinStats(content["adopted"])) if content["adopted"] else None,
            online={
                kind: OnlineState(**{name: values.to(device) for name, values in tensors.items()})
                for kind, tensors in content["online"].items()
            },
            trust=tuple(content["trust"]),
            expected_rain=None if rain is None else _rain_from(basins, *rain),
            carried_flags={
                basin: CarriedFlag(kind, np.datetime64(first), excess)
                for basin, (kind, first, excess) in content["carried_flags"].items()
            },
        )
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path}: is an incomplete state; start afresh with the whole record and state=none"
        ) from error


def record_in(path: Path, step_hours: float) -> xr.Dataset:
    """Return the last months of the record from a state file, whichever model wrote it."""
    try:
        return _record_from(storage.load("state", path), step_hours).assign_attrs(source=str(path))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: is an incomplete state; give the record as data.path=...") from error


def continued(checkpoint: Checkpoint, record: xr.Dataset, path: Path) -> Path | None:
    """Return `path` if a run on `record` should by default continue from the state there, and otherwise None.

    A record that starts no later than the first run's needs no state, so the state of another model is ignored. The
    same holds for an untrained model with a long enough record, since that model is rebuilt each day.
    """
    if not path.exists():
        return None
    content = storage.load("state", path)
    time = record["time"].values
    is_whole = time[0] <= np.datetime64(content.get("origin"))
    is_long = time[0] <= np.datetime64(checkpoint.metadata.period[0]) or time[-1] - time[0] >= np.timedelta64(364, "D")
    can_do_without = is_whole or (not checkpoint.was_trained and is_long)
    return None if can_do_without and not _belongs_to(content, checkpoint) else path


def _belongs_to(content: storage.Content, checkpoint: Checkpoint) -> bool:
    """Return whether the state belongs to the model. Formats 1 and 2 show only its hydrology and number of leads."""
    if "hydrology" not in content:
        return bool(content.get("model") == checkpoint.identity)
    slots = {each["learned"].shape[1] for each in content.get("online", {}).values()}
    return content["hydrology"] == checkpoint.hydrology_digest() and slots <= {checkpoint.metadata.leads}


def _compact(values: Tensor) -> Tensor:
    """Return a copy with plain strides, so that the same state is always the same bytes."""
    return values.cpu().flatten().clone().view(values.shape)


def _interned(content: Any) -> Any:
    """Make equal strings one object. Pickle tells them apart, and the same state must give the same bytes."""
    if isinstance(content, dict):
        return {_interned(key): _interned(value) for key, value in content.items()}
    if isinstance(content, list):
        return [_interned(each) for each in content]
    return sys.intern(str(content)) if isinstance(content, str) else content


def _rain_as_tensors(rain: xr.DataArray, basins: list[str]) -> list[Tensor]:
    nanoseconds = rain["time"].values.astype("datetime64[ns]").astype(np.int64)
    return [
        _compact(torch.tensor(each)) for each in (nanoseconds, rain.reindex(basin=basins).values.astype(np.float32))
    ]


def _rain_from(basins: list[str], nanoseconds: Tensor, rain: Tensor) -> xr.DataArray:
    time = nanoseconds.numpy().astype("datetime64[ns]")
    return xr.DataArray(rain.numpy(), {"basin": basins, "time": time}, ("basin", "time"))


def _record_from(content: storage.Content, step_hours: float) -> xr.Dataset:
    variables = {
        name: (("basin", "time")[: values.ndim], values.numpy(), {"units": unit})
        for (name, values), unit in zip(content["values"].items(), content["units"].split("\n"), strict=True)
    }
    record = xr.Dataset(variables | ({} if content["names"] is None else {"name": ("basin", content["names"], {})}))
    time = np.datetime64(content["first_step"]) + np.arange(record.sizes["time"]) * steps.duration(step_hours)
    return record.assign_coords(basin=content["basins"], time=time).assign_attrs(step_hours=step_hours)
