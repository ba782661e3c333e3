"""Plots and pages. Each plot takes matplotlib axes and a `Verification`."""

from hydroprob.report.bulletin import write_bulletin
from hydroprob.report.decision_plots import plot_best_lead, plot_flood_risk, plot_peak_boxes
from hydroprob.report.diagrams import (
    plot_economic_value,
    plot_predictive_qq,
    plot_rank_histogram,
    plot_reliability,
    plot_roc,
    plot_widths,
)
from hydroprob.report.fans import plot_fan, plot_hydrograph
from hydroprob.report.lead_plots import plot_basins, plot_coverage, plot_parts, plot_score, plot_skill, plot_subsets
from hydroprob.report.verification_page import write_report

__all__ = [
    "plot_basins",
    "plot_best_lead",
    "plot_coverage",
    "plot_economic_value",
    "plot_fan",
    "plot_flood_risk",
    "plot_hydrograph",
    "plot_parts",
    "plot_peak_boxes",
    "plot_predictive_qq",
    "plot_rank_histogram",
    "plot_reliability",
    "plot_roc",
    "plot_score",
    "plot_skill",
    "plot_subsets",
    "plot_widths",
    "write_bulletin",
    "write_report",
]
