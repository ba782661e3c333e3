"""CAMELS-GB (Coxon et al. 2020)."""

from pathlib import Path

from hydroprob.io.formats.declaration import Collection, Format, files_by_id, matching
from hydroprob.io.names import Meaning


def _collection(folder: Path, given: Path) -> Collection | None:
    files = files_by_id(folder.glob("timeseries/*.csv"), r"CAMELS_GB_hydromet_timeseries_(\d+)_.*")
    attributes = matching(folder, *(f"CAMELS_GB_{kind}_attributes.csv" for kind in ("topographic", "climatic")))
    return Collection(files, attributes) if files else None


FORMAT = Format(
    "CAMELS-GB",
    headings=["discharge_spec", "discharge_vol", r"peti(_\w+)?"],
    columns={
        "discharge_vol": Meaning("discharge", "m3/s"),
        "discharge_spec": Meaning("discharge", "mm/d"),
        "precipitation": Meaning("precipitation", "mm/d"),
        "temperature": Meaning("temperature", "degC"),
        "pet": Meaning("pet", "mm/d"),
        "peti": Meaning("pet", "mm/d"),
    },
    collection=_collection,
)
