"""This module resamples readings at irregular times, from loggers or observers, to the requested time step."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hydroprob.data import steps, units
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import candidates, record_amounts
from hydroprob.io.options import Options
from hydroprob.io.series import Part, Series

_EPOCH = np.datetime64(0, "ns")


def on_steps(part: Part, series: dict[str, Series], options: Options) -> tuple[np.ndarray, dict[str, Series]]:
    """Return the time stamps and series at `step_hours`. They are unchanged if regular, or without `step_hours`."""
    spacings = np.diff(np.sort(part.time))
    if not options.step_hours or not len(spacings) or not (spacings % pd.Series(spacings).mode().to_numpy()[0]).any():
        return part.time, series
    step, usual = steps.duration(options.step_hours), np.median(spacings)
    if usual > 1.5 * step:
        raise InputError(
            f"{part.source}: its readings are uneven and lie about {steps.in_words(round(usual / HOUR, 1))} apart; "
            "give at least that as data.step_hours, up to 24"
        )
    are_ends = options.stamps == "end" or (
        not options.stamps and any(each.meaning.stamps == "end" for each in series.values())
    )
    is_one_per_step = usual > 0.75 * step
    if is_one_per_step and step < steps.DAY:  # A reading at 10:59 is that of 11:00.
        labels = _floor(part.time + step // 2, step)
    elif are_ends and not is_one_per_step:
        labels = _floor(part.time - np.timedelta64(1, "s"), step) + step
    else:
        labels = _floor(part.time, step)
    stamps = np.unique(labels)
    last_end = stamps[-1] if are_ends else stamps[-1] + step
    is_over = is_one_per_step or part.time.max() + (0 * usual if are_ends else usual) >= last_end
    stamps = stamps if is_over or len(stamps) == 1 else stamps[:-1]
    if is_one_per_step:
        warn(f"{part.source}: its readings are at uneven times, and each stands for the step that it lies in")
    order = part.time.argsort()
    combined = {}
    for role, each in series.items():
        rule = _rule(role, replace(each, values=each.values[:, order]), options, is_one_per_step, part.source)
        groups = pd.DataFrame(each.values.T[order]).groupby(labels[order])
        values = groups.sum(min_count=1) if rule == "sum" else groups.agg(rule)
        combined[role] = replace(each, values=values.to_numpy().T[:, : len(stamps)])
    return stamps, combined


def _floor(times: np.ndarray, step: np.timedelta64) -> np.ndarray:
    return times - (times - _EPOCH) % step


def _rule(role: str, series: Series, options: Options, is_one_per_step: bool, source: str) -> str:
    """Choose the aggregation: the sum for rain depths, the last value for a running total, and otherwise the mean."""
    name = candidates.quantity(role)
    unit = units.parse(options.units.get(name) or series.unit or "mm")
    if name not in ("precipitation", "pet") or unit is None or unit.seconds:
        return "mean"
    if options.accumulated or (options.accumulated is None and record_amounts.is_counter(series.values * unit.size)):
        return "last"
    if not is_one_per_step:
        warn(
            f"{source}: the uneven readings of {series.column!r} are added up; a step with no reading counts as missing"
        )
    return "sum"
