"""This module extracts the records at a path in a JSON document, such as `data.observations`."""

from collections.abc import Iterator
from typing import Any

from hydroprob.data import limits
from hydroprob.errors import InputError
from hydroprob.io import names
from hydroprob.io.options import Options

_DEEPEST = 12
Record = dict[str, Any]


def records_at(document: Any, path: str, source: str, options: Options) -> tuple[list[Record], list[dict]]:
    """A flat record for each entry at `path`, and the objects that lie around all of them.

    The path passes through every entry of a list, and `*` through every key of an object. What such an entry says
    of itself, such as its time or its station, becomes a part of each record below it.
    """
    steps = [each for each in path.removeprefix("$").replace("[*]", "").replace("[]", "").split(".") if each]
    around, node = [], document
    while steps and isinstance(node, dict) and steps[0] in node:
        around.append(node)
        node = node[steps.pop(0)]
    records: list[Record] = []
    cell_count = 0
    for record in _below(node, steps, {}, 0):
        cell_count += len(record)
        limits.check("cells", cell_count, source)
        records.append(record)
    if not records:
        known = f"among {names.listed(list(node))}" if isinstance(node, dict) else "there"
        raise InputError(
            f"{source}: there is no {'.'.join(steps) or 'list of values'} {known}; correct {options.key}.json_path"
            + (f", perhaps to {likely}" if (likely := likely_path(document)) not in ("", path) else "")
        )
    return records, around


def _below(node: Any, steps: list[str], inherited: Record, depth: int) -> Iterator[Record]:
    if depth > _DEEPEST:
        return
    if not steps:
        yield from (inherited | record for record in _records_in(node))
    elif isinstance(node, list):
        for entry in node:
            yield from _below(entry, steps, inherited, depth + 1)
    elif isinstance(node, dict) and steps[0] == "*":
        heading = "key" if "key" not in inherited else f"key{depth + 1}"
        for key, child in node.items():
            yield from _below(child, steps[1:], inherited | {heading: key}, depth + 1)
    elif isinstance(node, dict) and steps[0] in node:
        beside = _flat({key: value for key, value in node.items() if key != steps[0]})
        yield from _below(node[steps[0]], steps[1:], inherited | beside, depth + 1)


def _records_in(node: Any) -> Iterator[Record]:
    """From a list of objects or of rows, from lists of one length, or from an object whose keys are times."""
    if isinstance(node, list):
        yield from map(_record, node)
    elif not isinstance(node, dict):
        yield {"value": node}
    elif node and all(key[:4].isdecimal() for key in node):
        yield from ({"time": key} | _record(value) for key, value in node.items())
    else:
        lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
        longest = max(map(len, lists.values()), default=0)
        lists = {key: value for key, value in lists.items() if len(value) == longest}
        if len(lists) > 1:
            yield from (_flat(dict(zip(lists, row, strict=True))) for row in zip(*lists.values(), strict=True))
        else:
            yield _flat(node)


def _record(entry: Any) -> Record:
    if isinstance(entry, list):
        return _flat({f"column{n}": value for n, value in enumerate(entry, 1)})
    return _flat(entry) if isinstance(entry, dict) else {"value": entry}


def _flat(record: Record, prefix: str = "") -> Record:
    """Values within objects are called by their path, as in `flow.value`. Lists are left out."""
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict) and prefix.count(".") < _DEEPEST:
            flat |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, dict | list):
            flat[prefix + key] = value
    return flat


def likely_path(document: Any) -> str:
    """The path to the list or the dated object with the most entries, to offer to the user."""
    return max(_paths(document, [], 1), default=(0, ""))[1]


def _paths(node: Any, steps: list[str], copies: int) -> Iterator[tuple[int, str]]:
    if len(steps) > _DEEPEST or not isinstance(node, dict | list) or not node:
        return
    if isinstance(node, list) or all(key[:4].isdecimal() for key in node):
        yield copies * len(node), ".".join(steps) or "$"
    if isinstance(node, list) and isinstance(node[0], dict):
        node, copies = node[0], copies * len(node)
    if isinstance(node, dict):
        for key, child in list(node.items())[:100]:
            yield from _paths(child, [*steps, key], copies)
