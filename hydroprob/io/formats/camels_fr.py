"""This module reads CAMELS-FR (Delaigue et al. 2025). Of its three PET formulas, Oudin's is used."""

from pathlib import Path

from hydroprob.io.formats.declaration import Collection, Format, files_by_id, matching
from hydroprob.io.names import Meaning


def _collection(folder: Path, given: Path) -> Collection | None:
    files = files_by_id(folder.glob("CAMELS_FR_time_series/daily/*.csv"), r"CAMELS_FR_tsd_(\w+)")
    attributes = matching(folder, "CAMELS_FR_attributes/static_attributes/CAMELS_FR_station_general_attributes.csv")
    renamed = {"sta_area_snap": "area", "sta_y_w84": "latitude", "sta_x_w84": "longitude"}
    return Collection(files, attributes, "sta_code_h3", renamed) if files else None


FORMAT = Format(
    "CAMELS-FR",
    headings=["tsd_date"],
    columns={
        "tsd_date": Meaning("time"),
        "tsd_q_l": Meaning("discharge", "l/s"),
        "tsd_q_mm": Meaning("discharge", "mm/d"),
        "tsd_prec": Meaning("precipitation", "mm/d"),
        "tsd_temp": Meaning("temperature", "degC"),
        "tsd_pet_ou": Meaning("pet", "mm/d"),
        "tsd_pet_pm": Meaning("pet", "mm/d"),
        "tsd_pet_pe": Meaning("pet", "mm/d"),
    },
    collection=_collection,
)
