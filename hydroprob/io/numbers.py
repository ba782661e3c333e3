"""This module parses numbers with decimal commas, thousands separators and missing-value codes."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hydroprob.io.options import Options

MISSING = {"", "na", "nan", "-nan", "n/a", "#n/a", "null", "none", "-", "--", "---", ".", "?", "<na>", "#div/0!"}
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_POINT = re.compile(r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?")
_SWAP = str.maketrans(",.", ".,")
_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999)
_CODES = (-99, -99.9, -99.99, -99.999, -777, -888, -998, -999.999, -7777, -8888, -9998, -32767, -32768)


class Unreadable(ValueError):
    """The text at `index` is not a number, or can be read as two different numbers."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def _tidy(text: str) -> str:
    if not text.isascii():
        text = re.sub("^[−–]", "-", unicodedata.normalize("NFKC", text))
    return _GROUPING.sub("", text.strip().lstrip("'"))


def _readings(text: str) -> tuple[bool, bool]:
    """Whether a text is a number with a decimal point, and with a decimal comma."""
    if len(text) > 60:
        return False, False
    return bool(_POINT.fullmatch(text)), bool(_POINT.fullmatch(text.translate(_SWAP)))


def is_number(text: str) -> bool:
    return any(_readings(_tidy(text)))


def is_word(text: str, options: Options) -> bool:
    """Text in place of a value, such as `Ice`, that is no usual or declared sign for a missing one."""
    return text.lower() not in MISSING and text not in options.missing and not is_number(text)


def tells_of_a_gap(word: str) -> bool:
    """Return whether a word is one that gauge records use for a missing observation."""
    return bool(re.fullmatch(r"(?i)ice|eqp|dry|mnt|bkw|dis|rat|ssn|zfl|fld|m|miss\w*|gap|l\w+cke|no ?data|\*+", word))


def is_value(text: str, options: Options) -> bool:
    """Whether a text has digits, and is no code for a missing value."""
    if text in options.missing or text.lower() in MISSING or not re.search(r"\d", text):
        return False
    try:
        return not np.isnan(without_codes(np.array([float(text.replace(",", "."))]), options)[0])
    except ValueError:
        return True


def decimal_marks(texts: Iterable[str]) -> dict[str, int]:
    """The decimal marks that some text proves, with the position of the first proof."""
    marks: dict[str, int] = {}
    for n, text in enumerate(texts):
        point, comma = _readings(_tidy(text))
        if point != comma:
            marks.setdefault("point" if point else "comma", n)
    return marks


def parse(texts: Sequence[str], options: Options, table_decimal: Callable[[], str | None]) -> np.ndarray:
    """Parse the distinct texts of a column as numbers. `table_decimal` gives the decimal mark if it is ambiguous."""
    texts = ["nan" if text.lower() in MISSING or text in options.missing else text for text in texts]
    joined = "\n".join(texts)
    proves_point = re.search(r"\.(?!\d{3}$)\d|^-?0\.", joined, re.MULTILINE) or "." not in joined
    if proves_point and options.decimal != "comma" and "_" not in joined:
        try:
            return without_codes(np.array(texts, dtype=float), options)
        except ValueError:
            pass
    texts = [_tidy(text) for text in texts]
    comma = (options.decimal or _decimal(texts, options, table_decimal)) == "comma"
    values = np.full(len(texts), np.nan)
    for n, text in enumerate(texts):
        if _readings(text)[comma]:
            values[n] = float((text.translate(_SWAP) if comma else text).replace(",", ""))
        elif (
            comma and _readings(text)[0] and np.isnan(without_codes(np.array([float(text.replace(",", ""))]), options))
        ):
            continue
        elif re.search(r"\d", text):
            mark = " with a decimal comma" if comma else " with a decimal point" if "," in text else ""
            raise Unreadable(
                n,
                f"{text[:40]!r} is not a number{mark}; correct it, list it in {options.key}.missing, or list a "
                f"flag beside it in {options.key}.value_flags",
            )
    return without_codes(values, options)


def _decimal(texts: list[str], options: Options, table_decimal: Callable[[], str | None]) -> str:
    marks = decimal_marks(texts)
    if marks:
        commas = sum("," in text for text in texts) > sum("." in text for text in texts)
        return next(iter(marks)) if len(marks) == 1 else "comma" if commas else "point"
    ambiguous = [n for n, text in enumerate(texts) if ("," in text or "." in text) and is_number(text)]
    if not ambiguous:
        return "point"
    mark = table_decimal()
    if mark in ("point", "comma"):
        return mark
    if mark is None and not any("," in texts[n] for n in ambiguous):
        return "point"
    raise Unreadable(
        ambiguous[0],
        f"{texts[ambiguous[0]]!r} may have decimals or thousands; give {options.key}.decimal=comma or point",
    )


def without_codes(values: np.ndarray, options: Options) -> np.ndarray:
    """Replace missing-value codes such as -999 by NaN. A value such as 9999 counts only if far above all others."""
    declared = [float(text) for text in options.missing if _readings(text)[0] and "," not in text]
    codes = np.array([*_CODES, *np.negative(_NINES), *declared], dtype=values.dtype)
    values = np.where(np.isin(values, codes) | (np.abs(values) > 1e19), np.nan, values)
    nines = np.isin(values, np.array(_NINES, dtype=values.dtype))
    if nines.any() and (others := values[~nines & ~np.isnan(values)]).size:
        values[nines & (values > 3 * others.max())] = np.nan
    return values
