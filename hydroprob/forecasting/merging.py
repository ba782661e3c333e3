"""This module merges today's record into the state, so that no basin, time step or learned coefficient is lost."""

from dataclasses import replace

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import records, steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError
from hydroprob.forecasting.state import State, series_of
from hydroprob.hydrology.base import ModelState
from hydroprob.model.online_calibration import OnlineState

PLACE = ("area", "latitude", "longitude")


def merge(checkpoint: Checkpoint, state: State, newer: xr.Dataset, source: str) -> State:
    """Return the state with the steps and basins of the matched record `newer`, whose values take precedence.

    A basin that is new to the state, or whose whole record is given, restarts from that record. It keeps what only the
    forecast runs can know: its online calibration, and the last weather forecasts. `source` names the state file.
    """
    own, given = state.basins, newer["basin"].values.tolist()
    restarted = _restarted_basins(state, newer)
    if set(own) <= set(restarted):
        online = _online_states(checkpoint, state, given)
        return State(newer, online=online, trust=state.trust, expected_rain=state.expected_rain)

    assert state.start is not None
    ids, time = list(dict.fromkeys([*own, *given])), _joint_time(state, newer, source, bool(restarted))
    record = _merge_series(state.record, newer, ids, time, restarted)
    earlier_steps = int(np.searchsorted(time, state.record["time"].values[0]))
    stores = torch.cat([state.start.stores, state.start.stores[:1].repeat_interleave(len(ids) - len(own), dim=0)])
    # The statistics of a basin that is new to the model depend on its area, so they are recomputed if that changes.
    is_resized = np.abs(np.log(record["area"].values[: len(own)] / state.record["area"].values)) > 0.02
    outdated = {*restarted, *np.array(own)[is_resized].tolist()}
    return replace(
        state,
        record=record,
        start=ModelState(state.start.step + earlier_steps, stores),
        adopted=state.adopted and state.adopted.without(outdated),
        online=_online_states(checkpoint, state, ids),
        carried_flags={basin: flag for basin, flag in state.carried_flags.items() if basin not in restarted},
        restarted=tuple(restarted),
    )


def add_late_rows(state: State, newer: xr.Dataset) -> State:
    """Return the state with only those values of `newer` added that come after its own last value for their basin."""
    record = state.record.copy()
    for name in (name for name in series_of(newer) if name in record):
        late, own = _aligned(newer[name], state.basins, record["time"].values), record[name].values
        if name in records.FLOWS:
            late = late * _flow_factor(newer[name], record[name], record)
        has_ended = np.logical_and.accumulate(np.isnan(own)[:, ::-1], axis=1)[:, ::-1]
        record[name] = record[name].copy(data=np.where(has_ended, late, own).astype(np.float32))
    return replace(state, record=record)


def _restarted_basins(state: State, newer: xr.Dataset) -> list[str]:
    """Return the basins of `newer` that the state lacks, and those for which it has a whole record."""
    given = newer["basin"].values
    is_restarted = ~np.isin(given, state.basins)
    if state.is_covered_by(newer):
        early = newer.sel(time=slice(state.record["time"].values[0]))
        is_restarted |= np.any([early[name].notnull().any("time").values for name in series_of(newer)], axis=0)
    return list(given[is_restarted].tolist())


def _joint_time(state: State, newer: xr.Dataset, source: str, reaches_back: bool) -> np.ndarray:
    """Return the joint time axis. It starts before the state's own only if `reaches_back` is true."""
    own, given = state.record["time"].values, newer["time"].values
    step = steps.duration(state.record.attrs["step_hours"])
    if given[0] > own[-1] + step or (given[0] - own[-1]) % step:
        raise InputError(
            f"{source} ends on {label(own[-1])}, and {records.source_of(newer)} runs from {label(given[0])}, which "
            f"leaves a gap in the weather; give a record that includes {label(own[-1] + step)}, with empty cells for "
            "what is not known"
        )
    return np.arange(min(own[0], given[0]) if reaches_back else own[0], max(own[-1], given[-1]) + step, step)


def _merge_series(
    own: xr.Dataset, newer: xr.Dataset, ids: list[str], time: np.ndarray, restarted: list[str]
) -> xr.Dataset:
    merged = xr.Dataset(coords={"basin": ids, "time": time}, attrs=own.attrs)
    for name in (name for name in (*PLACE, "name") if name in own or name in newer):
        sides = [each[name] for each in (own, newer) if name in each and each[name].dims == ("basin",)]
        known: dict[str, object] = {}
        for side in sides:
            pairs = zip(side["basin"].values.tolist(), side.values.tolist(), strict=True)
            known |= {basin: value for basin, value in pairs if not pd.isna(value) and value != ""}
        if sides:
            by_basin = [known.get(basin, "" if name == "name" else np.nan) for basin in ids]
            merged[name] = "basin", np.array(by_basin, str if name == "name" else float), sides[0].attrs
    is_restarted = np.isin(ids, restarted)[:, None]
    for name in dict.fromkeys([*series_of(own), *series_of(newer)]):
        latest = newer[name] if name in newer else own[name]
        values = _aligned(latest, ids, time)
        if name in own and name in newer:
            older = _aligned(own[name], ids, time)
            if name in records.FLOWS:
                older = older * _flow_factor(own[name], latest, merged)
            values = np.where(np.isnan(values) & ~is_restarted, older, values)
        merged[name] = ("basin", "time"), values.astype(np.float32), latest.attrs
    told = {key: value for key, value in newer.attrs.items() if key == "fill_hours"}
    return merged.assign_attrs(told, source=records.source_of(newer))


def _aligned(series: xr.DataArray, ids: list[str], time: np.ndarray) -> np.ndarray:
    return series.reset_coords(drop=True).reindex(basin=ids, time=time).values


def _flow_factor(given: xr.DataArray, wanted: xr.DataArray, record: xr.Dataset) -> np.ndarray:
    """Return the factors [basin, 1] from the unit of `given` to that of `wanted`, for the basins of `record`."""
    both = given.attrs["units"], wanted.attrs["units"]
    return units.flow_factor(*both, record["area"].values, record.attrs["step_hours"]).reshape(-1, 1)


def _online_states(checkpoint: Checkpoint, state: State, ids: list[str]) -> dict[str, OnlineState]:
    """Return the online calibration states for the basins `ids`. A new basin gets the starting state."""
    row_of = {basin: row for row, basin in enumerate(state.basins)}
    rows, states = [row_of.get(basin, len(row_of)) for basin in ids], {}
    for kind, learned in state.online.items():
        fresh = checkpoint.chain.online.starting_state(1, learned.learned.shape[1], kind, checkpoint.device)
        states[kind] = OnlineState.concatenate([learned, fresh]).of_basins(rows)
    return states
