"""This module splits the series that Delft-FEWS exports at time0, into a record and the forecasts for the leads."""

import copy
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from hydroprob.errors import InputError
from hydroprob.fews import files
from hydroprob.io import names

_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Exported:
    """Holds the paths of two PI-XML files, before and after time0, which the usual readers can read."""

    past: Path
    future: Path | None
    # Daily values belong to the days of the run's own clock, so they are read as if that were UTC. Others move to UTC.
    zone_hours: float


def split(run: files.RunFile, folder: Path) -> Exported:
    """Write the past and the future of the exported series to `folder`, and return their paths.

    Observations after time0 are dropped, although a run for a past date may export them.
    """
    if not run.inputs:
        raise InputError(
            f"{run.path}: has no inputTimeSeriesFile; add an exportTimeSeriesActivity, which writes PI-XML"
        )
    past, future, spacings = list[Element](), list[Element](), list[np.timedelta64]()
    for path in run.inputs:
        root = files.read_root(path, "TimeSeries")
        if files.zone_of(root, path) != run.zone_hours:
            raise InputError(f"{path}: its timeZone differs from that of {run.path.name}; export both with one")
        if path.with_suffix(".bin").is_file():
            raise InputError(f"{path}: its values are in a binary file; set exportBinFile to false")
        for series in root.findall("series"):
            times = np.array([files.time_of(each, "event", path) for each in series.findall("event")], "M8[s]")
            spacings += list(np.diff(times)[:1])
            parameter = series.findtext("header/parameterId") or ""
            is_forecast = any(series.find(f"header/{tag}") is not None for tag in ("ensembleId", "forecastDate"))
            if not is_forecast and (part := _part(series, times, times <= run.time0)) is not None:
                past.append(part)
            if not names.is_observed(parameter) and (part := _part(series, times, times > run.time0)) is not None:
                future += [_issued_at(part, run.time0)] * _has_values(part)
    if not past:
        raise InputError(
            f"{run.inputs[0]}: has no observation up to time0; export the gauge and the weather until then"
        )
    is_daily = not spacings or min(spacings) >= _DAY
    zone = 0.0 if is_daily else run.zone_hours
    written = [
        _write(each, zone, folder / name) if each else None
        for name, each in (("past.xml", past), ("future.xml", future))
    ]
    return Exported(folder / "past.xml", written[1], run.zone_hours if is_daily else 0.0)


def _part(series: Element, times: np.ndarray, is_kept: np.ndarray) -> Element | None:
    """Return the series with only the events `is_kept`, or None if that leaves none."""
    events = [each for each, kept in zip(series.findall("event"), is_kept, strict=True) if kept]
    if (header := series.find("header")) is None or not events:
        return None
    part = Element("series")
    part.extend([copy.deepcopy(header), *events])
    for tag, time in (("startDate", times[is_kept][0]), ("endDate", times[is_kept][-1])):
        if (element := part.find(f"header/{tag}")) is not None:
            element.attrib = files.stamp(time)
    return part


def _has_values(series: Element) -> bool:
    missing = {"nan", (series.findtext("header/missVal") or "nan").strip().lower()}
    return any(each.get("value", "nan").lower() not in missing for each in series.findall("event"))


def _issued_at(series: Element, time0: np.datetime64) -> Element:
    """Set the series' forecast date to time0, so that the rest of an earlier forecast drives the leads."""
    date = series.find("header/forecastDate")
    (SubElement(series[0], "forecastDate") if date is None else date).attrib = files.stamp(time0)
    return series


def _write(series: list[Element], zone_hours: float, path: Path) -> Path:
    root = Element("TimeSeries", version="1.8")
    SubElement(root, "timeZone").text = str(zone_hours)
    root.extend(series)
    files.write_root(root, path)
    return path
