"""This module runs quality control on the further inputs and on another model's forecasts."""

from dataclasses import replace

import numpy as np
import torch

from hydroprob.data.quality.windows import stretches
from hydroprob.forecasting.flow_control import false_or_true
from hydroprob.model.batch import ChainInputs
from hydroprob.model.doubts import FLOW, RAW_FORECAST, Alternative, Doubt, further_input
from hydroprob.model.links import Links
from hydroprob.model.notes import Note, describe_steps
from hydroprob.words import counted

REACH = 3.0  # An input is flagged if it lies outside the training's range by this many times that range.
# The probability that a flagged plan is right. An operator who announces a large release is seldom wrong.
PLAN_IS_RIGHT = 0.8
FELT_DAYS = 10  # For so long after its time a flagged input still affects the forecasts.
# Another model's forecast may be in another unit if its first lead differs from the last flow by the first factor. If
# it is too high, every lead must exceed that flow by the second factor, as a sudden flood seldom lasts over all leads.
FIRST_LEAD_OFF, EVERY_LEAD_OFF = 10.0, 5.0
UNKNOWN_MODEL_SHARE = 0.4  # This scales both factors if neither a training nor a simulation has shown the model's bias.
RAW_IS_RIGHT = 0.3
TRICKLE = 0.01  # Of the mean flow. Below it, ratios mean nothing.


def check_further_inputs(
    inputs: ChainInputs, links: Links, trusted: np.ndarray, time: np.ndarray
) -> tuple[ChainInputs, list[Note]]:
    """Return the inputs without the further inputs' values that lie far outside their training range, and notes.

    If the input is known ahead (a plan), such a value also gets a `Doubt`, since it may be right.

    `trusted[basin, time]` and `time` go on over the leads, as the further inputs do.
    """
    assert inputs.further is not None
    series, issue = inputs.series, inputs.lead_forcing.issue
    further, doubts, notes = inputs.further.clone(), [], []
    ahead, felt = inputs.lead_forcing.steps_ahead, series.steps(FELT_DAYS)
    for row, basin in enumerate(series.ids):
        if (correction := links.correction(basin)) is None:
            continue
        is_flagged = (further[row].isfinite() & ~correction.is_within_range(further[row], REACH)).cpu().numpy()
        for at, name in enumerate(links.inputs):
            if name not in links.travel(basin)[1]:
                continue
            flagged, is_plan = is_flagged[at] & ~trusted[row], name in links.known_ahead
            given = further[row, at].cpu().numpy().copy()
            further[row, at, torch.tensor(flagged, device=further.device)] = torch.nan
            if is_plan:
                doubts += _doubts_about_plan(basin, name, given, flagged, ahead, felt)
            for first, stop in stretches(flagged):
                if first <= int(issue[-1]) + ahead * is_plan and stop + felt > int(issue[0]):
                    fate = (
                        "the forecast allows both for its being right and for an error"
                        if is_plan
                        else "it is treated as missing"
                    )
                    text = (
                        f"{name} {describe_steps(time, first, stop)} lies far outside the range of the training period"
                    )
                    notes.append(Note(f"{text}, so {fate}", basin, "inputs"))
    return replace(inputs, further=further, doubts=[*inputs.doubts, *doubts]), notes


def _doubts_about_plan(
    basin: str, name: str, given: np.ndarray, flagged: np.ndarray, ahead: int, felt: int
) -> list[Doubt]:
    """Return one `Doubt` for each span of issue times that read a flagged value of the plan."""
    is_read = np.zeros(len(flagged), bool)
    for first, stop in stretches(flagged):
        is_read[max(0, first - ahead) : stop + felt] = True
    doubts = []
    for first, stop in stretches(is_read):
        planned = given[first:stop]
        without = np.where(flagged[first:stop], np.nan, planned)
        alternatives = [Alternative(1 - PLAN_IS_RIGHT, without), Alternative(PLAN_IS_RIGHT, planned)]
        doubts.append(Doubt(basin, further_input(name), first, first, stop, alternatives))
    return doubts


def check_raw_forecasts(inputs: ChainInputs, trusted: np.ndarray, was_trained: bool) -> tuple[ChainInputs, list[Note]]:
    """Return the inputs with a `Doubt` wherever another model's forecast is far from the gauge, and notes.

    The `Doubt` is about the observed flow if that has jumped, and otherwise about the forecast.

    The alternative to the forecast is the same one, scaled to start from the gauge. A forecast of no flow cannot be
    scaled, so the alternative to that is a steady flow.
    """
    doubts, notes = [], []
    share = 1.0 if was_trained or inputs.series.simulated is not None else UNKNOWN_MODEL_SHARE
    in_question = {
        (each.basin, step) for each in inputs.doubts if each.subject == FLOW for step in range(each.first, each.stop)
    }
    for row, basin in enumerate(inputs.series.ids):
        flow, multiples, leaps = inputs.series.observed[row].cpu().numpy(), [], []
        for step, multiple in _far_from_gauge(inputs, row, share * FIRST_LEAD_OFF, share * EVERY_LEAD_OFF):
            if trusted[row, step] or (basin, step) in in_question:
                continue
            if multiple < 1 and flow[step] > EVERY_LEAD_OFF * flow[max(0, step - inputs.series.steps(1))]:
                doubts.append(false_or_true(basin, step, flow[step : step + 1], 1 - RAW_IS_RIGHT))
                leaps.append(step)
                continue
            other = Alternative(1 - RAW_IS_RIGHT, factor=1 / multiple if multiple else 1, is_steady=not multiple)
            doubts.append(Doubt(basin, RAW_FORECAST, step, step, step + 1, [Alternative(RAW_IS_RIGHT), other]))
            multiples.append(multiple)
        for step in leaps:
            text = (
                f"the flow {describe_steps(inputs.series.time, step, step + 1)} has risen suddenly far above the "
                "other model's "
                "forecast, so the forecast allows both for a real flood and for a false reading"
            )
            notes.append(Note(text, basin, "flagged"))
        if multiples:
            when = "" if inputs.is_one_forecast else f"at {counted(len(multiples), 'issue time')} "
            text = (
                f"{when}the other model's forecast starts at {np.median(multiples):.3g} times the observed flow, as "
                "if it were in another unit or had failed, so the forecast allows for that"
            )
            notes.append(Note(text, basin, "plausibility", remedy="check it and forecasts.units"))
    return replace(inputs, doubts=[*inputs.doubts, *doubts]), notes


def _far_from_gauge(inputs: ChainInputs, row: int, first_off: float, every_off: float) -> list[tuple[int, float]]:
    """Return each issue step at which the raw forecast is far off, with its first lead divided by the last flow."""
    own, lead_forcing = inputs.series.of_basins(slice(row, row + 1)), inputs.lead_forcing
    raw = lead_forcing.read(own, lead_forcing)[0, ..., 0].nanmedian(-1).values / own.stats.scale
    flow = own.observed[0, lead_forcing.issue, None] / own.stats.scale
    ratio = (raw + TRICKLE) / (flow + TRICKLE)
    is_high = (ratio[:, 0] > first_off) & ~(ratio < every_off).any(1) & (flow[:, 0] > 0)
    is_off = is_high | (ratio[:, 0] < 1 / first_off)
    return list(zip(lead_forcing.issue[is_off].tolist(), (raw[:, 0] / flow[:, 0])[is_off].tolist(), strict=True))
