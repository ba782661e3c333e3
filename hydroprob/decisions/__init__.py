"""These functions turn forecasts into decisions, on plain arrays. `hydroprob.advice` applies them to labelled data."""

from hydroprob.decisions.damage import Curve, expected_annual_damage, flood_risk
from hydroprob.decisions.exceedance import contingency, passage_probability, tune_level
from hydroprob.decisions.frequency import return_flow
from hydroprob.decisions.peak_box import PeakBox, classic_box, meteorological_medians, multi_peak_boxes
from hydroprob.decisions.peaks import PeakSettings, find_peaks

__all__ = [
    "Curve",
    "PeakBox",
    "PeakSettings",
    "classic_box",
    "contingency",
    "expected_annual_damage",
    "find_peaks",
    "flood_risk",
    "meteorological_medians",
    "multi_peak_boxes",
    "passage_probability",
    "return_flow",
    "tune_level",
]
