"""This module reads Météo-France's daily station files."""

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning

FORMAT = Format(
    "Météo-France",
    headings=["NUM_POSTE", "AAAAMMJJ"],
    columns={
        "NUM_POSTE": Meaning("basin"),
        "NOM_USUEL": Meaning("name"),
        "RR": Meaning("precipitation", "mm/d"),
        "TM": Meaning("temperature", "degC"),
        "TN": Meaning("temperature_min", "degC"),
        "TX": Meaning("temperature_max", "degC"),
        "ETPGRILLE": Meaning("pet", "mm/d"),
    },
)
