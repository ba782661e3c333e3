"""Australia's Bureau of Meteorology: Water Data Online (KiWIS), and the Hydrologic Reference Stations."""

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning

WATER_DATA = Format(
    "BoM Water Data", headings=["Timestamp", "Value", "Quality Code"], columns={"Value": Meaning("value")}
)
REFERENCE_STATIONS = Format(
    "BoM Hydrologic Reference Stations",
    headings=["Date", "Bureau QCode"],
    columns={r"Flow \(ML\)": Meaning("discharge", "ML/d")},
)
