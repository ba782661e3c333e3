"""This module scores the volumes in a file's `volume_quantile`, whose windows may end long after its leads."""

from collections.abc import Iterator

import numpy as np
import torch

from hydroprob.data.pairing import Pairing, finite
from hydroprob.data.steps import DAY
from hydroprob.data.targets import DISCHARGE
from hydroprob.durations import HOUR, YEAR
from hydroprob.errors import InputError
from hydroprob.verification import measures
from hydroprob.verification.plan import Assignment
from hydroprob.verification.predictions import predict
from hydroprob.verification.setting import VerificationSetting
from hydroprob.verification.volumes import volume_scores

_NEEDED = ("volume_per_flow_day", "window_start", "window_end")


def volume_units(pairing: Pairing) -> str:
    """The unit of the volumes that the forecasts state; empty if they state none, or flow is not the target."""
    if "volume_quantile" not in pairing.forecasts or pairing.target is not DISCHARGE:
        return ""
    if lacking := [name for name in _NEEDED if name not in pairing.forecasts.variables]:
        raise InputError(f"{pairing.source}: has volume_quantile but no {lacking[0]}; keep both, or drop both")
    return str(pairing.forecasts["volume_quantile"].attrs.get("units", "")) or "the file's unit"


def stated_volumes(
    setting: VerificationSetting, place: int, series: np.ndarray
) -> Iterator[tuple[float, list[Assignment]]]:
    """Yield each window's median hours from the issue time to its last step, and its measures [issue, 1].

    A window that has begun by the issue time is left out. It is partly known, so its scores would be too optimistic.
    """
    (subject, source), timeline = next(iter(setting.sources.items())), setting.timeline
    pairing = source.pairing
    if not volume_units(pairing):
        return
    names = [
        name for name in (*_NEEDED, "volume_threshold", "volume_probability") if name in pairing.forecasts.variables
    ]
    stated = pairing.forecasts[["volume_quantile", *names]].isel(basin=place, issue_time=source.issues).load()
    flow_days = (pairing.step or pairing.record_step) / DAY / pairing.factor(place, pairing.own_unit)
    volumes = series.astype(float) * flow_days * float(stated["volume_per_flow_day"])
    levels = setting.tensor(np.sort(stated["quantile"].values).astype(np.float32))
    reach = np.ceil((pairing.time[-1] - pairing.time[0]) / DAY / YEAR)
    shifts = (np.r_[-reach:0, 1 : reach + 1] * YEAR).round().astype("m8[D]")

    for number, label in enumerate(stated["window"].values.tolist()):
        window = stated.isel(window=number)
        first, last = (window[name].values.astype("M8[ns]").reshape(-1, 1) for name in ("window_start", "window_end"))
        asked = (first > timeline.issues[:, None]) & timeline.is_in_period(first) & timeline.is_in_period(last)
        if not asked.any():
            continue
        first, last = (np.where(asked, each, timeline.issues[0]) for each in (first, last))
        truth = setting.tensor(finite(np.where(asked, _sums(pairing, volumes, first, last), np.nan)))
        others = np.where(np.abs(shifts) > last - first, _sums(pairing, volumes, first + shifts, last + shifts), np.nan)
        quantiles = finite(window["volume_quantile"].transpose("issue_time", ...).values)
        found = {
            subject: predict(setting.tensor(quantiles[:, None]), levels, truth, DISCHARGE),
            "seasonal_climatology": predict(setting.tensor(finite(others[:, None])), None, truth, DISCHARGE),
        }
        tasks = list(volume_scores(truth, found, str(label), DISCHARGE))
        if "volume_probability" in window and np.isfinite(threshold := float(window["volume_threshold"])):
            chance = setting.tensor(finite(window["volume_probability"].values[:, None]))
            brier = {f"volume_brier:{label}": (chance - (truth > threshold).float()) ** 2}
            tasks.append(Assignment(subject, measures.averages("brier", brier, torch.isfinite(chance + truth))))
        yield float(np.median((last - timeline.issues[:, None])[asked] / HOUR)), tasks


def _sums(pairing: Pairing, values: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Sum `values`, laid out as `Pairing.series`, from `first` to `last`. The sum is NaN if a value is missing."""
    start, end, stride = pairing.positions(first), pairing.positions(last), pairing.steps_averaged

    def between(terms: np.ndarray) -> np.ndarray:
        running = np.pad(terms, (0, -len(terms) % stride)).reshape(-1, stride).cumsum(0).ravel()
        return running[end] - running[start] + terms[start]

    is_whole = (start >= 0) & (end >= 0) & (between(np.isnan(values).astype(int)) == 0)
    return np.where(is_whole, between(np.nan_to_num(values)), np.nan)
