"""This module reads WaterML 1.0, 1.1 and 2.0 as a table with a row for each value."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from hydroprob.data import limits
from hydroprob.errors import InputError
from hydroprob.io import names
from hydroprob.io.candidates import NothingToRead
from hydroprob.io.formats import usgs
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options
from hydroprob.io.tables import Table
from hydroprob.io.xml_files import elements, local_name


class _Series(NamedTuple):
    """`stamps` is `end` if a value covers the time before its time stamp."""

    site: str
    parameter: str
    unit: str
    stamps: str | None
    times: list[str]
    values: list[str]


def is_waterml(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.search(rb"(?i)(cuahsi\.org|opengis\.net)/waterml/", file.read(20_000).replace(b"\0", b"")))


def read_table(path: Path, options: Options) -> Table:
    found: list[_Series] = []
    bare_series = None  # A file of version 2.0 may hold one series with no observation around it.
    for element in elements(path):
        name = local_name(element)
        if name in ("timeSeries", "OM_Observation"):
            found += _of_version_1(element) if name == "timeSeries" else _of_version_2(element, path)
            limits.check("cells", 5 * sum(len(each.times) for each in found), path)
            element.clear()
        elif name == "MeasurementTimeseries" and not found:
            bare_series = element
    if not found and bare_series is not None:
        found += _of_version_2(bare_series, path)
    if not (found := [each for each in found if each.times]):
        raise NothingToRead(f"{path}: this WaterML file holds no values; ask its service for another period")
    counts = [len(each.times) for each in found]
    columns = [np.repeat(np.array(each, dtype=object), counts) for each in list(zip(*found, strict=True))[:3]]
    columns += [np.concatenate([np.array(each.times, object) for each in found])]
    columns += [np.concatenate([np.array(each.values, object) for each in found])]
    table = Table(
        str(path), options, ["basin", "parameter", "unit", "time", "value"], columns, np.arange(sum(counts)) + 1
    )
    table.format = "WaterML"
    table.parameters = {re.escape(each.parameter): _meaning(each) for each in found}
    return table


def _meaning(series: _Series) -> Meaning:
    """The USGS names a parameter by its code, and any that we do not know is not read by its unit alone."""
    is_code = re.fullmatch(r"\d{5}( \d{5})?", series.parameter)
    meaning = names.declared(usgs.API.parameters, series.parameter) if is_code else Meaning()
    return meaning._replace(stamps=series.stamps)


def _find(element: Element, name: str) -> Element | None:
    return next((each for each in element.iter() if local_name(each) == name), None)


def _text(element: Element | None, *names: str) -> str:
    """The text of the first element below `element` that has one of the `names`."""
    found = (_find(element, name) for name in names if element is not None)
    return next((each.text.strip() for each in found if each is not None and each.text and each.text.strip()), "")


def _link(element: Element, name: str, *attributes: str) -> str:
    """What a reference calls its target: the first of the `attributes` that it has, without any address before it."""
    found = _find(element, name)
    given = {} if found is None else {key.rpartition("}")[2]: value for key, value in found.attrib.items()}
    attribute = next((each for each in attributes if given.get(each)), "")
    return re.split("[/#]", given["href"].rstrip("/"))[-1] if attribute == "href" else given.get(attribute, "")


def _of_version_1(series: Element) -> Iterator[_Series]:
    variable = _find(series, "variable")
    parameter = _text(variable, "variableCode")
    if re.fullmatch(r"\d{5}", parameter):
        statistic = _link(series, "option", "optionCode") or "".join(
            re.findall(r":(\d{5})$", series.get("name", ""))[:1]
        )
        parameter += f" {statistic}" if statistic not in ("", "00000", parameter) else ""
    else:
        statistic = _text(variable, "dataType")
        parameter = (_text(variable, "variableName") or parameter).partition(",")[0]
        parameter += f" {statistic}" if re.match("(?i)min|max", statistic) else ""
    unit = _text(variable, "unitCode", "unitAbbreviation", "units")
    if unit.isdecimal() or not unit:  # CUAHSI's code of a unit is a number.
        unit = _text(variable, "unitAbbreviation") or _link(series, "units", "unitsAbbreviation")
    no_data = _text(variable, "noDataValue", "NoDataValue")
    methods = [
        [each for each in part if local_name(each) == "value"] for part in series if local_name(part) == "values"
    ]
    points = max(methods, key=len, default=[])
    values = [(each.text or "").strip() for each in points]
    is_missing = pd.to_numeric(pd.Series(values), errors="coerce") == pd.to_numeric(no_data, errors="coerce")
    times = [each.get("dateTime", "") + each.get("timeOffset", "") for each in points]
    yield _Series(
        _text(series, "siteCode") or "1", parameter, unit, None, times, list(np.where(is_missing, "", values))
    )


def _of_version_2(observation: Element, path: Path) -> Iterator[_Series]:
    site = _text(_find(observation, "featureOfInterest"), "identifier")
    site = site or _link(observation, "featureOfInterest", "href", "title") or "1"
    parameter = (_link(observation, "observedProperty", "title", "href") or "value").partition(",")[0]
    kind = _link(observation, "interpolationType", "href", "title")
    parameter += f" {kind}" if re.match("(?i)min|max", kind) else ""
    points = [each for each in observation.iter() if local_name(each) == "MeasurementTVP"]
    times, values = [_text(each, "time") for each in points], [_text(each, "value") for each in points]
    if points and not any(times):
        times = _equidistant_times(observation, len(points), path)
    covers_the_past = re.search("(?i)prec", kind) and any("T" in each for each in times)
    unit = _link(observation, "uom", "code", "title", "uom")
    yield _Series(site, parameter, unit, "end" if covers_the_past else None, times, values)


def _equidistant_times(observation: Element, count: int, path: Path) -> list[str]:
    try:
        first, spacing = pd.Timestamp(_text(observation, "baseTime")), pd.Timedelta(_text(observation, "spacing"))
        return [each.isoformat() for each in pd.date_range(first, periods=count, freq=spacing)]
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(f"{path}: its values have no times, and no baseTime with a spacing; get it again") from error
