"""Writing files so that nothing is lost."""

import filecmp
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from hydroprob.errors import InputError


@contextmanager
def atomic_path(path: str | Path, *, keep_earlier: bool = False, label: str | None = None) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once the block has ended without an error.

    With `keep_earlier`, a different file that stands there is first copied to the folder `earlier` beside it. Its
    name there has `label`, such as its issue time, or else the time at which it was written.
    """
    path = Path(path)
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if path.is_file() and filecmp.cmp(partial, path, shallow=False):
            return
        if keep_earlier and path.is_file():
            _keep(path, label)
        partial.replace(path)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: cannot be written ({cause}); free some space or choose another out=") from error
    finally:
        if partial.exists():
            partial.unlink()


def retire(path: Path, *, keep_earlier: bool, label: str | None = None) -> None:
    """Remove the file if it is there. With `keep_earlier` it is first copied to `earlier`, as in `atomic_path`."""
    try:
        if keep_earlier and path.is_file():
            _keep(path, label)
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be removed ({error.strerror or error}); close it, or remove it yourself"
        ) from error


def _keep(path: Path, label: str | None) -> None:
    written = datetime.fromtimestamp(path.stat().st_mtime, UTC).strftime("%Y%m%dT%H%M%S.%f")
    stem = f"{path.stem}-{(label or written).replace(' ', 'T').replace(':', '')}"
    names = (f"{stem}{f'-{n}' if n > 1 else ''}{path.suffix}" for n in itertools.count(1))
    free = next(each for name in names if not (each := path.parent / "earlier" / name).exists())
    with atomic_path(free) as copy:
        shutil.copy2(path, copy)
