"""This module reads NASA POWER's weather at a point."""

from typing import Any

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table


def _reshape(document: Any) -> dict[str, Any]:
    series, (longitude, latitude, *_) = document["properties"]["parameter"], document["geometry"]["coordinates"]
    times = list(next(iter(series.values()), ()))
    return {
        "latitude": latitude,
        "longitude": longitude,
        "zone": "UTC" if document["header"].get("time_standard") == "UTC" else None,
        "data": {"date": times} | {name: [values[time] for time in times] for name, values in series.items()},
        "data_units": {name: document["parameters"][name]["units"] for name in series},
    }


def _adapt(table: Table) -> None:
    for name in ("latitude", "longitude"):
        table.head.note(name, table.head.search(rf"(?i)Location:.*{name}\s+(-?[\d.]+)") or "")
    if table.head.search(r"^Dates .* in (UTC)"):
        table.head.facts["zone"] = "UTC"


FORMAT = Format(
    "NASA POWER",
    headings=["PRECTOT(CORR)?|T2M(_MIN|_MAX)?", "YEAR"],
    says="NASA/POWER",
    columns={
        "PRECTOTCORR": Meaning("precipitation", "mm"),
        "PRECTOT": Meaning("precipitation", "mm"),
        "T2M": Meaning("temperature", "degC"),
        "T2M_MIN": Meaning("temperature_min", "degC"),
        "T2M_MAX": Meaning("temperature_max", "degC"),
    },
    reshape_json=_reshape,
    adapt_table=_adapt,
)
