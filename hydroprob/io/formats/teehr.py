"""This module reads TEEHR's time series. The end of a variable's name says how it was sampled."""

from dataclasses import replace

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table


def _adapt_joined(table: Table) -> None:
    """The primary values are the observations, and the secondary ones the forecast or the simulation."""
    side = "primary" if table.options.key == "data" else "secondary"
    roles = {f"{side}_value": "value", "primary_location_id": "basin"}
    table.meanings |= {n: Meaning(roles[each]) for n, each in enumerate(table.headings) if each in roles}


FORMAT = Format(
    "TEEHR",
    headings=["value_time", "variable_name", "location_id"],
    parameters={
        r"streamflow_\w*inst": Meaning("discharge", stamps="instant"),
        r"streamflow_\w*": Meaning("discharge"),
        r"(stage|wse)_\w*inst": Meaning("level", stamps="instant"),
        r"(rainfall|precipitation)_\w*": Meaning("precipitation"),
        r"temperature_\w*(mean|inst)": Meaning("temperature"),
    },
)
JOINED = replace(FORMAT, headings=["value_time", "primary_value", "secondary_value"], adapt_table=_adapt_joined)
