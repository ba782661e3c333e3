"""This module reads LamaH-CE (Klingler et al. 2021), with the weather of each gauge's whole catchment."""

from pathlib import Path

from hydroprob.io.formats.declaration import Collection, Format, files_by_id, matching
from hydroprob.io.names import Meaning

_CLOCK = {"(?-i:MM)": Meaning("month"), "(?-i:mm)": Meaning("minute")}


def _collection(folder: Path, given: Path) -> Collection | None:
    step = "hourly" if "hourly" in given.parts or not (folder / "D_gauges/2_timeseries/daily").is_dir() else "daily"
    flows = files_by_id(folder.glob(f"D_gauges/2_timeseries/{step}/*.csv"), r"ID_(\d+)")
    weather = files_by_id(folder.glob(f"A_basins_total_upstrm/2_timeseries/{step}/*.csv"), r"ID_(\d+)")
    files = {basin: weather.get(basin, []) + flow for basin, flow in flows.items()}
    attributes = matching(folder, "A_basins_total_upstrm/1_attributes/Catchment_attributes.csv")
    return Collection(files, attributes, "ID", {"area_calc": "area"}) if files else None


GAUGE = Format(
    "LamaH",
    headings=["qobs", "ckhs|qceq"],
    columns={"qobs": Meaning("discharge", "m3/s")} | _CLOCK,
    collection=_collection,
)
WEATHER = Format(
    "LamaH",
    headings=["2m_temp(_mean)?", "prec"],
    columns={"prec": Meaning("precipitation", "mm"), "2m_temp(_mean)?": Meaning("temperature", "degC")} | _CLOCK,
)
