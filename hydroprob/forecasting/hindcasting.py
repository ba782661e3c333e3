"""This module computes hindcasts: years of forecasts at once, each as it would have been issued on its day."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
import xarray as xr

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.checkpoints.learned_from import LearnedFrom
from hydroprob.data import periods, records
from hydroprob.data.periods import label
from hydroprob.data.tensors import RECOVERY_DAYS
from hydroprob.errors import InputError
from hydroprob.forecasting import predicting
from hydroprob.forecasting.prepare import prepare
from hydroprob.forecasting.request import Request, drive_leads, plan_request
from hydroprob.forecasting.state import State
from hydroprob.model.notes import Note
from hydroprob.products.rated import with_rating
from hydroprob.words import counted


@torch.no_grad()
def hindcast(checkpoint: Checkpoint, record: xr.Dataset, period: Sequence[Any] | None, request: Request) -> xr.Dataset:
    """Return the forecasts for the valid times in `period`, with their notes as attributes.

    At the first issue time the online calibration starts from the training's, as it does in a first forecast run.
    """
    plan_request(checkpoint, request)
    checkpoint, leads = with_rating(checkpoint, request.rating), request.steps_ahead(checkpoint)
    source, record, _ = drive_leads(checkpoint, checkpoint.matched(record), request, "observed")
    test, notes = _test_steps(checkpoint, record, period)
    issues = slice(max(0, test.start - leads), max(1, test.stop - 1))
    prepared = prepare(checkpoint, State(record).trusting(request.trust), source, request, issues)
    predicted = predicting.predict(checkpoint, prepared)

    series = prepared.inputs.series
    lost = (~series.weather_is_whole[:, prepared.inputs.lead_forcing.issue]).sum(1).tolist()
    for basin, count in zip(series.ids, lost, strict=True):
        text = (
            f"{counted(count, 'forecast')} could not be made, because the weather has a gap in the {RECOVERY_DAYS} "
            "days before"
        )
        notes += [Note(text, basin, "no forecast")] * bool(count)
    span = "/".join(str(each) for each in series.time[test][[0, -1]].astype("datetime64[s]"))
    result = predicted.builder.dataset(period=span, training_period="/".join(checkpoint.metadata.period))
    result, of_quantities = prepared.quantities.add_to(result, prepared.inputs)
    notes += _on_pretraining(checkpoint, series.ids, *series.time[test][[0, -1]])
    return predicting.with_notes(result, [*notes, *prepared.notes, *predicted.notes, *of_quantities, *checkpoint.notes])


def _test_steps(checkpoint: Checkpoint, record: xr.Dataset, period: Sequence[Any] | None) -> tuple[slice, list[Note]]:
    """Return the steps of the valid times, and a note if the model was trained on some of them."""
    time, source = record["time"].values, records.source_of(record)
    trained = checkpoint.metadata.training_steps(time)
    start, stop = trained.start, trained.stop
    if period is None:
        if stop == len(time) and start == 0:
            raise InputError(f"{source}: lies wholly within the training period; give periods.test=FIRST,LAST")
        return (slice(stop, len(time)) if stop < len(time) else slice(0, start)), []
    test = periods.resolve(period, time, "periods.test", source)
    if test.start < stop and start < test.stop and set(record["basin"].values) & set(checkpoint.metadata.basins):
        shared = f"{label(time[max(start, test.start)])} to {label(time[min(stop, test.stop) - 1])}"
        return test, [
            Note(f"the model was trained on {shared}, which is part of this test, so the scores are too optimistic")
        ]
    return test, []


def _on_pretraining(checkpoint: Checkpoint, basins: list[str], first: np.datetime64, last: np.datetime64) -> list[Note]:
    """Return notes on whether the pretraining included these rivers, or others between `first` and `last`."""
    if "pretrained_on" not in checkpoint.config:
        return []

    def overlaps(period: list[str]) -> bool:
        return bool(first <= np.datetime64(period[1], "s") and last >= np.datetime64(period[0], "s"))

    learned, notes = LearnedFrom(**checkpoint.config["pretrained_on"]), []
    matches = learned.matches(basins)
    for basin, (name, period) in matches.items():
        years = f"{period[0][:4]} to {period[1][:4]}"
        effect = (
            "partly in those years, so its scores are too optimistic" if overlaps(period) else "outside those years"
        )
        text = f"the pretrained weights learned from a gauge with this number, {name}, in {years}"
        notes.append(Note(f"{text}. This test lies {effect}", basin, "pretraining"))
    if not learned.sources:
        start, end = (day[:4] for day in learned.period)
        text = (
            f"the model started from weights that learned from other records of {start} to {end}, and this test lies "
            "partly in those years. If this river or its neighbours were among them, the scores are too optimistic"
        )
        return [Note(text, kind="pretraining")] * overlaps(learned.period)
    text = f"no such id is among the {learned.rivers} rivers that the pretrained weights learned from"
    if any(overlaps(each["period"]) for each in learned.sources):
        text += ". Some of those share years with this test, so if they lie nearby, the scores are too optimistic"
    return notes + [Note(text, basin, "pretraining") for basin in basins if basin not in matches]
