"""What a reader is given: files, folders, or data in memory."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydroprob.errors import InputError

Source = Path | pd.DataFrame | xr.Dataset

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".rdb", ".xlsx", ".nc", ".nc4", ".xml"}
_SUFFIXES |= {".grib", ".grib2", ".grb", ".grb2"}
_SIGNATURES = {
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"GRIB": "grid",
    b"PK\x03\x04": "workbook",
}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old Excel file; save it as xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF": "a PDF; export the data as CSV",
    b"PAR1": "Parquet; save it as CSV or NetCDF",
}
# The kinds that have named variables on dimensions.
ARRAYS = ("netcdf", "grid", "dataset")


def given(path: Any, key: str) -> list[Source]:
    """One source or a list of them. Each path exists."""
    found: list[Source] = []
    for each in path if isinstance(path, list | tuple) and path else [path]:
        if isinstance(each, pd.Series):
            found.append(each.to_frame())
        elif isinstance(each, xr.DataArray):
            found.append(each.to_dataset(name=each.name or "value"))
        elif isinstance(each, pd.DataFrame | xr.Dataset):
            found.append(each)
        else:
            found += existing_paths(each, key)
    return found


def existing_paths(path: Any, key: str, name: str = "path") -> list[Path]:
    """One path or a list of them, each of which exists."""
    if path is None or (isinstance(path, list | tuple | str) and not path):
        raise InputError(f"no file was given; set {key}.{name}=...")
    paths = [Path(str(each)).expanduser() for each in (path if isinstance(path, list | tuple) else [path])]
    for each in paths:
        if not (each.is_file() or each.is_dir()):
            raise InputError(f"{each}: there is no such file or folder; check {key}.{name}")
    return paths


def name_of(source: Any) -> str:
    """What messages call a source, or a list of them."""
    if isinstance(source, list | tuple):
        return ", ".join(map(name_of, source))
    if isinstance(source, xr.Dataset | xr.DataArray):
        return str(source.attrs.get("source", "the Dataset"))
    return "the DataFrame" if isinstance(source, pd.DataFrame | pd.Series) else str(source)


def kind_of(source: Source) -> str:
    """`frame`, `dataset`, `folder`, or by a file's first bytes `netcdf`, `grid`, `workbook`, `xml` or `text`."""
    if not isinstance(source, Path):
        return "frame" if isinstance(source, pd.DataFrame) else "dataset"
    if source.is_dir():
        return "grid" if _is_zarr(source) else "folder"
    try:
        with source.open("rb") as file:
            start = file.read(256)
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror})") from error
    for signature, what in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(f"{source}: the file is {what}")
    is_xml = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")
    return _SIGNATURES.get(start[:4], "xml" if is_xml else "text")


def is_folder(source: Source) -> bool:
    return isinstance(source, Path) and source.is_dir() and not _is_zarr(source)


def _is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (".zgroup", "zarr.json"))


def inside(source: Source) -> list[Source]:
    """The files in and below a folder that may hold data, in order; any other source as it is."""
    if not (isinstance(source, Path) and is_folder(source)):
        return [source]
    if not (files := _data_files(source)):
        raise InputError(f"{source}: the folder holds no table, NetCDF or XML file")
    return [*files]


def _data_files(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.iterdir()):
        if path.name.lower().startswith((".", "~$", "__macosx", "readme", "license", "licence")):
            continue
        if is_folder(path):
            files += [] if path.is_symlink() else _data_files(path)
        elif path.is_dir() or (path.suffix.lower() in _SUFFIXES and path.is_file()):
            files.append(path)
    return files
