"""Reading the time series of Delft-FEWS's Published Interface, as forecasts or as a record."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import xarray as xr
from defusedxml import DefusedXmlException, ElementTree

from hydroprob.data import limits, steps, units
from hydroprob.errors import InputError, warn
from hydroprob.io import dates, names, netcdf, numbers, runs
from hydroprob.io.options import Options
from hydroprob.io.series import ROLES, Part, Series


@dataclass
class _Series:
    header: dict[str, str]
    reference: np.datetime64
    step_hours: float | None
    time: np.ndarray
    values: np.ndarray


def read_runs(path: Path, roles: tuple[str, ...], options: Options) -> list[xr.Dataset]:
    series = _read(path, options)
    named = set(options.columns.values())
    forecasts = [
        each
        for each in series
        if each.header["parameterId"] in named or not names.is_observed(each.header["parameterId"])
    ]
    groups = defaultdict(list)
    for role, chosen in _by_role(forecasts, roles, options, path).items():
        for each in chosen:
            level = re.fullmatch(r"q(0\.\d+)", each.header.get("qualifierId", "")) if role == "discharge" else None
            member = each.header.get("ensembleMemberIndex") or each.header.get("ensembleMemberId") or "0"
            about = (each.header.get("units", ""), each.header.get("type", "instantaneous"), each.step_hours)
            groups["discharge_quantile" if level else role, *about].append((each, float(level[1]) if level else member))
    found = []
    for (name, unit, kind, step_hours), group in groups.items():
        members, labels = zip(*group, strict=True)
        axis = "quantile" if name == "discharge_quantile" else "member"
        counts = [len(each.time) for each in members]
        owner = np.repeat(np.arange(len(members)), counts)
        rows = {
            "basin": np.array([each.header["locationId"] for each in members], dtype=object)[owner],
            "issue_time": np.array([each.reference for each in members])[owner],
            "lead_time": np.concatenate([each.time - each.reference for each in members]),
            axis: (np.array(labels) if axis == "quantile" else runs.member_labels(labels))[owner],
        }
        values = np.concatenate([each.values for each in members])[:, None]
        array = runs.from_rows(rows, values, axis, (), lambda _: str(path))
        run = xr.Dataset({name: array.assign_attrs(units=unit, column=members[0].header["parameterId"], declared=1)})
        run.attrs = {"source": str(path), "format": "PI-XML"}
        stamps = options.stamps or (
            "instant" if kind == "instantaneous" and name not in ("precipitation", "pet") else "end"
        )
        found.append(runs.in_agency_form(run, stamps, True, options.window_hours or step_hours))
    return found


def read_record(path: Path, options: Options) -> list[Part]:
    parts = []
    for role, chosen in _by_role(_read(path, options), ROLES, options, path).items():
        for each in chosen:
            if len(np.unique(each.time)) < len(each.time):
                raise InputError(f"{path}: {each.header['locationId']} has two events at one time; remove one")
            ends = each.header.get("type") in ("accumulative", "mean")
            series = Series(each.values[None], each.header.get("units"), each.header["parameterId"], ends)
            latitude = each.header.get("lat", "")
            attributes = {"latitude": [float(latitude)]} if re.fullmatch(r"-?\d+\.?\d*", latitude) else {}
            parts.append(Part(str(path), "PI-XML", [each.header["locationId"]], each.time, {role: series}, attributes))
    return parts


def _by_role(series: list[_Series], roles: tuple[str, ...], options: Options, path: Path) -> dict[str, list[_Series]]:
    parameters = list(dict.fromkeys(each.header["parameterId"] for each in series))
    aliases = {name: re.split("[._]", name)[0] for name in parameters if not names.roles(name)}
    found = {role: names.find(role, parameters, options, path, aliases) for role in roles}
    flows = {each.header["parameterId"] for each in series if units.is_volume(each.header.get("units", ""))}
    if roles == ("discharge",) and "discharge" not in options.columns and len(flows) == 1:
        found["discharge"] = parameters.index(flows.pop())
    if all(n is None for n in found.values()):
        role = "discharge" if "discharge" in roles else roles[0]
        known = names.listed(parameters) or "its parameters"
        raise InputError(
            f"{path}: no series was recognised as {role}; set {options.key}.columns.{role} to one of {known}"
        )
    return {
        role: [each for each in series if each.header["parameterId"] == parameters[n]]
        for role, n in found.items()
        if n is not None
    }


def _local(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _elements(path: Path) -> Iterator[Element]:
    limits.check("bytes of text", path.stat().st_size, path)
    try:
        with path.open("rb") as raw:
            declared = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", raw.peek(200))
            # The parser itself knows no code page of several bytes.
            file = io.TextIOWrapper(raw, declared[1].decode()) if declared else raw
            for _, element in ElementTree.iterparse(file):
                yield element
    except DefusedXmlException as error:
        raise InputError(f"{path}: it declares XML entities, which are not expanded; remove its DOCTYPE") from error
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path}: this is not whole XML ({error}); get the file again") from error


def _read(path: Path, options: Options) -> list[_Series]:
    series: list[_Series] = []
    zone, unreliable = None, 0
    binary = _Binary(path.with_suffix(".bin"))
    for element in _elements(path):
        tag = element.tag.rpartition("}")[2]
        try:
            if tag == "timeZone":
                zone = float(element.text or "")
                if not abs(zone) <= 14:
                    raise ValueError(f"timeZone {zone}")
            elif tag == "series":
                each, flags = _series(element, binary, options)
                unreliable += int((np.isin(flags, ["6", "7", "8"]) & ~np.isnan(each.values)).sum())
                each.values[np.isin(flags, ["6", "7", "8", "9"])] = np.nan
                series += [each] if len(each.time) else []
                element.clear()
        except InputError:
            raise
        except (KeyError, ValueError, OverflowError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:80]
            raise InputError(
                f"{path}, series {len(series) + 1}: this is not valid PI-XML ({cause}); correct it"
            ) from error
    if not series:
        raise InputError(f"{path}: it holds no PI-XML time series with values; check {options.key}.path")
    if zone is None and options.timezone is None:
        raise InputError(f"{path}: it has no timeZone; give its hours ahead of UTC, as in {options.key}.timezone=0")
    binary.check_used()
    if unreliable:
        warn(f"{path}: {unreliable} values that are flagged as unreliable count as missing")
    zoned = options if zone is None else replace(options, timezone=zone)
    for each in series:
        each.time, each.reference = (
            dates.to_utc(each.time, zoned, path),
            dates.to_utc(np.array([each.reference]), zoned, path)[0],
        )
    return series


def _times(elements: list[Element]) -> np.ndarray:
    stamps = np.array(
        [f"{each.attrib['date']}T{each.get('time', '00:00:00')[:8]}" for each in elements], "datetime64[s]"
    )
    if ((stamps < np.datetime64("1700")) | (stamps > np.datetime64("2250"))).any():
        raise ValueError("a date is not between 1700 and 2250")
    return stamps.astype("datetime64[ns]")


def _series(element: Element, binary: "_Binary", options: Options) -> tuple[_Series, np.ndarray]:
    fields = {_local(each): each for part in element if _local(part) == "header" for each in part}
    header = {name: (each.text or "").strip() for name, each in fields.items()}
    if missing := [name for name in ("locationId", "parameterId") if not header.get(name)]:
        raise KeyError(missing[0])
    step = fields["timeStep"].attrib if "timeStep" in fields else {}
    unit = 604800 if step.get("unit") == "week" else netcdf.seconds_in(step.get("unit", ""))
    step_hours = unit and unit * int(step.get("multiplier", 1)) / max(int(step.get("divider", 1)), 1) / 3600
    if step_hours is not None and not 1 / 3600 <= step_hours <= 1e4:
        raise ValueError("timeStep")
    events = [each for each in element if _local(each) == "event"]
    if events:
        time, values = _times(events), np.array([each.get("value", "nan") for each in events], dtype=float)
    elif step_hours and binary.path.is_file():
        first, last = _times([fields["startDate"], fields["endDate"]])
        values = binary.take(int((last - first) // steps.duration(step_hours)) + 1)
        time = first + np.arange(len(values)) * steps.duration(step_hours)
    else:
        raise InputError(
            f"{binary.path.with_suffix('.xml')}: {header['locationId']} has no events, and no {binary.path.name} with "
            "a fixed step holds them; put that file beside it, or leave the series out"
        )
    values[np.isclose(values, float(header.get("missVal") or "nan"), rtol=1e-7, atol=0)] = np.nan
    start = fields.get("forecastDate", fields.get("startDate"))
    reference = time.min() if start is None else _times([start])[0]
    flags = np.array([each.get("flag", "0") for each in events] or ["0"] * len(time))
    return _Series(header, reference, step_hours, time, numbers.without_codes(values, options)), flags


@dataclass
class _Binary:
    """The values of all series without events, one after the other, as little-endian float32."""

    path: Path
    taken: int = 0

    def take(self, count: int) -> np.ndarray:
        if count < 1 or 4 * (self.taken + count) > self.path.stat().st_size:
            raise InputError(f"{self.path}: it holds fewer values than its XML file describes; get both again")
        limits.check("cells", self.taken + count, self.path)
        self.taken += count
        return np.fromfile(self.path, "<f4", count, offset=4 * (self.taken - count)).astype(float)

    def check_used(self) -> None:
        if self.taken and 4 * self.taken != self.path.stat().st_size:
            raise InputError(f"{self.path}: it holds more than the float32 values that its XML file describes")
