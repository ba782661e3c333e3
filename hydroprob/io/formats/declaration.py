"""This module defines `Format` and `Collection`, with which a source's files are described."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from hydroprob.io import names
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options
from hydroprob.io.series import Part
from hydroprob.io.tables import Table
from hydroprob.io.tables.layout import Block

UNUSED = Meaning("")


@dataclass
class Collection:
    """A published data set: the files of each basin, and its tables of attributes.

    In those, `key` holds the basin's id, and `renamed` gives our names for columns.
    """

    files: dict[str, list[Path]]
    attribute_tables: list[Path]
    key: str = "gauge_id"
    renamed: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Format:
    """How to know a source's files, and what they leave unsaid.

    A table or NetCDF file has the format if each pattern of `headings` matches one of its columns or variables, and
    `says` is found in the lines above the table or in the global attributes. `columns` gives meanings by patterns of
    headings, the better first, and `parameters` by patterns of what a column of parameters holds. `stamps` is what a
    table's times label.

    The functions are for what that cannot express:

    - `split` finds the tables in a text, or none if the text is not of this format.
    - `reshape_json` turns a document into plain records. One of another format lacks the keys that it looks up.
    - `adapt_table` and `adapt_arrays` change a table in place, or return another Dataset.
    - `read_runs` reads a table of forecasts, and `read_parts` a file of a record, or nothing if it is not its own.
    - `collection` lists a data set, given a folder that may be its root and the path in it that the user gave.
    """

    name: str
    headings: Sequence[str] = ()
    says: str = ""
    columns: Mapping[str, Meaning] = field(default_factory=dict)
    parameters: Mapping[str, Meaning] = field(default_factory=dict)
    stamps: str | None = None
    split: Callable[[str, Path], list[Block]] | None = None
    reshape_json: Callable[[Any], Any] | None = None
    adapt_table: Callable[[Table], None] | None = None
    adapt_arrays: Callable[[xr.Dataset, Options], xr.Dataset] | None = None
    read_runs: Callable[[Table], list[xr.Dataset]] | None = None
    read_parts: Callable[[Path, Options], list[Part]] | None = None
    collection: Callable[[Path, Path], Collection | None] | None = None

    def fits(self, headings: Sequence[str], about: str) -> bool:
        if not (self.headings or self.says) or not re.search(self.says, about):
            return False
        spellings = {each for heading in headings[:200] for each in (heading[:200], names.split_unit(heading)[0])}
        return all(any(re.fullmatch(each, name, re.IGNORECASE) for name in spellings) for each in self.headings)


def files_by_id(paths: Iterable[Path], pattern: str) -> dict[str, list[Path]]:
    """The files whose names match, under the id that the pattern's group takes from each."""
    return {found[1]: [path] for path in sorted(paths) if (found := re.fullmatch(pattern, path.stem))}


def matching(folder: Path, *patterns: str) -> list[Path]:
    return [path for pattern in patterns for path in sorted(folder.glob(pattern))]
