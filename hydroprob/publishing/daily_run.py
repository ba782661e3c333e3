"""This module makes one forecast run in a daily folder: the official forecast, or a scenario beside it."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from hydroprob import inputs
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.forecasting.issuing import Issued
from hydroprob.forecasting.request import Request
from hydroprob.forecasting.what_if import WhatIf
from hydroprob.publishing import run_history, standing
from hydroprob.publishing.alerts import AlertOptions
from hydroprob.publishing.failure import withdrawn_on_failure
from hydroprob.publishing.folder import RunFolder as RunFolder

Keys = Mapping[str, Any] | None


def is_scenario(scenario: Keys) -> bool:
    return any(value is not None for value in (scenario or {}).values())


def guarded(out: Path, scenario: Keys) -> AbstractContextManager[None]:
    """Return a context that withdraws the bulletin in `out` if the run fails, unless the run is a scenario."""
    return nullcontext() if is_scenario(scenario) else withdrawn_on_failure(out)


def run(
    checkpoint: Checkpoint, issue: Callable[[Request], Issued], request: Request, folder: RunFolder, scenario: Keys,
    alerts: Keys, keep_earlier: int | None,
) -> xr.Dataset:  # fmt: skip
    """Make a forecast by calling `issue` with the request, write it to the folder, and return it."""
    options = AlertOptions.checked(alerts)
    request = replace(request, standing_overrides=standing.standing_overrides(folder.out))
    if what_if := WhatIf.checked(scenario):
        return _run_scenario(issue, replace(request, refuses_stale_record=False), what_if, folder)
    earlier = run_history.read(folder.history_file(run_history.NAME))
    issued = issue(replace(request, explains=True, earlier_runs=earlier))
    if request.refuses_stale_record:
        standing.refuse_stale_record(issued, folder.out)
        if checkpoint.chain.hydrology.uses_weather and folder.former_state is None:
            standing.refuse_lost_state(issued, folder.out)
    folder.write_run(checkpoint, issued, earlier, options)
    folder.prune(keep_earlier)
    return issued.forecast


def _run_scenario(
    issue: Callable[[Request], Issued], request: Request, what_if: WhatIf, folder: RunFolder
) -> xr.Dataset:
    """Run a scenario, and plot it against the folder's forecast, or else against a new one with the same keys."""
    weather: Any = request.weather
    if what_if.weather is not None:
        reader_keys = inputs.keys(weather) if isinstance(weather, dict) else {}
        weather = {key: each for key, each in reader_keys.items() if key != "source"} | inputs.keys(what_if.weather)
    issued = issue(replace(request, what_if=what_if, weather=weather))
    official = standing.official_forecast(folder.out, issued.forecast)
    folder.write_scenario(issued, issue(request).forecast if official is None else official)
    return issued.forecast
