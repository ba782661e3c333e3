"""The keys of a run: their defaults from conf/, and what a caller or a file changes. Nothing here needs Hydra."""

from hydroprob.settings.checks import check
from hydroprob.settings.composition import Config, choices, config_folder, defaults, flat, groups
from hydroprob.settings.layers import layered, resolve, storable

__all__ = [
    "Config",
    "check",
    "choices",
    "config_folder",
    "defaults",
    "flat",
    "groups",
    "layered",
    "resolve",
    "storable",
]
