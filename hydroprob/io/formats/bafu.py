"""This module reads files of Switzerland's Federal Office for the Environment.

`Zeitreihe` distinguishes means from extremes.
"""

from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning

FORMAT = Format(
    "BAFU",
    headings=["Stationsnummer", "Zeitreihe", "Parametereinheit"],
    columns={"Zeitreihe": Meaning("statistic")},
    parameters={
        ".*(max|min)im.*": UNUSED,
        "Abfluss Tagesmittel": Meaning("discharge"),
        "Abfluss .*": Meaning("discharge"),
        "(Pegel|Wasserstand) Tagesmittel": Meaning("level"),
        "(Pegel|Wasserstand) .*": Meaning("level"),
    },
)
