"""This module checks the river network of a training, which says which gauge drains to which."""

from typing import Any

import xarray as xr

from hydroprob import io, ranks
from hydroprob.data import records
from hydroprob.errors import InputError, warn
from hydroprob.io import naming
from hydroprob.io.names import listed


def given(record: xr.Dataset, data: dict[str, Any]) -> dict[str, str] | None:
    """Return each gauge's next gauge downstream, or None if no network is given.

    It covers the basins of all processes, and any gauges between them.
    """
    ids = [basin for share in ranks.collect(record["basin"].values.tolist()) for basin in share]
    if data.get("network") is not None:
        source, network = naming.network_of(data["network"])
    else:
        own = (
            dict(zip(record["basin"].values, record["downstream"].values, strict=True))
            if "downstream" in record
            else {}
        )
        source, network = records.source_of(record), {k: v for share in ranks.collect(own) for k, v in share.items()}
    if not network:
        return None
    # With data.basins, the network may name gauges that the files have and that were not chosen.
    known = io.list_basins(**data | {"network": None}) if data.get("basins") else ids
    network = records.linked_ids(network, known, source)
    for basin in ids:
        if (below := network.get(basin)) and below not in known and below not in network:
            raise InputError(
                f"{source}: basin {basin} drains to {below}, which is not among the record's {listed(known, 4)}; "
                "correct that id, add its record, or leave `downstream` empty"
            )
    for stranger in (basin for basin, below in network.items() if below in ids and basin not in known):
        if stranger not in network.values():
            raise InputError(
                f"{source}: {stranger} drains to {network[stranger]}, but is not among the record's "
                f"{listed(known, 4)}; correct that id, add its record, or remove its row"
            )
    if not network.keys() & set(ids):
        raise InputError(
            f"{source}: none of its basins is among {listed(ids, 4)}; use the record's ids in data.network"
        )
    return network


def among(network: dict[str, str], areas: dict[str, float]) -> dict[str, str]:
    """For each basin of `areas` that has one, the next of them down the river."""
    found = {}
    for basin in areas:
        below = network.get(basin)
        while below and below not in areas:
            below = network.get(below)
        if below:
            found[basin] = below
            if areas[basin] > 1.05 * areas[below]:
                warn(f"basin {basin} is said to drain to the smaller {below}; check that `downstream` is not reversed")
    return found
