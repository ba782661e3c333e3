"""This module unpacks zip and gzip files into a temporary folder while they are read."""

import gzip
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hydroprob.data import limits
from hydroprob.errors import InputError
from hydroprob.io import sources
from hydroprob.io.sources import Source

_REMEDY = "unpack it yourself, and give the files or their folder"


class Unpacked:
    """The archives of one reading, in a temporary folder."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._bytes = stack, 0
        self.origins: dict[str, str] = {}

    def __call__(self, source: Source) -> Source:
        """An archive's only file, or else its folder. Any other source stays as it is."""
        if not isinstance(source, Path) or (kind := sources.kind_of(source)) not in ("zip", "gzip"):
            return source
        if self.named(str(source)) != str(source):
            raise InputError(f"{source}: it is an archive within an archive; {_REMEDY}")
        target = Path(self._stack.enter_context(tempfile.TemporaryDirectory())).resolve() / source.stem
        self.origins[str(target)] = str(source)
        try:
            found = self._unzip(source, target) if kind == "zip" else self._gunzip(source, target)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            cause = str(error).split("\n")[0][:80]
            raise InputError(f"{source}: it cannot be unpacked ({cause}); if it is cut off, get it again") from error
        return self(found)

    def named(self, message: str) -> str:
        """A message with the archives' own names in it."""
        for target, origin in self.origins.items():
            message = message.replace(target, origin)
        return message

    def _count(self, size: int, source: Path) -> None:
        self._bytes += size
        limits.check("bytes unpacked", self._bytes, source, _REMEDY)

    def _unzip(self, source: Path, target: Path) -> Path:
        with zipfile.ZipFile(source) as archive:
            # No member gives more bytes than it declares, and none is written outside the folder.
            limits.check("files unpacked", len(archive.infolist()), source, _REMEDY)
            self._count(sum(each.file_size for each in archive.infolist()), source)
            target.mkdir()
            archive.extractall(target)
        while len(inside := [each for each in target.iterdir() if each.name != "__MACOSX"]) == 1:
            if not (target := inside[0]).is_dir():
                break
        return target

    def _gunzip(self, source: Path, target: Path) -> Path:
        with gzip.open(source) as packed, target.open("wb") as file:
            while block := packed.read(1 << 22):
                self._count(len(block), source)
                file.write(block)
        return target


@contextmanager
def unpacking() -> Iterator[Unpacked]:
    """Give a function that unpacks. Errors and warnings name the archive, not the temporary folder."""
    with ExitStack() as stack, warnings.catch_warnings(record=True) as caught:
        unpacked = Unpacked(stack)
        try:
            yield unpacked
        except InputError as error:
            if not unpacked.origins:
                raise
            raise InputError(unpacked.named(str(error))) from error
    for each in caught:
        warnings.warn_explicit(unpacked.named(str(each.message)), each.category, each.filename, each.lineno)
