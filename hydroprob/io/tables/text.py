"""This module decodes a text file and splits it into rows of cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from hydroprob.data import limits
from hydroprob.errors import InputError
from hydroprob.io.options import Options

Row = tuple[int, list[str]]
SPACE = " "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp932", "gb18030", "cp949"]
# A cell of a table that is aligned by spaces. A time stays with its date, and a unit in brackets with its name.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\S+(?:(?<=\d) \d\d?:\d\d\S*(?: [AP]M\b)?|(?<![)\]]) [(\[][^)\]]{0,40}[)\]](?!\S))?)'
)


def read_text(path: Path, options: Options) -> tuple[str, bool]:
    """A file's text, and whether its code page had to be guessed."""
    limits.check("bytes of text", path.stat().st_size, path, "split the file, or save it as NetCDF")
    raw = path.read_bytes()
    encoding = options.encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if not encoding and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    is_guess = False
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{path}: the text is not {encoding}; give the right {options.key}.encoding") from error
        text, is_guess = _in_code_page(raw), True
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: it holds zero bytes, so it is damaged or no text; check {options.key}.path")
    text = re.sub("\r+\n?", "\n", text).replace("\ufeff", "").replace("\u200b", "")
    return unicodedata.normalize("NFC", text), is_guess


def _in_code_page(raw: bytes) -> str:
    """Text that is not Unicode. Digits are alike in all code pages, and the signs in units in those of Windows."""
    words = re.findall(rb"[\x80-\xff]{4,}", raw[:100_000])
    mixed = raw.decode("utf-8", errors="surrogateescape")
    if words and re.search("[\udc80-\udcff]{4}", mixed[:100_000]):  # Western words have no four such letters on end.
        from charset_normalizer import from_bytes

        if found := from_bytes(b" ".join(dict.fromkeys(words)), cp_isolation=_OTHER_SCRIPTS).best():
            return raw.decode(found.encoding, errors="replace")
    return mixed.translate(_WESTERN)


def split_rows(text: str, separator: str, source: object, lines_before: int = 0) -> Iterator[Row]:
    """Each row that is not empty, with its line number."""
    lines = io.StringIO(text)
    if separator == SPACE:
        for number, line in enumerate(lines, lines_before + 1):
            if cells := [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]:
                yield number, cells
        return
    # A stray quotation mark in a comment must not swallow the lines after it.
    unquoted = (line.replace('"', "") if line[0] == "#" else line for line in lines)
    reader = csv.reader(unquoted, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and any(re.search(rf"\n.*\d{re.escape(separator)}", cell) for cell in cells):
                raise csv.Error
            if "".join(cells).strip():
                yield lines_before + start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {lines_before + start}: a cell does not end; close its quotation mark"
        ) from error
