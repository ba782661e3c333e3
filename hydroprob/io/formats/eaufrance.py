"""This module reads France's HydroPortail and Hub'Eau API.

The API gives flow in l/s and water level in mm, without stating these units.
"""

from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table


def _adapt(table: Table) -> None:
    """A site's rows repeat those of its stations, and name no station."""
    if "code_station" in table.headings:
        column = table.headings.index("code_station")
        if (has_station := table.texts(column) != "").any():
            table.keep(has_station)
        else:
            table.meanings[column] = UNUSED


HYDROPORTAIL = Format(
    "HydroPortail",
    headings=["Valeur", "Statut", "Qualification"],
    columns={r"Valeur \(en [cm]?m\)": Meaning("level")},
)
HUBEAU = Format(
    "Hub'Eau",
    headings=["resultat_obs(_elab)?", "grandeur_hydro(_elab)?"],
    columns={
        "code_station": Meaning("basin"),
        "code_site": Meaning("basin"),
        "date_obs(_elab)?": Meaning("time"),
        "resultat_obs(_elab)?": Meaning("value"),
        "grandeur_hydro(_elab)?": Meaning("variable"),
    },
    parameters={"Qmn?J": Meaning("discharge", "l/s"), "Q": Meaning("discharge", "l/s"), "H": Meaning("level", "mm")},
    adapt_table=_adapt,
)
