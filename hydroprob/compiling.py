"""These helpers cache the code that numba compiles, and tell the user why a first run takes longer."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from numba.core import event

from hydroprob.console import say
from hydroprob.errors import warn


def cached(**options: Any) -> Callable[[Any], Any]:
    """Return `numba.njit` with a disk cache, or without one if the package and the home folder are read-only."""

    def compile_on_first_use(function: Any) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            _warn_once()
            return numba.njit(**options)(function)

    return compile_on_first_use


@cache
def _warn_once() -> None:
    warn(
        "compiled code cannot be kept, so every run compiles anew; set NUMBA_CACHE_DIR to a folder that can be written"
    )


class _Announcer(event.Listener):
    has_spoken = False

    def on_start(self, _: event.Event) -> None:
        if not self.has_spoken:
            self.has_spoken = True
            say("Compiling code for this processor; each part needs this only once")

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def announced(aloud: bool = True) -> Iterator[None]:
    """Print one message if any function within the block has to be compiled."""
    announcer = _Announcer()
    announcer.has_spoken = not aloud
    with event.install_listener("numba:compile", announcer):
        yield
