"""A synthetic river network with every kind of input, and the faults that can befall it."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.links import with_reservoir
from hydroprob.data import synthetic

LEADS = 3
FLOWS = np.geomspace(0.01, 3000, 40)


def level_of(flow):
    return (100 + 0.35 * flow**0.5).astype(np.float32)


def rating():
    one = pd.DataFrame({"level (m)": level_of(FLOWS), "discharge (m3/s)": FLOWS})
    return pd.concat([one.assign(basin=basin) for basin in ("upper", "side", "lower")])


def network(years=4, step_hours=24):
    """`upper` and `side` drain to `lower` within a step, and a reservoir releases water into `lower` by a plan."""
    record = synthetic.river(years, 1, step_hours).isel(basin=[0, 0, 0]).assign_coords(basin=["upper", "side", "lower"])
    # The three share their weather, but each measures its rain with errors, and each river has some flow of its own.
    shape, random = record["discharge"].shape, np.random.default_rng(0)
    record["precipitation"] = record["precipitation"].copy(
        data=record["precipitation"].values * random.lognormal(0, 0.1, shape).astype(np.float32)
    )
    flow = 0.9 * record["discharge"].values + 0.1 * synthetic.river(years, 3, step_hours, seed=1)["discharge"].values
    regulated = with_reservoir(record)
    flow[2] = 0.3 * regulated["discharge"].values[2] + np.roll(flow[0] + flow[1], 1)
    errors = np.exp(0.2 * np.sin(np.arange(flow.shape[1]) * step_hours / 24 / 9))
    return record.assign(
        discharge=record["discharge"].copy(data=flow),
        simulated=record["discharge"].copy(data=(0.8 * flow * errors).astype(np.float32)),
        area=record["area"].copy(data=[500.0, 500, 1150]),
        release=regulated["release"],
        downstream=("basin", ["lower", "lower", ""]),
    ).assign_coords(longitude=("basin", [8.0, 9.0, 10.0]), name=("basin", ["Upper", "Side", "Lower"]))


def as_levels(record):
    level = level_of(record["discharge"]).assign_attrs(units="m")
    return record.drop_vars(["discharge", "simulated"]).assign(level=level)


def runs_of(record, names, issue_times, members, seed=0):
    """Forecasts of what followed each issue time, with random errors in each member."""
    step = pd.Timedelta(hours=record.attrs["step_hours"])
    lead = pd.to_timedelta(np.arange(1, LEADS + 1) * step)
    valid = xr.DataArray(np.asarray(issue_times)[:, None] + lead.values, {"issue_time": issue_times, "lead_time": lead})
    runs = record[names].reset_coords(drop=True).sel(time=valid).drop_vars("time").expand_dims(member=members, axis=-1)
    noise = np.random.default_rng(seed).normal(size=runs[names[0]].shape)
    for name in names:
        values = runs[name].values
        size = 0.5 if name == "precipitation" else 0.15
        runs[name] = runs[name].copy(data=values + noise if name == "temperature" else values * np.exp(size * noise))
    runs = runs.rename({"simulated": "discharge"} if "simulated" in runs else {})
    return runs.assign_coords(member=np.arange(members)).assign_attrs(step_hours=record.attrs["step_hours"])


def changed(record, name, basin, steps, change):
    """With `change` applied to some steps of a variable, in one basin or in all."""
    values = record[name].values.copy()
    rows = slice(None) if basin is None else record["basin"].values.tolist().index(basin)
    values[rows, steps] = change(values[rows, steps])
    return record.assign({name: record[name].copy(data=values)})


def notes_on(forecast, basin):
    return "\n".join(json.loads(forecast.attrs["basin_notes"])[basin])
