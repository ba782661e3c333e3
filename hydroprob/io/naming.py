"""This module assigns basin ids to files that have none, and reads which gauge drains to which."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data.records import linked_ids
from hydroprob.errors import InputError, warn
from hydroprob.io import names, sources, tables
from hydroprob.io.options import Options
from hydroprob.io.series import Part


def name_basins(parts: list[Part], given: sources.Source, options: Options) -> None:
    """Give basin ids to files that have none.

    Such files form one basin, unless they name different stations or have flow at the same times.
    """
    _join_rain_gauge(parts)
    unnamed = [part for part in parts if part.basins is None]
    rivers = [part for part in unnamed if part.has_river]
    if len({part.station for part in rivers} - {None}) > 1:
        for part in unnamed:
            is_chosen_by_file = Path(part.source).stem in (options.basins or ())
            part.basins = [Path(part.source).stem] if is_chosen_by_file else [part.station] if part.station else None
    flows = [part for part in unnamed if "discharge" in part.series] or rivers
    overlap = len(flows) > 1 and len(np.intersect1d(flows[0].time, flows[1].time)) > 0
    one_each = (
        sources.is_folder(given) and overlap and {each.source for each in flows} == {each.source for each in unnamed}
    )
    named = list(dict.fromkeys(basin for part in parts for basin in part.basins or ()))
    for part in (part for part in unnamed if part.basins is None):
        if one_each:
            part.basins = [Path(part.source).stem]
        elif len(chosen := [each for each in named if each in (options.basins or named)]) > 1:
            raise InputError(
                f"{part.source}: it names no basin, but the other files have {names.listed(named, 3)}; add a column "
                "`basin`, or choose one with data.basins=[...]"
            )
        elif named or len(options.basins or ()) == 1:
            part.basins = chosen or named[:1] or options.basins
        else:
            part.basins = [_own_name((rivers or parts)[0], given)]


def _own_name(part: Part, given: sources.Source) -> str:
    if part.station or not isinstance(given, Path):
        return part.station or "1"
    return given.resolve().name if sources.is_folder(given) else Path(part.source).stem


def _join_rain_gauge(parts: list[Part]) -> None:
    """The weather of a single other station belongs to the only river, if that has none of its own."""
    rivers = [part for part in parts if part.has_river]
    ids = {tuple(part.basins or [part.station]) for part in rivers}
    if len(ids) != 1 or len(river := ids.pop()) != 1:
        return
    others = [part for part in parts if not part.has_river and part.basins and len(part.basins) == 1]
    for part in (part for part in others if tuple(part.basins or ()) != river and river != (None,)):
        if not any(set(part.series) & set(each.series) for each in parts if each.basins != part.basins):
            warn(
                f"{part.source}: its station {part.basins and part.basins[0]} is taken to be the weather of {river[0]}"
            )
            part.basins = rivers[0].basins


def network_of(given: Any) -> tuple[str, dict[str, Any]]:
    """The name of a table of basins or of a mapping of ids, and the next gauge down from each basin in it."""
    if isinstance(given, dict):
        return "data.network", {str(basin): each for basin, each in given.items()}
    path = given if sources.is_frame(given) else sources.existing_paths(given, "data", "network")[0]
    return sources.name_of(path), _read_network(tables.load(path, Options(), needs_numbers=False))


def with_network(record: xr.Dataset, given: Any) -> xr.Dataset:
    """A record with `downstream` from a table of basins, or from a mapping of ids."""
    source, network = network_of(given)
    network = {basin.lstrip("0"): each for basin, each in network.items()} | network
    found = [network.get(basin, network.get(basin.lstrip("0"))) for basin in record["basin"].values]
    if not any(basin in network or basin.lstrip("0") in network for basin in record["basin"].values):
        raise InputError(
            f"{source}: none of its basins is among {names.listed(record['basin'].values.tolist(), 4)}; use the "
            "record's ids in data.network"
        )
    basins = record["basin"].values.tolist()
    below = linked_ids(dict(zip(basins, found, strict=True)), basins, source)
    return record.assign(downstream=("basin", np.array([below[basin] for basin in basins])))


def _read_network(table: tables.Table) -> dict[str, Any]:
    basin, downstream = table.find("basin"), table.find("downstream")
    if basin is None or downstream is None:
        raise InputError(
            f"{table.source}: a network needs the columns basin and downstream, not {names.listed(table.headings)}"
        )
    network: dict[str, Any] = {}
    for row, (upper, lower) in enumerate(zip(table.texts(basin), table.texts(downstream), strict=True)):
        if network.setdefault(upper, lower) != lower:
            raise InputError(
                f"{table.place(row, downstream)}: {upper} drains to {network[upper]} already; keep one row"
            )
    return network
