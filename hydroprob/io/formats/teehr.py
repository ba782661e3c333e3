"""TEEHR's time series. A variable's name ends in how it was sampled."""

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning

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
