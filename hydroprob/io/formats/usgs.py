"""This module reads USGS data: RDB and JSON of the Water Services, tables of dataretrieval, and the Water Data API."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table
from hydroprob.io.tables.layout import Block

# By the code of the parameter, and that of the daily mean or sum.
_CODES = {
    ("00060", "00003|Mean"): Meaning("discharge", "cfs"),
    ("00065", "00003|Mean"): Meaning("level", "ft"),
    ("00045", "00006|Sum"): Meaning("precipitation", "in"),
    ("00020", "00003|Mean"): Meaning("temperature", "degC"),
}
_COLUMNS = {rf"(\w+_)?{code}(_({daily}|00000|00011))?": meaning for (code, daily), meaning in _CODES.items()}
_PARAMETERS = {rf"0*{int(code)} 0*({int(daily[:5])})": meaning for (code, daily), meaning in _CODES.items()}
_PARAMETERS |= {rf"0*{int(code)}( (0*11)?)?": meaning for (code, _), meaning in _CODES.items()}
# Guam's and Samoa's, which mean other zones elsewhere.
_ZONES = {"GST": "+10", "ChST": "+10", "SST": "-11"}


def _split(content: str, path: Path) -> list[Block]:
    """Each site has a header of its own."""
    if "agency_cd\t" not in content[:100_000]:
        return []
    starts = [found.start() for found in re.finditer(r"(?m)^agency_cd\t", content)]
    blocks = [Block.between(content, start, end) for start, end in zip(starts, [*starts[1:], None], strict=False)]
    return [each for each in blocks if re.search(r"\t\d{4}-\d\d", each.text)]


def _adapt(table: Table) -> None:
    table.subheadings.clear()
    if (zone := table.find("zone")) is not None:
        table.columns[zone] = np.array([_ZONES.get(each, each) for each in table.texts(zone)], dtype=object)


def _reshape(document: Any) -> list[dict[str, Any]]:
    """The WaterML of the older Water Services, as the rows of the Water Data API."""
    rows = []
    for series in document["value"]["timeSeries"]:
        statistic = series["variable"]["options"]["option"][0].get("optionCode", "00000")
        about = {
            "monitoring_location_id": series["sourceInfo"]["siteCode"][0]["value"],
            "parameter_code": series["variable"]["variableCode"][0]["value"],
            "statistic_id": "00011" if statistic == "00000" else statistic,
        }
        values = max((method["value"] for method in series["values"]), key=len)
        rows += [about | {"time": each["dateTime"], "value": each["value"]} for each in values]
    return rows


RDB = Format("USGS RDB", headings=["agency_cd", "site_no"], columns=_COLUMNS, split=_split, adapt_table=_adapt)
DATARETRIEVAL = Format("USGS", headings=["|".join(_COLUMNS)], columns=_COLUMNS, adapt_table=_adapt)
API = Format(
    "USGS Water Data API",
    headings=["monitoring_location_id", "parameter_code"],
    columns={"monitoring_location_id": Meaning("basin")},
    parameters=_PARAMETERS | {".*": UNUSED},
)
WATERML = replace(API, name="USGS Water Services", headings=(), reshape_json=_reshape)
