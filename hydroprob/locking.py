"""A lock lets only one forecast run at a time read and write the state in a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from hydroprob.errors import InputError, warn

WAIT_SECONDS = 600.0  # Longer than a run of thousands of basins takes.


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other run holds the folder. The system frees the lock when a process ends, however it does."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.resolve() / ".hydroprob.lock", is_singleton=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            warn(f"{folder}: another forecast run is using it, so this one waits")
            lock.acquire(timeout=WAIT_SECONDS)
    except Timeout as error:
        raise InputError(
            f"{folder}: another forecast run has held it for {WAIT_SECONDS:g} s; let it end, or choose another out="
        ) from error
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror or error}); choose another out=") from error
    try:
        yield
    finally:
        lock.release()
