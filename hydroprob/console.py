"""These helpers print text safely, whatever the encoding of the terminal."""

import sys
import warnings
from typing import Any

from hydroprob.errors import InputWarning

_plain_format = warnings.formatwarning


def set_up() -> None:
    """Prepare a command's process: escape characters that cannot be encoded, and print our warnings in one line."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure") and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    warnings.formatwarning = _one_line


def say(text: str) -> None:
    """Print `text` and escape characters that cannot be encoded, even if `set_up` has not been called."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _one_line(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> str:
    if issubclass(category, InputWarning):
        return f"warning: {message}\n"
    return _plain_format(message, category, *place, **more)
