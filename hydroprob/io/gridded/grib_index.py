"""This module builds an index of the messages in GRIB files, with ecCodes."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from hydroprob.errors import InputError
from hydroprob.io.gridded.libraries import library

_KEYS = ("paramId", "shortName", "name", "units", "cfName", "stepType", "typeOfLevel", "gridType", "dataType", "centre")
_UPPER_AIR = ("isobaric", "hybrid", "theta", "potentialVorticity", "sigma", "generalVertical", "tropopause", "maxWind")
_HEADER_BYTES = 4096
# In GRIB2's section 4, the templates for an ensemble's members have the member's number at this byte.
_MEMBER_TEMPLATES, _MEMBER_BYTE = (1, 11), 35


class Message(NamedTuple):
    """One field: where it lies, and its reference time (s), the start and end of its step (h) and its member."""

    path: Path
    offset: int
    length: int
    time: int
    start: float
    step: float
    number: int
    in_ensemble: bool


class Index:
    """The `messages` and `attrs` of each variable near the ground, and the one `grid` that they lie on."""

    def __init__(self, paths: list[Path]) -> None:
        self._attrs: dict[tuple, dict] = {}
        self._grids: dict[str, xr.Dataset] = {}
        found: dict[tuple, list[Message]] = {}
        for path in paths:
            for kind, message in self._scan(path):
                found.setdefault(kind, []).append(message)
        if not found:
            raise InputError(f"{paths[0]}: it holds no field near the ground; get `tp` and `2t`")
        for kind in [kind for kind in found if kind[-1] == "instant" and (*kind[:-1], "accum") in found]:
            if not any(message.step for message in found[kind]):  # A sum over no time may be called an instant.
                found[(*kind[:-1], "accum")] += found.pop(kind)
        names = _names(list(found))
        self.messages = {name: found[kind] for kind, name in names.items()}
        self.attrs = {name: self._attrs[kind] for kind, name in names.items()}
        self.grid = next(iter(self._grids.values()))

    def _scan(self, path: Path) -> Iterator[tuple[tuple, Message]]:
        """ecCodes takes milliseconds to parse a message, so it sees only one of those that differ just by member."""
        seen: dict[bytes | None, tuple[tuple, Message] | None] = {}
        with eccodes_for(path) as eccodes:
            for offset, length, start in _places(path):
                header, number = _without_member(start)
                if header is None or header not in seen:
                    with unpacked(path, offset, length) as handle:
                        seen[header] = self._describe(eccodes, handle, path)
                if (known := seen[header]) is not None:
                    kind, like = known
                    yield kind, like._replace(offset=offset, length=length, number=number if header else like.number)

    def _describe(self, eccodes: Any, handle: int, path: Path) -> tuple[tuple, Message] | None:
        get = partial(eccodes.codes_get, handle)
        # Means and spreads of an ensemble are not members of it.
        if get("typeOfLevel").startswith(_UPPER_AIR) or eccodes.codes_is_defined(handle, "derivedForecast"):
            return None
        if (checksum := get("md5GridSection")) not in self._grids:
            self._grids[checksum] = _grid(eccodes, handle)
            if not self._grids[checksum].equals(next(iter(self._grids.values()))):
                raise InputError(f"{path}: its fields lie on another grid than the first; give one grid")
        kind = (get("cfVarName"), get("typeOfLevel"), get("level"), get("stepType"))
        if kind not in self._attrs:
            self._attrs[kind] = _attributes({key: get(key) for key in _KEYS})
        return kind, _message(eccodes, handle, path)


@contextmanager
def eccodes_for(path: Path) -> Iterator[Any]:
    """The library, with its errors told in one line."""
    eccodes = library("eccodes", f"{path}: reading GRIB")
    try:
        yield eccodes
    except eccodes.GribInternalError as error:
        raise InputError(f"{path}: the GRIB file is damaged, cut off or unusual ({error}); get it again") from error


@contextmanager
def unpacked(path: Path, offset: int, length: int) -> Iterator[int]:
    """ecCodes' handle of one message."""
    with eccodes_for(path) as eccodes, path.open("rb") as file:
        file.seek(offset)
        handle = eccodes.codes_new_from_message(file.read(length))
        try:
            yield handle
        finally:
            eccodes.codes_release(handle)


