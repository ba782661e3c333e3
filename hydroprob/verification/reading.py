"""This module reads the forecasts and the reference that the command `verify` is given."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from hydroprob import io
from hydroprob.errors import InputError
from hydroprob.io import daily_folders, sources
from hydroprob.io.pairs import read_either

Keys = Mapping[str, Any]
BEFORE_OVERRIDES = "before overrides"


def named_forecasts(
    record: xr.Dataset, *, forecasts: Keys, weather: Keys, reference: Keys, target: str | None, name: str | None
) -> dict[str, xr.Dataset]:
    """Read the river or weather forecasts under `name`, and any reference with the same keys.

    If the forecaster has adjusted forecasts in a daily folder, the unadjusted ones are returned too.
    """
    if (forecasts["path"] is None) == (weather["path"] is None):
        raise InputError("verify needs forecasts.path=..., or else weather.path=...; see its --help")
    of_river = {key: value for key, value in forecasts.items() if key != "path"}
    of_weather = {key: value for key, value in weather.items() if key not in ("path", "source")}
    of_weather["step_hours"] = record.attrs["step_hours"]

    def read(path: Any, units: str | None = None) -> xr.Dataset:
        if weather["path"] is not None:
            return io.read_weather(path, **of_weather)
        return read_either(path, target, of_river | ({"units": units} if units else {}), of_weather)

    subject = read(forecasts["path"] or weather["path"])
    name = str(name or ("hydroprob" if "raw" in subject else "forecast"))
    found = {name: subject}
    if subject.attrs.get("changed_runs"):
        files = daily_folders.run_files(sources.given(forecasts["path"], "forecasts"))
        if (own := daily_folders.before_overrides(files, subject, io.read_forecasts)) is not None:
            found[BEFORE_OVERRIDES] = own
    if reference["path"] is None:
        return found
    if str(reference["name"]) == name:
        raise InputError(f"the forecasts and the reference are both called {name}; give another reference.name=")
    return found | {str(reference["name"]): read(reference["path"], reference["units"])}
