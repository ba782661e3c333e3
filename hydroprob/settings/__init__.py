"""This package builds a run's config from the defaults in conf/ and the user's changes. It does not need Hydra."""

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
