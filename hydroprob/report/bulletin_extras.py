"""This module aligns a daily forecast run's additional results with the basins of its bulletin."""

import numpy as np
import xarray as xr

from hydroprob.data.pairing import Pairing
from hydroprob.durations import HOUR


class Extras:
    """`explanation` comes from `forecasting.explaining`, and `history` from `publishing.run_history`.

    `official` is the forecast that a scenario is drawn over.
    """

    def __init__(
        self, pairing: Pairing, explanation: xr.Dataset | None = None, history: xr.Dataset | None = None,
        official: xr.Dataset | None = None,
    ) -> None:  # fmt: skip
        self.pairing, self.is_daily_run = pairing, explanation is not None
        explanation = xr.Dataset() if explanation is None else explanation.reindex(basin=pairing.basins)
        self._explained = {str(name): each.values for name, each in explanation.variables.items()}
        self.earlier_times, self.earlier_hours = np.empty(0, "M8[ns]"), pairing.hours
        self._earlier = np.empty((len(pairing.basins), 0, len(pairing.leads), 3))
        self._today = None
        if history is not None and (name := pairing.target.name) in history:
            runs = self._in_unit(history[name])
            self.earlier_times, self.earlier_hours = runs["issue_time"].values, runs["lead_time"].values / HOUR
            is_earlier = self.earlier_times < pairing.issues[-1]
            self.earlier_times, self._earlier = self.earlier_times[is_earlier], runs.values[:, is_earlier]
            self._today = runs.reindex(issue_time=pairing.issues[-1:], lead_time=pairing.leads).values[:, 0, :, 1]
        self._official = None
        if official is not None and (name := pairing.target.quantile_name) in official:
            wanted = {"lead_time": pairing.leads, "quantile": [0.05, 0.5, 0.95]}
            self._official = self._in_unit(official[name].isel(issue_time=0).reindex(wanted)).values

    def _in_unit(self, values: xr.DataArray) -> xr.DataArray:
        """For the bulletin's basins. Values in another unit count as missing."""
        values = values.reindex(basin=self.pairing.basins)
        return values if values.attrs.get("units") == self.pairing.unit else values * np.nan

    def has(self, name: str) -> bool:
        return name in self._explained

    def axis(self, name: str) -> np.ndarray:
        return self._explained[name]

    def explained(self, name: str, basin: int) -> np.ndarray | None:
        return np.asarray(self._explained[name][basin]) if self.has(name) else None

    def earlier(self, basin: int) -> np.ndarray:
        """[run, lead, (5 %, median, 95 %)]: the model's own forecasts in the runs before this one."""
        return np.asarray(self._earlier[basin])

    def model_median(self, basin: int) -> np.ndarray | None:
        """Return this run's median [lead], before any change by the forecaster."""
        return None if self._today is None else np.asarray(self._today[basin])

    def official(self, basin: int) -> np.ndarray | None:
        """[lead, (5 %, median, 95 %)], in a scenario's bulletin."""
        return None if self._official is None else np.asarray(self._official[basin])