def _places(path: Path) -> Iterator[tuple[int, int, bytes]]:
    """The offset, length and first bytes of each message. ecCodes' own scan takes only paths in ASCII."""
    with path.open("rb") as file:

        def read(count: int, at: int) -> bytes:
            file.seek(at)
            return file.read(count)

        offset = 0
        while len(start := read(_HEADER_BYTES, offset)) >= 4:
            if (skipped := start.find(b"GRIB")) != 0:
                offset += skipped if skipped > 0 else len(start) - 3
                continue
            is_first_edition = start[7:8] == b"\x01"
            length, slack = int.from_bytes(start[4:7] if is_first_edition else start[8:16]), 4
            if is_first_edition and length >= 2**23 and read(4, offset + length - 4) != b"7777":
                # The length of a very large message is rounded up, in units of 120 bytes.
                length, slack = (length - 2**23) * 120 + 4, 128
            end = offset + min(length, path.stat().st_size - offset + slack)
            at = read(slack, max(end - slack, offset)).rfind(b"7777")
            if length < 16 or at < 0:
                raise InputError(f"{path}: the GRIB file is damaged, cut off or unusual at byte {offset}; get it again")
            yield offset, end - slack + at + 4 - offset, start
            offset = end - slack + at + 4


def _without_member(start: bytes) -> tuple[bytes | None, int]:
    """Of an ensemble's message in GRIB2: all that describes its field but for the member, and the member."""
    at = 16
    while start[7] == 2 and at + 9 <= len(start):
        size, section = int.from_bytes(start[at : at + 4]), start[at + 4]
        if section == 4 and int.from_bytes(start[at + 7 : at + 9]) in _MEMBER_TEMPLATES and at + size <= len(start):
            member = at + _MEMBER_BYTE
            return start[:8] + start[16:member] + start[member + 1 : at + size], start[member]
        if section >= 4 or not size:
            break
        at += size
    return None, 0


def _attributes(keys: dict[str, Any]) -> dict[str, Any]:
    attrs = {f"GRIB_{key}": value for key, value in keys.items()} | {"long_name": keys["name"], "units": keys["units"]}
    is_air = keys["shortName"] != "t" or keys["typeOfLevel"] == "heightAboveGround"
    return attrs | ({"standard_name": keys["cfName"]} if keys["cfName"] != "unknown" and is_air else {})


def _names(kinds: list[tuple]) -> dict[tuple, str]:
    """Return ecCodes' names, with the vertical level and the statistic added where a name recurs.

    `t` at the surface is not the air temperature.
    """
    names = {}
    for kind in kinds:
        name, surface, level, statistic = kind
        is_plain = sum(other[0] == name for other in kinds) == 1 and (name != "t" or surface == "heightAboveGround")
        names[kind] = name if is_plain else f"{name}_{surface}{level}_{statistic}"
    return names


def _message(eccodes: Any, handle: int, path: Path) -> Message:
    get = partial(eccodes.codes_get_long, handle)

    def seconds(day: str, clock: str) -> int:
        return int(datetime.strptime(f"{get(day):08}{get(clock):04}", "%Y%m%d%H%M").replace(tzinfo=UTC).timestamp())

    time = seconds("dataDate", "dataTime")
    step = (seconds("validityDate", "validityTime") - time) / 3600
    if step < 0:
        raise InputError(f"{path}: a field is valid {-step:g} h before its run began; get the file again")
    start = step * get("startStep") / get("endStep") if get("endStep") else step  # in whichever unit the two have
    in_ensemble = bool(eccodes.codes_is_defined(handle, "number"))
    number = get("number") if in_ensemble else 0
    return Message(path, 0, 0, time, start, step, number, in_ensemble)


def _grid(eccodes: Any, handle: int) -> xr.Dataset:
    """The cells' centres, on dimensions in the order in which a message holds its values."""
    get = partial(eccodes.codes_get, handle)
    centres = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")]
    dims: tuple[str, ...] = ("values",)
    if eccodes.codes_is_defined(handle, "Ni") and not eccodes.codes_is_missing(handle, "Ni"):
        by_column = get("jPointsAreConsecutive")
        dims, shape = (("x", "y"), (get("Ni"), get("Nj"))) if by_column else (("y", "x"), (get("Nj"), get("Ni")))
        centres = [each.reshape(shape) for each in centres]
    latitude, longitude = (xr.Variable(dims, each) for each in centres)
    if get("gridType") in ("regular_ll", "regular_gg"):
        axes = {"y": ("latitude", latitude.isel(x=0).values), "x": ("longitude", longitude.isel(y=0).values)}
        grid = xr.Dataset(coords=dict(axes[dim] for dim in dims))
    else:
        grid = xr.Dataset(coords={"latitude": latitude, "longitude": longitude})
    grid["latitude"].attrs = {"standard_name": "latitude", "units": "degrees_north"}
    grid["longitude"].attrs = {"standard_name": "longitude", "units": "degrees_east"}
    return grid
