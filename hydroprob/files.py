"""These helpers write, replace and remove files so that no content is lost."""

import filecmp
import itertools
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from hydroprob.errors import FileInUseError, InputError

_PAUSES_SECONDS = (0.1, 0.3, 0.6)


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
            keep_copy(path, label)
        try:
            _when_closed(lambda: partial.replace(path))
        except PermissionError as error:
            raise FileInUseError(path, _set_aside(partial, path)) from error
    except OSError as error:
        remedy = "check your permissions" if isinstance(error, PermissionError) else "free some space"
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}); {remedy} or choose another out="
        ) from error
    finally:
        if partial.exists():
            partial.unlink()


def retire(path: Path, *, keep_earlier: bool, label: str | None = None) -> None:
    """Remove the file if it is there. With `keep_earlier` it is first copied to `earlier`, as in `atomic_path`."""
    try:
        if keep_earlier and path.is_file():
            keep_copy(path, label)
        _when_closed(lambda: path.unlink(missing_ok=True))
    except PermissionError as error:
        raise FileInUseError(path, None) from error
    except OSError as error:
        raise InputError(f"{path}: cannot be removed ({error.strerror or error}); remove it yourself") from error


def _when_closed(change: Callable[[], object]) -> None:
    """Retry `change`. Windows cannot replace an open file, but a virus scanner or an indexer soon closes it."""
    for pause in _PAUSES_SECONDS:
        with suppress(PermissionError):
            change()
            return
        time.sleep(pause)
    change()


def beside_open_file(path: Path) -> Path:
    """Return the path that gets the new content while another program holds `path` open."""
    return path.with_name(f"{path.stem}-new{path.suffix}")


def _set_aside(partial: Path, path: Path) -> Path | None:
    try:
        return partial.replace(beside_open_file(path))
    except OSError:
        return None


def keep_copy(path: Path, label: str | None, content: Path | None = None) -> None:
    """Copy the file to the folder `earlier` beside it. If `content` is given, copy that under the file's name."""
    written = datetime.fromtimestamp(path.stat().st_mtime, UTC).strftime("%Y%m%dT%H%M%S.%f")
    stem = f"{path.stem}-{(label or written).replace(' ', 'T').replace(':', '')}"
    names = (f"{stem}{f'-{n}' if n > 1 else ''}{path.suffix}" for n in itertools.count(1))
    free = next(each for name in names if not (each := path.parent / "earlier" / name).exists())
    with atomic_path(free) as copy:
        shutil.copy2(content or path, copy)
