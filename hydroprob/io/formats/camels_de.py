"""This module reads CAMELS-DE (Loritz et al. 2024)."""

from pathlib import Path

from hydroprob.io.formats.declaration import Collection, Format, files_by_id, matching
from hydroprob.io.names import Meaning


def _collection(folder: Path, given: Path) -> Collection | None:
    files = files_by_id(folder.glob("timeseries/*.csv"), r"CAMELS_DE_hydromet_timeseries_(\w+)")
    attributes = matching(
        folder, *(f"CAMELS_DE_{kind}_*.csv" for kind in ("topographic", "climatic", "soil", "landcover"))
    )
    return Collection(files, attributes) if files else None


FORMAT = Format(
    "CAMELS-DE",
    headings=["discharge.vol.obs"],
    columns={
        "discharge.vol.obs": Meaning("discharge", "m3/s"),
        "discharge.spec.obs": Meaning("discharge", "mm/d"),
        "water.level.obs": Meaning("level", "m"),
        "precipitation.mean": Meaning("precipitation", "mm/d"),
        "temperature.mean": Meaning("temperature", "degC"),
    },
    collection=_collection,
)
