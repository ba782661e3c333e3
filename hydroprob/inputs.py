"""These functions read a run's inputs: a path, data in memory, or a dictionary of keys with either as its `path`."""

from typing import Any

import xarray as xr

from hydroprob import io
from hydroprob.data import synthetic

WEATHER_OF_THE_RECORD = ("observed", "climatology")


def keys(given: Any) -> dict[str, Any]:
    """Return the input as a dictionary of arguments for its reader."""
    return dict(given) if isinstance(given, dict) else {"path": given}


def record(given: Any) -> xr.Dataset:
    """Read a record. Without a path, return the synthetic river."""
    options = keys(given)
    return synthetic.river() if options["path"] is None else io.read_record(**options)


def weather(given: Any, step_hours: float) -> str | xr.Dataset | None:
    """Return `observed`, `climatology`, weather forecasts at the model's time step, or None for the default."""
    if isinstance(given, str) and given in WEATHER_OF_THE_RECORD:
        return given
    options = keys(given)
    source = options.pop("source", None)
    return source if options.get("path") is None else io.read_weather(**options, step_hours=step_hours)


def forecasts(given: Any) -> xr.Dataset | None:
    """Another model's forecasts, or None if there is no path."""
    options = keys(given)
    return None if options["path"] is None else io.read_forecasts(**options)
