"""This module converts forecasts of flow to water levels through rating curves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import units
from hydroprob.data.periods import label
from hydroprob.data.rating import Rating
from hydroprob.data.targets import METRES
from hydroprob.errors import InputError
from hydroprob.io.ratings import read_ratings
from hydroprob.model.notes import Note
from hydroprob.words import counted

LIKELY = 0.95  # a note is added if the forecast at this quantile level exceeds the top of the rating
# the last water level may differ from the rating by so many m plus so many standard deviations of the curve
MISFIT, MISFIT_DEVIATIONS = 0.1, 3
_KEYS = ("path", "units", "kind", "fill")


def stored_ratings(given: Any) -> dict[str, Any] | None:
    """Return the curves of `rating=` as a checkpoint's config stores them. `given` is a path or a reader's keys."""
    if given is None:
        return None
    keys = given if isinstance(given, dict) else {"path": given}
    if "path" not in keys or set(keys) - set(_KEYS):
        raise InputError(
            f"rating takes a path, or the keys {', '.join(_KEYS)}, as in rating='{{path: a.csv, kind: table}}'"
        )
    if (fill := keys.get("fill", True)) not in (True, False):
        raise InputError(f"there is no rating.fill={fill}; choose true or false")
    curves = read_ratings(**{key: value for key, value in keys.items() if key != "fill"})
    return {basin: replace(each, fills_flow=bool(fill)).plain() for basin, each in curves.items()}


def with_rating(checkpoint: Checkpoint, given: Any) -> Checkpoint:
    """Return the checkpoint with the curves of `rating=`, if there are any, in place of its own."""
    if given is None:
        return checkpoint
    return replace(checkpoint, config=checkpoint.config | {"ratings": stored_ratings(given)})


@dataclass(frozen=True)
class RatedGauges:
    """Converts flows to water levels in `unit`. `ratings` has the curve of each basin of `record`, or None."""

    ratings: list[Rating | None]
    record: xr.Dataset
    unit: str

    def with_levels(self, forecast: xr.Dataset, seed: int) -> xr.Dataset:
        """Return the forecast with `level_quantile` and the traces `level`, widened by a fitted curve's uncertainty."""
        made = {}
        for name in {"discharge", "discharge_quantile"} & set(forecast.data_vars):
            flows, levels = forecast[name], np.full(forecast[name].shape, np.nan, np.float32)
            for basin, rating, factor in self._each(flows.attrs["units"]):
                flow = flows.values[basin] * factor
                if rating.is_fitted and name == "discharge":
                    count = flow.shape[-1]  # each trace keeps its error of the curve over the leads
                    scores = np.random.default_rng(seed).permutation(ndtri((np.arange(count) + 0.5) / count))
                    flow = flow * np.exp(scores * rating.deviation(flow))
                elif rating.is_fitted:
                    flow = _widened(flow, forecast["quantile"].values, rating)
                levels[basin] = rating.level(flow) / METRES[self.unit]
            made[name.replace("discharge", "level")] = flows.dims, levels, {"units": self.unit}
        return forecast.assign(dict(sorted(made.items())))

    def climate(self, of_flow: xr.Dataset) -> xr.Dataset:
        """Return the climate of flow converted to water levels."""
        made = {}
        for name, flows in of_flow.items():
            if "units" in flows.attrs:
                levels = np.full(flows.shape, np.nan)
                for basin, rating, factor in self._each(flows.attrs["units"]):
                    levels[basin] = rating.level(flows.values[basin] * factor) / METRES[self.unit]
                made[name] = flows.dims, levels, {"units": self.unit}
        return of_flow.assign(made)

    def notes(self, forecast: xr.Dataset, issue: int) -> list[Note]:
        """Return notes where forecast water levels exceed the rating, or the last reading by `issue` is off it."""
        findings = [
            (at, "it has no rating, and so no forecast of level") for at, it in enumerate(self.ratings) if not it
        ]
        upper = forecast["level_quantile"].sel(quantile=LIKELY).values * METRES[self.unit]
        flow, level = (self.record[name].values[:, : issue + 1] for name in ("discharge", "level"))
        for basin, rating, factor in self._each(self.record["discharge"].attrs["units"]):
            if count := int((upper[basin] > rating.highest).any(-1).sum()):
                top = "the highest gauging" if rating.is_fitted else "the end of the rating table"
                where = f"in {counted(count, 'forecast')}, " * (upper.shape[1] > 1)
                text = (
                    f"{where}the water level may rise past {top}, {rating.highest / METRES[self.unit]:.6g} {self.unit}"
                )
                findings.append((basin, f"{text}; above it the rating curve is an extrapolation"))
            if len(both := np.flatnonzero(np.isfinite(flow[basin] + level[basin]))) and flow[basin, both[-1]] > 0:
                last = flow[basin, both[-1]] * factor
                misfit, rated = level[basin, both[-1]] - rating.level(last), rating.level(last)
                if abs(misfit) > MISFIT + MISFIT_DEVIATIONS * (
                    rating.level(last * (1 + rating.deviation(last))) - rated
                ):
                    side, when = "above" if misfit > 0 else "below", label(self.record["time"].values[both[-1]])
                    text = (
                        f"on {when} the gauge read {abs(misfit) / METRES[self.unit]:.3g} {self.unit} {side} the rating"
                    )
                    findings.append(
                        (
                            basin,
                            f"{text}, so the forecast water levels may be wrong by as much; the datum may have shifted",
                        )
                    )
        return [Note(text, str(self.record["basin"].values[row]), "levels") for row, text in findings]

    def _each(self, flow_unit: str) -> list[tuple[int, Rating, np.ndarray]]:
        """Return the rows that have a rating, each with its rating and the factor from `flow_unit` to its unit."""
        areas, step_hours = self.record["area"].values, self.record.attrs["step_hours"]
        return [
            (basin, rating, units.flow_factor(flow_unit, rating.unit, areas[basin], step_hours, "rating"))
            for basin, rating in enumerate(self.ratings)
            if rating is not None
        ]


def _widened(quantiles: np.ndarray, levels: np.ndarray, rating: Rating) -> np.ndarray:
    """Return the quantiles times the curve's log-normal error. This is exact for a log-normal forecast.

    `levels` are the quantile levels of the last axis, and must include the median.
    """
    median = np.maximum(quantiles[..., np.abs(levels - 0.5).argmin(), None], 1e-12)
    scores = ndtri(levels)
    spread = np.hypot(np.log(np.maximum(quantiles, 1e-12) / median), scores * rating.deviation(quantiles))
    return np.asarray(np.maximum.accumulate(median * np.exp(np.sign(scores) * spread), axis=-1))
