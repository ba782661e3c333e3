"""Small synthetic archives with known properties."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

AXES = ("basin", "issue_time", "lead_time")
UNITS = {"units": "m3/s"}


def archive(basins=("a",), days=1100, issues=200, leads=3, members=9, dry=False, seed=0):
    """A reliable ensemble for an AR(1) river, and the record. The last valid time is the record's last."""
    random, memory = np.random.default_rng(seed), 0.8
    state = lfilter([0.6], [1, -memory], random.normal(size=(len(basins), days)))
    time, issued = pd.date_range("2000-01-01", periods=days), slice(-issues - leads, -leads)
    traces = lfilter([0.6], [1, -memory], random.normal(size=(len(basins), issues, leads, members)), axis=2)
    traces += state[:, issued, None, None] * memory ** np.arange(1, leads + 1)[:, None]
    flow = (lambda it: np.maximum(it - 0.3, 0)) if dry else np.exp
    axes = {"basin": list(basins), "issue_time": time[issued], "lead_time": time[1 : leads + 1] - time[0]}
    forecast = xr.Dataset(
        {"discharge": ((*AXES, "member"), flow(traces).astype("f4"), UNITS)}, axes, {"step_hours": 24}
    )
    record = xr.Dataset(
        {"discharge": (("basin", "time"), flow(state).astype("f4"), UNITS)}, {"basin": list(basins), "time": time}
    )
    return forecast, record


def hindcast(**sizes):
    """The form of our own files: quantiles, traces, a raw flow that is too high, a simulation, and weather."""
    forecast, record = archive(**sizes)
    quantiles = forecast["discharge"].quantile(np.arange(0.05, 1, 0.1).round(2), "member").transpose(*AXES, ...)
    forecast["discharge_quantile"] = quantiles.astype("f4").assign_attrs(UNITS)
    forecast["raw"] = (1.5 * forecast["discharge"][..., :2]).rename(member="raw_member").assign_attrs(UNITS)
    forecast["simulated"] = (1.4 * record["discharge"]).assign_attrs(UNITS)
    random, shape = np.random.default_rng(1), record["discharge"].shape
    record["precipitation"] = (("basin", "time"), random.exponential(5, shape), {"units": "mm/d"})
    record["temperature"] = (("basin", "time"), random.normal(4, 6, shape), {"units": "degC"})
    return forecast, record


def observed_for(forecast, record):
    """[issue, lead] of the first basin, by plain label look-up."""
    valid = (forecast["issue_time"] + forecast["lead_time"]).values
    return record["discharge"][0].to_series().reindex(valid.ravel()).to_numpy(float).reshape(valid.shape)


def values(result, score, **where):
    return result.select(score, **where).sort_values("lead_hours")["value"].to_numpy()
