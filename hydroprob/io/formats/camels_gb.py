"""This module reads CAMELS-GB (Coxon et al. 2020). In version 2 it uses HadUK-Grid, the longest weather series."""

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
        "precipitation_haduk": Meaning("precipitation", "mm/d"),
        "temperature_haduk": Meaning("temperature", "degC"),
        "pet_hydrope": Meaning("pet", "mm/d"),
        r"precipitation(_\w+)?": Meaning("precipitation", "mm/d"),
        r"temperature(_\w+)?": Meaning("temperature", "degC"),
        r"pet(_\w+)?": Meaning("pet", "mm/d"),
        r"peti(_\w+)?": Meaning("pet", "mm/d"),
    },
    collection=_collection,
)
