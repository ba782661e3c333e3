"""One module per command. Each has `run(config)`: a plain config in, files out."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from hydroprob.files import atomic_path

Config = dict[str, Any]


def output(config: Config, name: str) -> AbstractContextManager[Path]:
    """Where to write the result `name`. An earlier result of that name is kept, unless `overwrite=true`."""
    return atomic_path(Path(config["out"]) / name, keep_earlier=not config["overwrite"])
