"""This module reads a record in the same way as a model's training did, so that users need not repeat the keys."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from hydroprob import inputs
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import further, steps, synthetic
from hydroprob.data.records import source_of
from hydroprob.errors import InputError, InputWarning
from hydroprob.io.options import RECORD_TABLE_KEYS

# These keys describe a file's layout, and not a river. A file with the training's headings is read with them.
# Today's file is longer than the training's, and may begin in another year, so two keys do not carry over.
LAYOUT_KEYS = (
    *("columns", "units", "stamps", "accumulated", "step_hours", "per_file"),
    *(key for key in RECORD_TABLE_KEYS if key not in ("last_line", "first_year")),
)


def headings_of(record: xr.Dataset) -> dict[str, str]:
    """Return the heading from which each variable of a record was read."""
    return {str(name): str(each.attrs["column"]) for name, each in record.items() if "column" in each.attrs}


def with_what_was_found(config: dict[str, Any], record: xr.Dataset) -> dict[str, Any]:
    """Return the training's config with the record's headings, and with `data.accumulated` if the reader saw that.

    A daily file has too few rows to show that its rain is a running total.
    """
    config = config | {"headings": headings_of(record)}
    timing = record["precipitation"].attrs.get("timing", "") if "precipitation" in record else ""
    if record.attrs.get("format") == "table" and "running totals" in timing and isinstance(config.get("data"), dict):
        config["data"] = config["data"] | {"accumulated": config["data"].get("accumulated") or True}
    return config


def reader_keys(checkpoint: Checkpoint, given: Any) -> dict[str, Any]:
    """Return the keys with which to read `given`: the user's, the model's further inputs, and the training's.

    The training's keys apply only to a file with mostly the same headings, but `data.columns` is tried on any file.
    """
    keys = inputs.keys(given)
    if keys["path"] is None:
        if checkpoint.metadata.source != synthetic.SOURCE:
            raise InputError("a forecast needs data.path=..., the record of the river")
        return keys
    keys["lone_step_hours"] = checkpoint.metadata.step_hours
    if checkpoint.inputs:
        keys["inputs"] = list(checkpoint.inputs)
    stated = _stated(checkpoint.config.get("data") or {})
    is_standard = isinstance(keys["path"], xr.Dataset) and "step_hours" in keys["path"].attrs
    if not stated or is_standard:
        return keys
    with_all = _laid_over(stated, keys)
    with_columns = _laid_over({key: value for key, value in stated.items() if key == "columns"}, keys)
    if _stated(with_all) == _stated(keys):
        return keys
    trained = checkpoint.config.get("headings", {})
    # Today's file may lack a column that the training named, as it does when the gauge has failed.
    for attempt in (with_all, *(_without_column(with_all, name) for name in stated.get("columns", ()))):
        found = _try_headings(attempt) if trained else None
        is_same = {name: heading == trained[name] for name, heading in (found or {}).items() if name in trained}
        if is_same and 2 * sum(is_same.values()) >= len(is_same):
            # The unit that was stated for another heading says nothing of today's column.
            units = {name: unit for name, unit in stated.get("units", {}).items() if is_same.get(name, True)}
            return attempt | {"units": units | _stated(keys).get("units", {})}
    # A checkpoint of format 1 or 2 has no headings, so its other keys serve only where nothing else does.
    attempts = [with_columns, keys] if trained else [with_columns, keys, with_all]
    return next((attempt for attempt in attempts if _try_headings(attempt) is not None), keys)


def _without_column(keys: dict[str, Any], name: str) -> dict[str, Any]:
    return keys | {"columns": {role: heading for role, heading in keys["columns"].items() if role != name}}


def _stated(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the layout keys that have a value."""
    stated = {key: keys.get(key) for key in LAYOUT_KEYS}
    for key in ("columns", "units"):
        if isinstance(by_variable := stated[key], dict):
            stated[key] = {name: value for name, value in by_variable.items() if value is not None} or None
    return {key: value for key, value in stated.items() if value is not None}


def _laid_over(training: dict[str, Any], keys: dict[str, Any]) -> dict[str, Any]:
    """Merge the training's keys with the user's, which take precedence."""
    own = _stated(keys)
    merged = keys | training | own
    for key in ("columns", "units"):
        if key in training and isinstance(own.get(key), dict):
            merged[key] = training[key] | own[key]
    return merged


def _try_headings(keys: dict[str, Any]) -> dict[str, str] | None:
    """Return the record's headings, or None if it cannot be read with these keys."""
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return headings_of(inputs.record(keys))
    except InputError:
        return None


def with_other_plan(record: xr.Dataset, keys: dict[str, Any], checkpoint: Checkpoint) -> xr.Dataset:
    """Return the record with its known-ahead inputs taken from the table that `keys` name, where that has values."""
    links = checkpoint.chain.links
    if links is None or not links.known_ahead:
        raise InputError(
            "this model has no input that is known ahead; leave out scenario.plan, or train with known_ahead="
        )
    plan = inputs.record(keys | {"inputs": links.known_ahead, "columns": None, "units": None, "network": None})
    plan = (
        plan.assign_coords(basin=record["basin"].values) if plan.sizes["basin"] == record.sizes["basin"] == 1 else plan
    )
    units = {name: checkpoint.inputs[name] for name in links.known_ahead}
    end = max(record["time"].values[-1], plan["time"].values[-1]) + np.timedelta64(1, "s")
    time = np.arange(record["time"].values[0], end, steps.duration(record.attrs["step_hours"]))
    record = further.standardised(record.reindex(time=time), checkpoint.inputs)
    plan = further.standardised(plan, units)[list(units)].reindex(basin=record["basin"].values, time=time)
    if not any(each.notnull().any() for each in plan.values()):
        raise InputError(f"{source_of(plan)}: has no value for these basins and times; check its ids and dates")
    return record.assign({name: record[name].copy(data=plan[name].fillna(record[name]).values) for name in units})
