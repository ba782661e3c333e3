"""NASA POWER's weather at a point."""

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table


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
    adapt_table=_adapt,
)
