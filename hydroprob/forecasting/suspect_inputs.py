"""This module finds inputs of a forecast run that may hide a flood, by comparing them with earlier runs' weather.

Such inputs may be right, so the forecast uses them as they are. But they must not lower or end a flood warning.
"""

import numpy as np
import xarray as xr

from hydroprob.forcing import late
from hydroprob.forecasting.explaining import of_last_run
from hydroprob.forecasting.prepare import Prepared
from hydroprob.model.notes import Note

FORECAST_STORM_MM = 30.0  # over the leads that both runs cover; the loss of less rain seldom ends a flood warning
PAST_STORM_MM = 20.0  # After so much recent rain, a warning ends only if the gauge confirms that it is over.
VANISHED = 0.1  # Rain has vanished if less than this share of it is left, as after a change from mm to m.
FILLED_TOO_LOW = 0.5  # The same share for leads that climatology fills, which says nothing about the storm.


def find(prepared: Prepared, explanation: xr.Dataset, earlier: xr.Dataset | None) -> tuple[list[Note], xr.Dataset]:
    """Return a note for each suspect input, and the result of `explaining.explain` with `expected_rain` added.

    `expected_rain(basin, lead_time)` is the mean rain, in mm per step, of the latest weather forecast that was not
    suspect. The next run reads it from the history `earlier`, so a fault that lasts is found on every day.
    """
    series, lead_forcing = prepared.inputs.series, prepared.inputs.lead_forcing
    if series.forcing is None:
        return [], explanation
    today = late.mean_of_members(explanation["drivers"].values[..., 0])
    expected = xr.DataArray(today, {name: explanation[name] for name in ("basin", "lead_time")}, name="expected_rain")
    before = of_last_run(earlier, expected, lead_forcing.issue_time[0])
    before = np.full_like(today, np.nan) if before is None or lead_forcing.kind == "observed" else before
    is_filled = np.full(today.shape, lead_forcing.kind != "observed")
    if prepared.weather is not None:
        is_filled = prepared.weather.ages(series, lead_forcing)[:, 0] == late.NO_RUN
    texts = _on_lost_storms(before, today, is_filled)
    is_suspect = np.isin(np.arange(len(today)), list(texts))[:, None]
    expected.values = np.where(is_filled, before, np.where(is_suspect, np.fmax(before, today), today))
    remedy = "check the weather forecast and its unit"
    notes = [Note(text, series.ids[row], "suspect input", remedy=remedy) for row, text in texts.items()]
    return notes + _on_stuck_station(prepared), explanation.assign(expected_rain=expected)


def _on_lost_storms(before: np.ndarray, today: np.ndarray, is_filled: np.ndarray) -> dict[int, str]:
    """Return a clause for each row whose storm is gone from today's weather forecast. The arrays are [basin, lead]."""
    cases = (
        (is_filled, FILLED_TOO_LOW, "the weather forecast has no values where an earlier one had {0:.0f} mm of rain"),
        (True, VANISHED, "the weather forecast has {1:.0f} mm of rain where an earlier one had {0:.0f} mm"),
    )
    texts: dict[int, str] = {}
    for leads, share, text in cases:
        is_compared = leads & ~np.isnan(before)
        had, has = np.sum(before, 1, where=is_compared), np.nansum(today * is_compared, 1)
        for row in np.flatnonzero((had >= FORECAST_STORM_MM) & (has < share * had)).tolist():
            texts.setdefault(row, text.format(had[row], has[row]))
    return texts


def _on_stuck_station(prepared: Prepared) -> list[Note]:
    """Return a note for each basin whose record lacks the forecast storm, while its flow is constant or missing."""
    checked, issue = prepared.checked, int(prepared.inputs.lead_forcing.issue[0])
    series, first = checked.series, issue + 1 - checked.series.steps(1)
    if "discharge" not in checked.given or first < 1:
        return []
    flow = checked.given["discharge"].values[:, first - 1 : issue + 1]
    is_constant = (flow == flow[:, :1]).all(1) & (flow[:, 0] > 0)
    is_missing = np.isnan(flow[:, 1:]).all(1) & ~np.isnan(checked.given["discharge"].values[:, :first]).all(1)
    expected = checked.forecast_rain[:, first : issue + 1].mean(1)
    fallen = checked.model_rain[:, first : issue + 1].sum(1)
    is_suspect = (is_constant | is_missing) & (expected >= PAST_STORM_MM) & (fallen < VANISHED * expected)
    return [
        Note(
            f"the flow has {'been missing' if is_missing[row] else 'not changed'} for a day, and {fallen[row]:.0f} mm "
            f"of rain are reported where {expected[row]:.0f} mm were forecast, so the station may have failed",
            series.ids[row],
            "suspect input",
            remedy="check the station",
        )
        for row in np.flatnonzero(is_suspect).tolist()
    ]
