"""This package has one module per command.

Each has a function `run(config)`, which takes a plain config, calls the Python interface and writes files.
"""

from collections.abc import Collection
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from hydroprob.files import atomic_path

Config = dict[str, Any]


def output(config: Config, name: str, label: str | None = None) -> AbstractContextManager[Path]:
    """Return a context manager that gives the path to which the result `name` is written.

    An earlier result is kept, with `label` in its name, unless `overwrite=true`.
    """
    return atomic_path(Path(config["out"]) / name, keep_earlier=not config["overwrite"], label=label)


def keys_except(config: Config, names: Collection[str]) -> Config:
    """Return the config without `names` and `choices`, for use as keyword arguments."""
    return {key: value for key, value in config.items() if key not in (*names, "choices")}
