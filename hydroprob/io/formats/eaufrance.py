"""France's HydroPortail, and the Hub'Eau API, which gives flow in l/s and level in mm without saying so."""

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning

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
)
