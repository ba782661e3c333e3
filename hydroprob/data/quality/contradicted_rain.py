"""This module finds precipitation that the river contradicts: a flood with no storm, or a storm with no flood."""

from typing import NamedTuple

import numpy as np

from hydroprob.data.quality.evidence import STORM_DAYS, UNEXPLAINED_RISE, GaugeEvidence
from hydroprob.data.quality.flags import QualityFlag
from hydroprob.data.quality.windows import delayed, stretches, trailing_max, trailing_sum

OPEN_DAYS = 4  # For so many days rain stays uncertain. After that the gauge adds no more information.
# A storm may have been missed if the flow exceeds this many mean flows and this multiple of what the model expects.
STORM_FLOW, STORM_OVER_MODEL = 4.0, 4.5
THAW_DAYS = 20  # The excess must be more than all the rain, and than the melt if there was a frost in so many days.
STORM_WITH_OTHER_RAIN = 1.5  # Where it rained nearby or in the forecast, this multiple of a mean flow or more will do.
# Rain may be false if the model rises by this factor and to this many mean flows, and the river by under the third.
NO_RESPONSE_RISE, NO_RESPONSE_FLOW, HARDLY = 8.0, 6.0, 1.1
WARM_DEGREES, WARM_DAYS = 3.0, 10  # In colder weather, snow or ice may hold the water back.
LONE_STORM_MM = 60.0  # So much in a day hardly falls on one basin alone, and unforeseen.


class ContradictedRain(NamedTuple):
    """Holds a flag on precipitation, and the issue steps (`first` up to but excluding `stop`) that it affects."""

    flag: QualityFlag
    first: int
    stop: int


def find_contradicted_rain(
    row: int, evidence: GaugeEvidence, usable_flow: np.ndarray, trusted: np.ndarray
) -> list[ContradictedRain]:
    """Return the contradicted rain of the basin in `row`. `usable_flow[time]` is NaN where it is surely false."""
    gauge, span = evidence.gauge, evidence.gauge.steps(STORM_DAYS)
    flow, simulated = usable_flow + gauge.trickle, gauge.simulated + gauge.trickle
    can_be_flagged = trailing_sum(np.isnan(gauge.rain) | trusted, span) == 0
    # For each kind: where the contradiction begins, and where the river and the model agree again.
    signs = {
        "missed storm": (_lacks_its_storm(evidence, flow, simulated), flow < STORM_WITH_OTHER_RAIN * simulated),
        "no response": (_lacks_its_flood(evidence, flow, simulated), flow > simulated / 2),
    }
    found = []
    for kind, (begins, agrees) in signs.items():
        stop = 0
        for first, _ in stretches(begins & can_be_flagged):
            if first >= stop:
                stop = first + 1 + int(np.r_[agrees[first + 1 : first + gauge.steps(OPEN_DAYS)], True].argmax())
                flag = QualityFlag(row, "precipitation", kind, first + 1 - span, first + 1)
                found.append(ContradictedRain(flag, first, stop))
    return found


def _lacks_its_storm(evidence: GaugeEvidence, flow: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    gauge = evidence.gauge
    bias = delayed(flow / simulated, gauge.steps(STORM_DAYS))
    expected = trailing_max(simulated, gauge.steps(1) + 1) * np.maximum(bias, 1)
    may_melt = trailing_max(-gauge.temperature, gauge.steps(THAW_DAYS)) > 0
    of_rain = gauge.flashiness * gauge.total_mm(gauge.rain, 3) / gauge.mean_depth
    exceeds_runoff = flow - expected > np.where(may_melt, gauge.possible_runoff, of_rain)
    by_itself = (flow > STORM_FLOW) & (flow > STORM_OVER_MODEL * expected) & exceeds_runoff
    with_other_rain = evidence.rained_elsewhere() & (flow > 1) & (flow > STORM_WITH_OTHER_RAIN * expected)
    # If the flow is missing, nothing supports the record against the rain elsewhere.
    with_other_rain |= evidence.rained_elsewhere() & np.isnan(flow)
    return np.asarray(by_itself | with_other_rain)


def _lacks_its_flood(evidence: GaugeEvidence, flow: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Return where a storm brought no flood.

    The river has a day to respond, unless it was nearly dry nearby and in the weather forecast.
    """
    gauge = evidence.gauge
    day, span = gauge.steps(1), gauge.steps(STORM_DAYS)
    may_be_stuck = flow == delayed(flow, 1)
    is_calm = (trailing_max(flow, span) < HARDLY * delayed(flow, span)) & ~may_be_stuck
    is_warm = -trailing_max(-gauge.temperature, gauge.steps(WARM_DAYS)) > WARM_DEGREES
    for_a_day = np.minimum(simulated, delayed(simulated, day))
    is_overdue = (for_a_day > NO_RESPONSE_RISE * delayed(simulated, span)) & (for_a_day > NO_RESPONSE_FLOW) & is_warm

    fallen, elsewhere = gauge.total_mm(gauge.rain, 1), gauge.total_mm(evidence.other_rain, 1)
    is_known_elsewhere = trailing_sum(np.isnan(evidence.other_rain), day) == 0
    is_alone = (fallen > LONE_STORM_MM) & is_known_elsewhere & (elsewhere < 0.1 * fallen)
    return np.asarray(is_calm & (is_overdue | (is_alone & (simulated > UNEXPLAINED_RISE * delayed(simulated, day)))))
