"""This module finds tables in JSON: lists of records, GeoJSON features, named arrays, or rows with column names."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from hydroprob.data import limits
from hydroprob.errors import InputError, warn
from hydroprob.io.candidates import NothingToRead
from hydroprob.io.options import Options
from hydroprob.io.tables import json_paths
from hydroprob.io.tables.head import Head
from hydroprob.io.tables.table import Table

Columns = dict[str, list[Any]]
_DEPTH = 4


def parse(document: Any, source: str, options: Options) -> list[Table]:
    """The largest table in a document, and the others of its kind."""
    if options.json_path:
        records, parents = json_paths.records_at(document, str(options.json_path), source, options)
        return [_table(_columns_of(records, source), "", parents, source, options)]
    found = list(_tables(document, source, "", []))
    if not found:
        raise NothingToRead(
            f"{source}: the JSON holds no list of records; say where the values lie, as in {options.key}.json_path="
            f"{json_paths.likely_path(document) or 'data.values'}"
        )
    largest, key, _ = max(found, key=lambda each: sum(map(len, each[0].values())))
    return [_table(*each, source, options) for each in found if each[1] == key and list(each[0]) == list(largest)]


def _table(columns: Columns, key: str, parents: list[dict], source: str, options: Options) -> Table:
    """The plain values around a table are its head, and `KEY_units` its units."""
    around = {name: value for parent in parents for name, value in parent.items()}
    cells = [np.array([_text(each) for each in column], dtype=object) for column in columns.values()]
    has_next = around.get("next") or any(
        isinstance(each, dict) and each.get("rel") == "next" for each in _links(around)
    )
    if has_next or (isinstance(around.get("count"), int) and around["count"] > len(cells[0])):
        warn(f"{source}: it is one page of a longer answer; get the others too, and give them all as a list")
    pairs = [(name, _text(value)) for name, value in around.items() if not isinstance(value, dict | list)]
    table = Table(source, options, list(columns), cells, np.arange(len(cells[0])) + 1)
    table.head = Head.of([], pairs)
    table.head.lines = [f"{name}: {value}" for name, value in pairs]
    if isinstance(said := around.get(f"{key}_units"), dict):
        table.subheadings = [[_text(said.get(name)) for name in columns]]
    return table


def _links(around: dict[str, Any]) -> list[Any]:
    return around["links"] if isinstance(around.get("links"), list) else []


def decode(content: str, source: str) -> Any:
    """A JSON document, or the list of those that stand on a line each."""
    try:
        try:
            return json.loads(content)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in content.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: this is not whole JSON ({str(error)[:80]}); get the file again") from error


def _tables(node: Any, source: str, key: str, parents: list[dict]) -> Iterator[tuple[Columns, str, list[dict]]]:
    """Each table in `node`, the key that it stands under, and the objects around it."""
    if len(parents) > _DEPTH or key in ("links", "geometry"):
        return
    if isinstance(node, list) and node and all(isinstance(each, dict) for each in node):
        if inner := _undated_list(node[0]):
            yield _columns_of(json_paths.records_at(node, inner, source, Options())[0], source), key, parents
        elif any(next(_tables(each, source, key, parents), None) for each in node[:3]):
            yield from (table for each in node for table in _tables(each, source, key, parents))
        elif any(node):
            yield _of_records(node, source), key, parents
    elif isinstance(node, dict):
        if columns := _of_rows(node, source) or _of_arrays(node) or _of_dated_values(node):
            yield columns, key, [*parents, node]
        for name, child in node.items() if not columns else ():
            yield from _tables(child, source, name, [*parents, node])


def _of_records(records: list[dict], source: str) -> Columns:
    flat = [_flat(each["properties"] if isinstance(each.get("properties"), dict) else each) for each in records]
    return _columns_of(flat, source)


def _undated_list(record: dict) -> str | None:
    """The key of the records within this one, if they have no time and it has."""

    def has_time(each: dict) -> bool:
        return any(isinstance(value, str) and _is_stamp(value) for value in each.values())

    lists = [name for name, each in record.items() if isinstance(each, list) and each and isinstance(each[0], dict)]
    lists = [name for name in lists if name not in ("links", "geometry") and "value" in record[name][0]]
    return lists[0] if len(lists) == 1 and has_time(record) and not has_time(record[lists[0]][0]) else None


def _columns_of(flat: list[dict], source: str) -> Columns:
    headings = dict.fromkeys(name for each in flat for name in each) or {"": None}
    limits.check("columns", len(headings), source)
    limits.check("cells", len(headings) * len(flat), source)
    return {name: [each.get(name) for each in flat] for name in headings}


def _flat(record: dict) -> dict:
    """An object within a record stands for its id."""
    return {
        name: value.get("@id", value.get("id", value.get("value"))) if isinstance(value, dict) else value
        for name, value in record.items()
    }


def _of_rows(node: dict, source: str) -> Columns | None:
    headings, rows = node.get("columns"), node.get("data")
    headings = headings.split(",") if isinstance(headings, str) else headings
    if not (isinstance(headings, list) and headings and isinstance(rows, list) and rows):
        return None
    if not all(isinstance(row, list) and len(row) == len(headings) for row in rows):
        raise InputError(f"{source}: not every row has a value for each of its `columns`; get the file again")
    index = node.get("index")
    has_dates = isinstance(index, list) and len(index) == len(rows) and _is_stamp(index[0])
    columns = {str(name): [row[n] for row in rows] for n, name in enumerate(headings)}
    return {"time": list(node["index"])} | columns if has_dates else columns


def _of_dated_values(node: dict) -> Columns | None:
    """For each column an object from times to values, as pandas writes a frame."""
    if not node or not all(isinstance(each, dict) and each and _is_stamp(next(iter(each))) for each in node.values()):
        return None
    times = list(next(iter(node.values())))
    if any(list(each) != times for each in node.values()):
        return None
    return {"time": times} | {name: list(each.values()) for name, each in node.items()}


def _is_stamp(value: Any) -> bool:
    return bool(re.match(r"\d{4}-\d\d-\d\d|-?\d{8,13}$", str(value)))


def _of_arrays(node: dict) -> Columns | None:
    arrays = {name: each for name, each in node.items() if isinstance(each, list) and each}
    is_flat = not any(isinstance(each[0], dict | list) for each in arrays.values())
    has_text = any(isinstance(each[0], str) for each in arrays.values())
    is_table = len(arrays) > 1 and len(arrays) > len(node) / 2 and len({len(each) for each in arrays.values()}) == 1
    return arrays if is_table and is_flat and has_text else None


def _text(value: Any) -> str:
    return "" if value is None else str(value)
