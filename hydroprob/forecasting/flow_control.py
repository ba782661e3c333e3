"""This module checks the flow against the model's simulation, and turns its flags into `Doubt`s for the chain."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hydroprob.data.quality import control
from hydroprob.data.quality.contradicted_rain import ContradictedRain, find_contradicted_rain
from hydroprob.data.quality.evidence import GaugeEvidence
from hydroprob.data.quality.flags import QualityFlag
from hydroprob.data.quality.flow import Spell
from hydroprob.data.quality.windows import stretches
from hydroprob.forecasting.weather_control import CheckedRecord
from hydroprob.model.doubts import FLOW, Alternative, Doubt

SPIKE_DAYS = 14  # For so many days a false spike is removed from what forecasts read. After that it has little effect.
FALSE_DROP = 0.7  # The probability of a false reading where one gauge drops and the linked gauges do not.
STEADY_SHARE = 0.5  # The probability that a true but unexplained flow, which has already lasted, persists.


@dataclass
class FlowFindings:
    """Holds the results of quality control for the flow, and for the rain that the flow contradicts."""

    flags: list[QualityFlag] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    possibly_true: set[QualityFlag] = field(default_factory=set)  # left out, yet given weight at their last step
    rain: list[ContradictedRain] = field(default_factory=list)


def check_flow(
    checked: CheckedRecord, simulated: np.ndarray | None, continued: Mapping[int, Spell], stop: int
) -> tuple[CheckedRecord, FlowFindings]:
    """Return the record without the flows that are left out, and the findings.

    A flow stays out even after later values have confirmed it. `simulated[basin, time]` is the model's simulation.
    `continued` holds the flags, by row, that began before the record. No value from the step `stop` on is flagged, as
    no forecast reads it.
    """
    series, findings = checked.series, FlowFindings()
    if checked.trusted.all() or "discharge" not in checked.given:
        return checked, findings
    lowest, highest = series.stats.flow_quantile[:, [0, -1]].T.cpu().numpy()
    depth = control.depth_of(series.unit, checked.given)
    norms = control.FlowNorms(series.stats.scale.cpu().numpy(), lowest, highest, depth)
    flow = series.observed.cpu().numpy()
    gauges = control.gauges_of(checked.given, checked.flags, flow, simulated, norms)
    observed, trusted = series.observed.clone(), checked.trusted | (np.arange(len(series.time)) >= stop)
    reads_levels = checked.given.attrs.get("target") == "level"
    for row, gauge in gauges.items():
        gauge = replace(gauge)  # A copy's cached arrays are freed again, which matters with many basins.
        flags = control.flag_gauge(row, gauge, trusted[row], continued.get(row))
        other_rain = checked.forecast_rain[row]
        if series.forcing is not None:
            other_rain = np.fmax(other_rain, checked.nearby_rain(row))
        nearby, linked = (
            [gauges[at] for at in rows if at in gauges]
            for rows in (checked.neighbours.near(row), checked.neighbours.linked[row])
        )
        evidence = GaugeEvidence(gauge, nearby, other_rain, linked, reads_levels)
        usable = _weigh_flags(series.ids[row], flags, evidence, flow[row], findings)
        for first, until in _open_drops(evidence, usable, trusted[row]):
            findings.flags.append(QualityFlag(row, "discharge", "drop", first, until))
            findings.doubts.append(false_or_true(series.ids[row], first, flow[row, first:until], FALSE_DROP))
        if series.forcing is not None:
            findings.rain += find_contradicted_rain(row, evidence, usable, trusted[row])
        for flag in (each for each in flags if each.is_left_out):
            observed[row, flag.first : flag.stop] = np.nan
    return replace(checked, series=replace(series, observed=observed)), findings


def _weigh_flags(
    basin: str, flags: list[QualityFlag], evidence: GaugeEvidence, flow: np.ndarray, findings: FlowFindings
) -> np.ndarray:
    """Add one gauge's flags and their doubts to `findings`. Returns its flow without the surely false readings."""
    gauge, onset, previous = evidence.gauge, 0, None
    usable, rises = gauge.flow.copy(), [flag for flag in flags if flag.kind == "high"]
    for flag in flags:
        if flag.kind == "stuck" and any(each.first <= flag.first < each.stop for each in rises):
            continue  # A steady flow after an unexplained rise is weighed with that rise.
        findings.flags.append(flag)
        if flag.kind == "low":
            usable[flag.first : flag.stop], previous = np.nan, None
            continue
        if flag.kind == "stuck":
            onset = max(0, flag.first_repeat(flow) - 1)
        elif previous is None or previous.is_left_out or previous.stop != flag.first:
            onset = flag.first
        previous, false = flag, evidence.probability_false(flag, onset)
        usable[flag.first : flag.stop][false == 1] = np.nan
        if flag.is_left_out and false[-1] < 1:
            findings.possibly_true.add(flag)
        if (false < 1).any():
            findings.doubts.append(_true_or_false(basin, flag, onset, flow, false))
        elif (since := onset + (flag.kind == "stuck")) < flag.first:
            # It takes some steps to know that a gauge is stuck or in another unit. From then on those are left out too.
            findings.doubts.append(_surely_false(basin, since, flag.first, flag.first, flag.stop))
        if not flag.is_left_out and evidence.is_spike(onset, flag.stop):
            findings.flags.append(QualityFlag(flag.basin, "discharge", "spike", onset, flag.stop))
            findings.doubts.append(
                _surely_false(basin, onset, flag.stop, flag.stop, flag.stop + gauge.steps(SPIKE_DAYS))
            )
    return usable


def _open_drops(evidence: GaugeEvidence, usable: np.ndarray, trusted: np.ndarray) -> list[tuple[int, int]]:
    """Return the spans of the gauge's sudden drops that are neither left out already nor trusted by the user."""
    is_open = np.zeros(len(usable), bool)
    for first, stop in evidence.find_drops(usable):
        is_open[first:stop] = True
    return stretches(is_open & ~np.isnan(usable) & ~trusted)


def _true_or_false(basin: str, flag: QualityFlag, onset: int, flow: np.ndarray, false: np.ndarray) -> Doubt:
    """Return three alternatives for the readings since `onset`: false, true and receding, or true and persisting."""
    readings = flow[onset : flag.stop]
    steady = (1 - false) * STEADY_SHARE * (np.arange(flag.first, flag.stop) > onset)
    alternatives = [
        Alternative(false, np.full(len(readings), np.nan)),
        Alternative(1 - false - steady, readings),
        Alternative(steady, readings, is_steady=True),
    ]
    return Doubt(basin, FLOW, onset, flag.first, flag.stop, alternatives)


def false_or_true(basin: str, first: int, readings: np.ndarray, false: float) -> Doubt:
    """Return a `Doubt` in which the `readings` from the step `first` on are false with the probability `false`.

    The third alternative, a steady flow, has no weight.
    """
    alternatives = [
        Alternative(false, np.full(len(readings), np.nan)),
        Alternative(1 - false, readings),
        Alternative(0.0),
    ]
    return Doubt(basin, FLOW, first, first, first + len(readings), alternatives)


def _surely_false(basin: str, since: int, until: int, first: int, stop: int) -> Doubt:
    return Doubt(basin, FLOW, since, first, stop, [Alternative(1.0, np.full(until - since, np.nan))])
