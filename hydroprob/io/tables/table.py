"""This module defines `Table`: the cells as they were read, with metadata from the format and the lines above them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hydroprob.data import units
from hydroprob.errors import InputError, warn
from hydroprob.io import names, numbers
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options
from hydroprob.io.tables.head import ABOVE, Head
from hydroprob.words import counted

TYPED = "typed"
# Up to this many rows, a column of only words may be missing observations. With more, it is not a series.
_FEW_ROWS = 3


@dataclass
class Table:
    """Columns of text, or of floats where the source has types. `subheadings` are rows between header and data.

    A format adds the `meanings` of columns, the patterns of the `parameters` that a column may name, and what the
    `stamps` label.
    """

    source: str
    options: Options
    headings: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray
    separator: str = TYPED
    subheadings: list[list[str]] = field(default_factory=list)
    head: Head = field(default_factory=Head)
    has_guessed_encoding: bool = False
    format: str = "table"
    meanings: dict[int, Meaning] = field(default_factory=dict)
    parameters: Mapping[str, Meaning] = field(default_factory=dict)
    stamps: str | None = None
    sheet: str = ""

    def find(self, role: str) -> int | None:
        return names.find(role, self.headings, self.options, self.source, self.meanings)

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, line {self.lines[row]}, column {self.headings[column] or column + 1!r}"

    def meaning(self, column: int) -> Meaning:
        return self.meanings.get(column, Meaning())

    def cell(self, row: int, column: int) -> str:
        return _text(self.columns[column][row])

    def distinct(self, column: int) -> tuple[np.ndarray, list[str]]:
        """A column's distinct texts, trimmed, and which of them each row has."""
        codes, texts = pd.factorize(self.columns[column], use_na_sentinel=False)
        return codes, [_text(each) for each in texts]

    def texts(self, column: int) -> np.ndarray:
        codes, texts = self.distinct(column)
        return np.array([re.sub(r"""^'|^="(.*)"$""", r"\1", each) for each in texts], dtype=object)[codes]

    def unit(self, column: int) -> str | None:
        return self.unit_and_origin(column)[0]

    def unit_and_origin(self, column: int) -> tuple[str | None, str]:
        """The unit that the header, a row below it, a line above it or the format gives for a column, and which."""
        name, in_heading = names.split_unit(self.headings[column])
        said = {row[column]: "the row below the header" for row in self.subheadings} | {in_heading: "its heading"}
        given = [unit for unit in reversed(said) if unit and unit != "-"]
        known = {units.parse(unit): unit for unit in given if units.parse(unit)}
        if len(known) > 1:
            raise InputError(
                f"{self.source}: {self.headings[column]!r} has the units {' and '.join(known.values())}; keep one"
            )
        if not known and (above := self.head.unit_of(name)):
            return above, ABOVE
        if not known and (declared := self.meaning(column).unit):
            return declared, f"the format {self.format}"
        unit = next(iter(known.values() or given), None)
        return unit, said[unit] if unit else ""

    def content(self, column: int) -> str:
        """Whether a column holds `numbers`, `words` and nothing else, or is `blank`."""
        if self.columns[column].dtype.kind == "f":
            return "blank" if np.isnan(numbers.without_codes(self.columns[column], self.options)).all() else "numbers"
        has_words = False
        for each in map(_text, pd.unique(self.columns[column])):
            if numbers.is_value(each, self.options):
                return "numbers"
            has_words |= numbers.is_word(each, self.options) and not numbers.tells_of_a_gap(each)
        return "words" if has_words and len(self.lines) > _FEW_ROWS else "blank"

    def numbers(self, column: int) -> np.ndarray:
        """A column as numbers, NaN where a value is missing."""
        if self.columns[column].dtype.kind == "f":
            return numbers.without_codes(self.columns[column], self.options)
        codes, texts = self.distinct(column)
        if marks := "|".join(map(re.escape, self.options.value_flags)):
            texts = [re.sub(rf"^({marks}) ?(?=[-.\d])|(?<=[\d.]) ?({marks})$", "", each) for each in texts]
        try:
            values = numbers.parse(texts, self.options, lambda: self._decimal)
        except numbers.Unreadable as error:
            raise InputError(f"{self.place(int((codes == error.index).argmax()), column)}: {error}") from error
        if words := [n for n in np.flatnonzero(np.isnan(values)) if numbers.is_word(texts[n], self.options)]:
            warn(
                f"{self.source}: {self.headings[column]!r} has text in "
                f"{counted(int(np.isin(codes, words).sum()), 'cell')} "
                f"({names.listed([texts[n] for n in words], 3)}), which counts as missing"
            )
        return values[codes]

    @cached_property
    def _decimal(self) -> str | None:
        if self.separator == TYPED:
            return "point"
        every = 1 + len(self.lines) * len(self.columns) // 50_000
        marks = numbers.decimal_marks(_text(cell) for column in self.columns for cell in column[::every])
        if len(marks) == 1:
            return next(iter(marks))
        return "either" if self.separator == ";" else None

    def keep(self, rows: np.ndarray) -> None:
        self.columns, self.lines = [column[rows] for column in self.columns], self.lines[rows]

    def part(self, rows: np.ndarray | None) -> "Table":
        if rows is None:
            return self
        part = replace(self)
        part.keep(rows)
        return part

    def with_columns(self, positions: Sequence[int]) -> "Table":
        """A table of the columns at these positions."""
        return replace(
            self,
            headings=[self.headings[n] for n in positions],
            columns=[self.columns[n] for n in positions],
            subheadings=[[row[n] for n in positions] for row in self.subheadings],
            meanings={new: self.meanings[old] for new, old in enumerate(positions) if old in self.meanings},
        )

    def is_filled(self, column: int) -> np.ndarray:
        """For each row, whether its cell holds anything but a sign for a missing value."""
        if self.columns[column].dtype.kind == "f":
            return ~np.isnan(numbers.without_codes(self.columns[column], self.options))
        codes, texts = self.distinct(column)
        is_word = [numbers.is_word(each, self.options) for each in texts]
        return (np.array([numbers.is_value(each, self.options) for each in texts]) | is_word)[codes]

    def add(self, heading: str, values: np.ndarray, meaning: Meaning) -> None:
        self.meanings[len(self.headings)] = meaning
        self.headings, self.columns = [*self.headings, heading], [*self.columns, values]
        self.subheadings = [[*row, ""] for row in self.subheadings]

    def read_as_zero(self, column: int, pattern: str) -> None:
        """Take the cells that match for 0, such as a service's code for a trace of rain."""
        codes, texts = self.distinct(column)
        if any(matches := [bool(re.fullmatch(pattern, each)) for each in texts]):
            cells = self.columns[column]
            zeroed = np.where(np.array(matches)[codes], 0 if cells.dtype.kind == "f" else "0", cells)
            self.columns = [*self.columns[:column], zeroed, *self.columns[column + 1 :]]

    def declare(self, **keys: object) -> None:
        """Set options that the format fixes, such as `decimal`, unless the user has given them."""
        unset = {key: value for key, value in keys.items() if getattr(self.options, key) is None}
        self.options = replace(self.options, **unset)  # type: ignore[arg-type]


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return " ".join(cell.split())
    return "" if cell != cell else str(cell).removesuffix(".0")
