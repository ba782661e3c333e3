"""This module converts older files to the current format. What a migration writes must never change."""

from collections.abc import Callable
from typing import Any

import torch

Content = dict[str, Any]


def _checkpoint_2(content: Content) -> Content:
    """Format 1 had no calibration for floods, for missing flow, or online."""
    if not isinstance(weights := content.get("weights"), dict):
        return content
    renamed = {"single": "fitted_on_single_runs", "hydrology.peculiar": "hydrology.basin_offsets"}
    unfitted = [
        f"spread.{weather_kind}_{basin_kind}.{name}"
        for weather_kind in ("observed", "climatology", "file")
        for basin_kind in ("known", "silent", "new", "ungauged")
        for name in ("terms", "widths", "lead", "error_root", "tally")
    ]
    added = {name: torch.empty(0) for name in ("error_loadings", *unfitted)}
    added |= {"calibrates_online": torch.tensor(False), "widening_beyond": torch.tensor(0.0)}
    return content | {"weights": added | {renamed.get(name, name): value for name, value in weights.items()}}


_STAGE_PREFIXES = {
    "postprocessor.": "stages.postprocessing.method.",
    "fitted_on_single_runs": "stages.postprocessing.fitted_on_single_runs",
    "spread.": "stages.spread.fits.",
    "error_loadings": "stages.spread.error_loadings",
    "links.": "stages.upstream.links.",
}
_ONLINE_CONSTANTS_OF_FORMAT_2 = {
    "settling_days": 5.0, "fewest_forecasts": 10.0, "gain": 7.0, "least_gain": 0.015, "head_start_days": 250.0,
    "uncalibrated_head_start_days": 80.0, "flood_head_start_days": 30.0, "flood_start_below": 0.15,
    "flood_start_above": 0.05, "least_log_stretch": -1.0, "most_log_stretch": 1.6, "most_in_floods": 0.5,
    "drift_gain": 0.01, "drift_days": 50.0, "longest_days": 3.0,
}  # fmt: skip


def _checkpoint_3(content: Content) -> Content:
    """In format 3 every fitted part belongs to a stage, and each stage keeps its constants."""
    if not isinstance(weights := content.get("weights"), dict):
        return content
    moved = {"stages.postprocessing.usual_spread": torch.empty(0)}
    for name, value in weights.items():
        prefix = next((each for each in _STAGE_PREFIXES if str(name).startswith(each)), None)
        moved[name if prefix is None else _STAGE_PREFIXES[prefix] + name.removeprefix(prefix)] = value
    constants = {
        "postprocessing": {"fewest_members": 5, "filled_members": 15},
        "spread": {"ungauged_days": 30, "ageing_days": 7},
        "extrapolation": {"widening": float(moved.pop("widening_beyond", 0))},
        "steady_flow": {"daily_change": 0.1},
        "upstream": {},
        "online": _ONLINE_CONSTANTS_OF_FORMAT_2 | {"is_default": bool(moved.pop("calibrates_online", False))},
        "traces": {},
    }
    return content | {"weights": moved | {f"stages.{name}._extra_state": each for name, each in constants.items()}}


def _state_2(content: Content) -> Content:
    """Format 1 kept only the stores and the record."""
    return content | {"ledgers": {}, "trust": [], "expected_rain": None, "doubted_since": None, "names": None}


def _state_3(content: Content) -> Content:
    """Format 2 knew its model by the hydrology alone, and kept the whole record since a lasting flag began."""
    kept = {name: value for name, value in content.items() if name not in ("model", "ledgers", "doubted_since")}
    return kept | {"hydrology": content.get("model"), "online": content.get("ledgers", {}), "carried_flags": {}}


def _weights_2(content: Content) -> Content:
    """Format 1 had only the recurrent layers."""
    if not isinstance(content.get("network"), dict) or not isinstance(content.get("sizes"), dict):
        return content
    network = {f"recurrent.{name}": value for name, value in content["network"].items()}
    return content | {"network": network, "sizes": content["sizes"] | {"units": 0}}


# MIGRATIONS[kind][n] turns format n + 1 into format n + 2. To change a format, append a function.
MIGRATIONS: dict[str, list[Callable[[Content], Content]]] = {
    "checkpoint": [_checkpoint_2, _checkpoint_3],
    "state": [_state_2, _state_3],
    "weights": [_weights_2],
}
