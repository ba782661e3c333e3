"""This module scores the volume in a window of leads."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import Tensor

from hydroprob.data.targets import Target
from hydroprob.durations import YEAR
from hydroprob.verification import measures, spread
from hydroprob.verification.plan import Assignment
from hydroprob.verification.predictions import CaseScores, predict
from hydroprob.verification.tally import Measure
from hydroprob.verification.timeline import Timeline

Window = tuple[int, int]  # the first and the last lead, counted from 1


def window_label(window: Window) -> str:
    return f"{window[0]}-{window[1]}"


def same_dates_in_other_years(timeline: Timeline, valid: np.ndarray) -> np.ndarray:
    """Where the steps `valid[issue, lead]` lie in the record's other years: [issue, lead, year]."""
    years = timeline.time[[0, -1]].astype("M8[Y]").astype(int)
    own = valid[[0, -1], [0, -1]].astype("M8[Y]").astype(int)
    away = np.arange(years[0] - own[1], years[1] - own[0] + 1)
    shifts = (away[away != 0] * YEAR).round().astype("m8[D]")
    shifts = shifts[np.abs(shifts) > valid[0, -1] - valid[0, 0]]  # no part of the verified window is its own reference
    if not len(shifts):
        return np.full((*valid.shape, 1), -1)
    return timeline.pairing.positions(valid[..., None] + shifts)


def window_volumes(
    observed: Tensor, traces: Mapping[str, Tensor], days: Tensor, window: Window, target: Target
) -> Iterator[Assignment]:
    """`observed[issue, lead]` against `traces[issue, lead, member]`, of which the first are the subject's.

    `days` is the time that each lead stands for. A trace or an observation with a gap in the window has no volume.
    """
    leads = slice(window[0] - 1, window[1])

    def volume(values: Tensor) -> Tensor:
        return (values[:, leads] * days[leads, None]).sum(1, keepdim=True)

    truth = volume(observed[..., None])[..., 0]
    found = {name: predict(volume(members), None, truth, target) for name, members in traces.items()}
    return volume_scores(truth, found, window_label(window), target)


def volume_scores(truth: Tensor, found: Mapping[str, CaseScores], label: str, target: Target) -> Iterator[Assignment]:
    """The measures of one window's volumes `truth[issue, 1]`. The first forecast is the subject."""

    def named(measure: Measure) -> Measure:
        def formula(means: dict[str, Tensor]) -> dict[str, Tensor]:
            return {f"volume_{it.removeprefix('volume_')}:{label}": v for it, v in measure.formula(means).items()}

        return measure._replace(formula=formula)

    subject, own = next(iter(found.items()))
    for name, each in found.items():
        known = torch.logical_and(each.known, own.known)
        yield Assignment(name, named(measures.volume(truth, each, known, target)))
        if each is not own:
            yield Assignment(subject, named(measures.skill("crps", name, own.crps, each.crps, known)))
        elif each.spread:
            yield Assignment(name, named(spread.interval(truth, each.spread, known, 90)))
