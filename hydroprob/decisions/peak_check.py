"""These functions choose the observed peak against which a peak-box is verified.

`nearest_peak` follows Giordani et al. (2019). `highest_in_turn` avoids a choice that makes the scores too optimistic.
"""

from collections.abc import Sequence

import numpy as np

from hydroprob.decisions.peak_box import PeakBox
from hydroprob.decisions.peaks import PeakSettings


def nearest_peak(box: PeakBox, hours: np.ndarray, flows: np.ndarray, settings: PeakSettings) -> int:
    """The paper's choice among observed peaks: of those in the box, or else of all, the nearest to its medians."""
    hours_per_flow = settings.hours_per_flow or settings.window_hours / max(settings.small_flow, 1e-12)
    distance = np.hypot(hours - box.time[2], (flows - box.height[2]) * hours_per_flow)
    missed = [box.outcome(*peak) == "miss" for peak in zip(hours, flows, strict=True)]
    return int(np.lexsort((distance, missed))[0])


def highest_in_turn(boxes: Sequence[PeakBox], hours: np.ndarray, observed: np.ndarray, peaks: np.ndarray) -> list[int]:
    """For each box, the position of the highest observed peak in its part of the horizon; -1 if none was observed.

    The horizon is cut halfway between the boxes' median times, so the parts are fixed before anything is observed.
    Where none of the positions `peaks` falls in a part, its highest flow is used, so a false alarm has an error too.
    """
    apart = np.abs(hours - np.array([box.time[2] for box in boxes])[:, None])
    chosen = []
    for own in apart == apart.min(0, initial=np.inf):
        leads = peaks[own[peaks]] if own[peaks].any() else np.flatnonzero(own & np.isfinite(observed))
        chosen.append(int(leads[observed[leads].argmax()]) if len(leads) else -1)
    return chosen
