"""This module imports optional dependencies when they are first needed."""

from importlib import import_module
from typing import Any

from hydroprob.errors import InputError


def library(name: str, purpose: str, extra: str = "grids") -> Any:
    """The module `name`, or an error that says which extra brings it."""
    try:
        return import_module(name)
    except (ImportError, RuntimeError) as error:  # ecCodes raises the latter where its binary is missing
        raise InputError(
            f'{purpose} needs {name}, which comes with the extra `{extra}`; run: pip install "hydroprob[{extra}]"'
        ) from error
