"""A bulletin's numbers, times and sentences, as a forecaster would say them."""

import numpy as np
import pandas as pd

from hydroprob.advice.archive import Archive
from hydroprob.advice.warning_tables import Outlook
from hydroprob.decisions import PeakBox
from hydroprob.decisions.exceedance import first_passage


def flow(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:.0f}" if abs(value) >= 100 else np.format_float_positional(value, 3, False, False, "-")


def unit(archive: Archive) -> str:
    return archive.unit.replace("m3", "m³")


def percent(probability: float) -> str:
    """Whole percent, and never certainty."""
    if np.isnan(probability):
        return "–"
    return "<1" if probability < 0.005 else ">99" if probability >= 0.995 else f"{100 * probability:.0f}"


def when(archive: Archive, hours: float, *, weekday: bool = True) -> str:
    """The forecast step nearest to a lead, by its start: a date for whole days, else with the time."""
    stamp = pd.Timestamp(archive.valid[0, np.abs(archive.hours - hours).argmin()])
    day = f"{stamp:%a} " * weekday + f"{stamp.day} {stamp:%b}"
    return day if in_days(archive) else f"{day} {stamp:%H:%M}"


def in_days(archive: Archive) -> bool:
    stamps = pd.DatetimeIndex(archive.valid[0])
    return archive.step_hours >= 24 and bool((stamps == stamps.normalize()).all())


def between(archive: Archive, first: float, last: float) -> str:
    ends = when(archive, first, weekday=False), when(archive, last, weekday=False)
    return "" if ends[0] == ends[1] else f"{ends[0]} to {ends[1]}"


def horizon(archive: Archive) -> str:
    hours = archive.hours[-1]
    return f"{round(hours / 24, 1):g} days" if hours >= 72 or hours == 48 else f"{hours:g} hours"


def passage(archive: Archive, outlook: Outlook) -> str:
    """How likely a threshold is to be passed, and when first."""
    threshold, by_then = outlook.threshold, outlook.by_then[0]
    early, likely, late = (archive.hours[first_passage(by_then, share)] for share in (0.1, 0.5, 0.9))
    chance = percent(by_then[-1]).replace("<", "under ").replace(">", "over ")
    chance = chance if "discharge" in archive.forecasts or by_then[-1] >= 0.995 else f"at least {chance}"
    span, verb = between(archive, early, late), "likely" if by_then[-1] >= 0.5 else "if so,"
    text = (
        f"{chance} % chance of {'falling to' if threshold.low else 'passing'} {flow(threshold.flow)} {unit(archive)} "
        f"within {horizon(archive)}; {verb} first on {when(archive, likely)}{f' ({span})' if span else ''}."
    )
    return text[0].upper() + text[1:]


def last_observed(archive: Archive, past: pd.Series, outlooks: list[Outlook]) -> str:
    """The last known flow, and the furthest threshold that it is past. `outlooks` run from the mildest on."""
    seen, value = past.dropna().index[-1], past.dropna().iloc[-1]
    stamp = f"{seen:%a} {seen.day} {seen:%b}" + f" {seen:%Y}" * (seen.year != pd.Timestamp(archive.issues[0]).year)
    stamp += "" if in_days(archive) else f" {seen:%H:%M}"
    beyond = [
        f", which is {'at or below' if threshold.low else 'above'} {threshold.name}"
        for threshold in (each.threshold for each in outlooks)
        if (value <= threshold.flow) == threshold.low
    ]
    return f"{flow(value)} {unit(archive)} on {stamp}{''.join(beyond[-1:])}."


def peak(archive: Archive, box: PeakBox) -> str:
    time, height = box.time, box.height
    text = f"About {flow(height[2])} {unit(archive)} on {when(archive, time[2])}"
    if len(box.hours) == 1 and box.share == 1:
        return f"{text}."
    span = between(archive, time[1], time[3])
    return (
        f"{text}, in {100 * box.share:.0f} % of the traces. Half of those peak at {flow(height[1])} to "
        f"{flow(height[3])} {unit(archive)}{f', {span}' if span else ''}; the highest at {flow(height[4])}."
    )
