"""This module finds inputs of a forecast run that may hide a flood, by comparing them with the last run's weather.

Such inputs may be right, so the forecast uses them as they are. But they must not lower or end a flood warning.
"""

import numpy as np
import xarray as xr

from hydroprob.forcing import late
from hydroprob.forecasting.prepare import Prepared
from hydroprob.model.notes import Note

FORECAST_STORM_MM = 30.0  # over the leads that both runs cover; the loss of less rain seldom ends a flood warning
PAST_STORM_MM = 20.0  # over the last day
VANISHED = 0.1  # Rain has vanished if less than this share of it is left, as after a change from mm to m.
FILLED_TOO_LOW = 0.5  # The same share for leads that climatology fills, which says nothing about the storm.


def find(prepared: Prepared, explanation: xr.Dataset) -> list[Note]:
    """Return one note for each suspect input. `explanation` is the result of `explaining.explain`."""
    if prepared.inputs.series.forcing is None:
        return []
    return _on_forecast_rain(prepared, explanation) + _on_stuck_station(prepared)


def _on_forecast_rain(prepared: Prepared, explanation: xr.Dataset) -> list[Note]:
    """Return a note for each basin where the last run's storm is gone from today's weather forecast."""
    series, lead_forcing = prepared.inputs.series, prepared.inputs.lead_forcing
    if "former_rain" not in explanation or lead_forcing.kind == "observed":
        return []
    before = explanation["former_rain"].values
    today = np.where(np.isnan(before), np.nan, late.mean_of_members(explanation["drivers"].values[..., 0]))
    is_filled = np.ones(before.shape, bool)
    if prepared.weather is not None:
        is_filled = prepared.weather.ages(series, lead_forcing)[:, 0] == late.NO_RUN
    cases = (
        (is_filled, FILLED_TOO_LOW, "the weather forecast has no values where the last run's had {0:.0f} mm of rain"),
        (True, VANISHED, "the weather forecast has {1:.0f} mm of rain where the last run's had {0:.0f} mm"),
    )
    texts: dict[str, str] = {}
    for leads, share, text in cases:
        had, has = np.nansum(before * leads, 1), np.nansum(today * leads, 1)
        for row in np.flatnonzero((had >= FORECAST_STORM_MM) & (has < share * had)).tolist():
            texts.setdefault(series.ids[row], text.format(had[row], has[row]))
    remedy = "check the weather forecast and its unit"
    return [Note(text, basin, "suspect input", remedy=remedy) for basin, text in texts.items()]


def _on_stuck_station(prepared: Prepared) -> list[Note]:
    """Return a note for each basin whose flow repeats exactly while the forecast storm is absent from its record."""
    checked, issue = prepared.checked, int(prepared.inputs.lead_forcing.issue[0])
    series, first = checked.series, issue + 1 - checked.series.steps(1)
    if "discharge" not in checked.given or first < 1:
        return []
    flow = checked.given["discharge"].values[:, first - 1 : issue + 1]
    is_constant = (flow == flow[:, :1]).all(1) & (flow[:, 0] > 0)
    expected = checked.forecast_rain[:, first : issue + 1].mean(1)
    fallen = checked.model_rain[:, first : issue + 1].sum(1)
    is_suspect = is_constant & (expected >= PAST_STORM_MM) & (fallen < VANISHED * expected)
    return [
        Note(
            f"the flow has not changed for a day, and {fallen[row]:.0f} mm of rain are reported where "
            f"{expected[row]:.0f} mm were forecast, so the station may be stuck",
            series.ids[row],
            "suspect input",
            remedy="check the station",
        )
        for row in np.flatnonzero(is_suspect).tolist()
    ]
