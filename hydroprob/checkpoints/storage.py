"""This module reads and writes model files: tensors and plain containers, with a kind and a format version."""

import io
import zipfile
from pathlib import Path

import torch

from hydroprob import __version__
from hydroprob.checkpoints.migrations import MIGRATIONS
from hydroprob.checkpoints.migrations import Content as Content
from hydroprob.errors import InputError
from hydroprob.files import atomic_path


def write(content: Content, path: Path, keep_earlier: bool = False) -> None:
    buffer = io.BytesIO()  # torch would put the file's name into it, and report a full disk obscurely
    torch.save(content, buffer)
    with atomic_path(path, keep_earlier=keep_earlier) as partial:
        partial.write_bytes(buffer.getbuffer())


def read(path: Path, kind: str = "checkpoint") -> Content:
    """Return the file's content. Only tensors and plain containers are unpickled, so a file cannot run code."""
    if not path.is_file():
        maker = {"checkpoint": "train", "weights": "pretrain"}.get(kind, "forecast")
        raise InputError(f"{path}: there is no such file; give the {kind} that `hydroprob {maker}` wrote")
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                raise zipfile.BadZipFile
    except Exception as error:
        raise InputError(f"{path}: is cut off, damaged or no {kind} at all; copy it again, or write it anew") from error
    try:
        content = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            f"{path}: is no hydroprob {kind}: it holds more than tensors and plain values, so it was not loaded"
        ) from error
    return content if isinstance(content, dict) else {}


def save(kind: str, content: Content, path: str | Path, keep_earlier: bool = False) -> None:
    header = {"kind": f"hydroprob {kind}", "format_version": len(MIGRATIONS[kind]) + 1, "written_by": __version__}
    write(header | content, Path(path), keep_earlier)


def load(kind: str, path: str | Path) -> Content:
    """Read a file of this kind, and return its content migrated to the current format."""
    content = read(Path(path), kind)
    found, version = content.get("kind"), content.get("format_version")
    if not isinstance(found, str) or found != f"hydroprob {kind}" or type(version) is not int or version < 1:
        other = f" but a {found}" if isinstance(found, str) and found != f"hydroprob {kind}" else ""
        raise InputError(f"{path}: is no hydroprob {kind}{other}; give a {kind} that hydroprob wrote")
    if version > len(MIGRATIONS[kind]) + 1:
        raise InputError(
            f"{path}: has format {version}, from hydroprob {content.get('written_by')}, which is newer than this "
            f"({__version__}); upgrade hydroprob"
        )
    for migrate in MIGRATIONS[kind][version - 1 :]:
        content = migrate(content)
    return content
