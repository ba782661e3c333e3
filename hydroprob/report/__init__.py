"""This package draws plots and writes HTML pages. Each plot draws on the matplotlib axes that it is given."""

from importlib import import_module
from typing import Any

_NAMES = {
    "bulletin": ("write_bulletin",),
    "decision_plots": ("plot_best_lead", "plot_flood_risk", "plot_peak_boxes"),
    "fans": ("plot_fan", "plot_hydrograph"),
    "plots": (
        *("plot_basins", "plot_coverage", "plot_parts", "plot_score", "plot_skill", "plot_subsets"),
        *("plot_economic_value", "plot_predictive_qq", "plot_rank_histogram", "plot_reliability", "plot_roc"),
        "plot_widths",
    ),
    "verification_page": ("write_report",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use, so that writing a bulletin does not wait for matplotlib to load."""
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
