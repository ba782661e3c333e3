"""This module parses Delft-FEWS PI-XML into series, and converts their time stamps to one time zone."""

from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from hydroprob.data import limits, steps
from hydroprob.errors import InputError, warn
from hydroprob.io import netcdf, numbers, zones
from hydroprob.io.candidates import NothingToRead
from hydroprob.io.options import Options
from hydroprob.io.xml_files import elements, local_name
from hydroprob.words import counted

# The zones with summer time that FEWS names by an abbreviation.
_CHANGING_CLOCKS = {"CET": "Europe/Berlin", "WET": "Europe/Lisbon", "EET": "Europe/Helsinki", "GMT": "Europe/London"}
_CHANGING_CLOCKS |= {"EST": "America/New_York", "CST": "America/Chicago", "MST": "America/Denver"}
_CHANGING_CLOCKS |= {"PST": "America/Los_Angeles", "AET": "Australia/Sydney"}


@dataclass
class PiSeries:
    header: dict[str, str]
    qualifiers: list[str]
    reference: np.datetime64
    step_hours: float | None
    time: np.ndarray
    values: np.ndarray
    clock: zones.Clock = field(default_factory=zones.Clock)


def parse(path: Path, options: Options) -> list[PiSeries]:
    """Return the series that have events. Daily series keep their local time, and the others are converted to UTC."""
    series: list[PiSeries] = []
    zone, unreliable = zones.of_user(options), 0
    binary = _Binary(path.with_suffix(".bin"))
    for element in elements(path):
        try:
            if local_name(element) in ("timeZone", "daylightSavingObservingTimeZone"):
                zone = _zone(element, zone)
            elif local_name(element) == "series":
                each, flags = _series(element, binary, options)
                unreliable += int((np.isin(flags, ["6", "7", "8"]) & ~np.isnan(each.values)).sum())
                each.values[np.isin(flags, ["6", "7", "8", "9"])] = np.nan
                series.append(each)
                element.clear()
        except InputError:
            raise
        except (KeyError, ValueError, OverflowError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:80]
            raise InputError(
                f"{path}, series {len(series) + 1}: this is not valid PI-XML ({cause}); correct it"
            ) from error
    if not series:
        raise NothingToRead(f"{path}: it holds no PI-XML time series; check {options.key}.path")
    if not (filled := [each for each in series if len(each.time)]):
        raise InputError(
            f"{path}: {series[0].header['locationId']} has no events, and no {binary.path.name} with a fixed step "
            "holds them; put that file beside it"
        )
    if zone.rule is None:
        raise InputError(
            f"{path}: it has no known timeZone; give its hours ahead of UTC, as in {options.key}.timezone=0"
        )
    binary.check_used()
    if unreliable:
        warn(f"{path}: it flags {counted(unreliable, 'value')} as unreliable, and such values count as missing")
    for each in filled:
        is_daily = each.step_hours == 24 and (options.step_hours or 24) == 24 and options.key != "weather"
        keep = is_daily or (each.step_hours in (None, 24) and zones.keeps_dates(each.time, options))
        each.time, each.clock = zones.settle(each.time, zone, options, path, keep)
        each.reference = zones.settle(np.array([each.reference]), zone, options, path, keep)[0][0]
    return filled


def _zone(element: Element, otherwise: zones.Zone) -> zones.Zone:
    """The schema's default for an empty `timeZone` is 0."""
    text = (element.text or "").strip()
    if local_name(element) == "timeZone":
        if not abs(hours := float(text or 0)) <= 14:
            raise ValueError(f"timeZone {hours}")
        return zones.Zone(hours, "its timeZone")
    rule = _CHANGING_CLOCKS.get(text) or (zones.parse(text) if "/" in text else None)
    return otherwise if rule is None else zones.Zone(rule, "its daylightSavingObservingTimeZone")


def _times(dated: list[Element]) -> np.ndarray:
    stamps = np.array([f"{each.attrib['date']}T{each.get('time', '00:00:00')[:8]}" for each in dated], "datetime64[s]")
    if ((stamps < np.datetime64("1700")) | (stamps > np.datetime64("2250"))).any():
        raise ValueError("a date is not between 1700 and 2250")
    return stamps.astype("datetime64[ns]")


def _series(element: Element, binary: "_Binary", options: Options) -> tuple[PiSeries, np.ndarray]:
    fields = {local_name(each): each for part in element if local_name(part) == "header" for each in part}
    header = {name: (each.text or "").strip() for name, each in fields.items()}
    if missing := [name for name in ("locationId", "parameterId") if not header.get(name)]:
        raise KeyError(missing[0])
    step = fields["timeStep"].attrib if "timeStep" in fields else {}
    unit = 604800 if step.get("unit") == "week" else netcdf.seconds_in(step.get("unit", ""))
    step_hours = unit and unit * int(step.get("multiplier", 1)) / max(int(step.get("divider", 1)), 1) / 3600
    if step_hours is not None and not 1 / 3600 <= step_hours <= 1e4:
        raise ValueError("timeStep")
    events = [each for each in element if local_name(each) == "event"]
    if events:
        time, values = _times(events), np.array([each.get("value", "nan") for each in events], dtype=float)
    elif step_hours and binary.path.is_file():
        first, last = _times([fields["startDate"], fields["endDate"]])
        values = binary.take(int((last - first) // steps.duration(step_hours)) + 1)
        time = first + np.arange(len(values)) * steps.duration(step_hours)
    else:
        time, values = np.zeros(0, "datetime64[ns]"), np.zeros(0)
    values[np.isclose(values, float(header.get("missVal") or "nan"), rtol=1e-7, atol=0)] = np.nan
    start = fields.get("forecastDate", fields.get("startDate"))
    reference = np.append(time, np.datetime64("2250", "ns")).min() if start is None else _times([start])[0]
    flags = np.array([each.get("flag", "0") for each in events] or ["0"] * len(time))
    qualifiers = [(each.text or "").strip() for part in element for each in part if local_name(each) == "qualifierId"]
    return PiSeries(header, qualifiers, reference, step_hours, time, numbers.without_codes(values, options)), flags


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
