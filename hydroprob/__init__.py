"""hydroprob makes probabilistic river forecasts from records of weather and flow, and verifies them."""

from importlib import import_module
from typing import Any

from hydroprob import threads as _threads

_threads.avoid_spinning()

__all__ = [
    "Cases",
    "Forecaster",
    "InputError",
    "Note",
    "PostProcessor",
    "Preprocessor",
    "Problem",
    "Search",
    "Stage",
    "Updater",
    "advice",
    "cases",
    "compare",
    "decisions",
    "distributions",
    "from_pretrained",
    "hbv",
    "load",
    "nn",
    "pretrain",
    "pretrained_network",
    "read_forecasts",
    "read_record",
    "report",
    "scores",
    "sensitivity",
    "train",
    "transforms",
    "verification",
    "wavelets",
    "weather",
]
__version__ = "0.1.0"

_HOMES = {
    "Forecaster": "forecaster",
    "from_pretrained": "forecaster",
    "load": "forecaster",
    "train": "forecaster",
    "pretrain": "training.pretraining.run",
    "compare": "training.comparison",
    "sensitivity": "training.screening",
    "InputError": "errors",
    "read_forecasts": "io",
    "read_record": "io",
    # The names below are for writing your own methods.
    "cases": "network_inputs",
    "pretrained_network": "network_inputs",
    "Cases": "postprocess.base",
    "PostProcessor": "postprocess.base",
    "Preprocessor": "weather",
    "Problem": "calibration.problem",
    "Search": "calibration.problem",
    "Stage": "model.stage",
    "Note": "model.notes",
    "Updater": "updating",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line answers before torch has loaded."""
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
