"""One module per command. Each has `run(config)`: a plain config in, one call of the Python interface, files out."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from hydroprob.files import atomic_path

Config = dict[str, Any]


def output(config: Config, name: str, label: str | None = None) -> AbstractContextManager[Path]:
    """Where to write the result `name`. An earlier one is kept, with `label` in its name, unless `overwrite=true`."""
    return atomic_path(Path(config["out"]) / name, keep_earlier=not config["overwrite"], label=label)


def keys_except(config: Config, names: Collection[str]) -> Config:
    """The other keys, as keyword arguments."""
    return {key: value for key, value in config.items() if key not in (*names, "choices")}
