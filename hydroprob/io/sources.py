"""This module identifies and lists the sources that a reader is given: files, folders, or data in memory."""

import glob
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydroprob.errors import InputError

Source = Path | pd.DataFrame | xr.Dataset

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".rdb", ".zrx", ".zrxp", ".rvt", ".xlsx", ".json", ".jsonl", ".parquet"}
_SUFFIXES |= {".nc", ".nc4", ".xml", ".grib", ".grib2", ".grb", ".grb2", ".zip", ".gz"}
_SIGNATURES = {
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"PAR1": "parquet",
    b"\x1f\x8b": "gzip",
}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old Excel file; save it as xlsx or CSV",
    b"%PDF": "a PDF; export the data as CSV",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!": "a RAR archive; unpack it first",
}
# The kinds that have named variables on dimensions.
ARRAYS = ("netcdf", "grib", "zarr", "dataset")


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
    """One path or a list of them, each of which exists. A pattern with * or ? stands for its files."""
    if path is None or (isinstance(path, list | tuple | str) and not path):
        raise InputError(f"no file was given; set {key}.{name}=...")
    paths = [Path(str(each)).expanduser() for each in (path if isinstance(path, list | tuple) else [path])]
    found = []
    for each in paths:
        if each.is_file() or each.is_dir():
            found.append(each)
        elif re.search(r"[*?]", str(each)) and (matches := sorted(glob.glob(str(each)))):
            found += map(Path, matches)
        else:
            raise InputError(f"{each}: there is no such file or folder; check {key}.{name}")
    return found


def name_of(source: Any) -> str:
    """What messages call a source, or a list of them."""
    if isinstance(source, list | tuple):
        more = f" and {len(source) - 3} more" if len(source) > 4 else ""
        return ", ".join(map(name_of, source[: 3 if more else 4])) + more
    if isinstance(source, xr.Dataset | xr.DataArray):
        return str(source.attrs.get("source", "the Dataset"))
    return "the DataFrame" if isinstance(source, pd.DataFrame | pd.Series) else str(source)


def kind_of(source: Source) -> str:
    """What a source is, by its content.

    One of `frame`, `dataset`, `folder`, `netcdf`, `grib`, `zarr`, `zip`, `gzip`, `workbook`, `parquet`, `xml`, `json`
    and `text`.
    """
    if not isinstance(source, Path):
        return "frame" if isinstance(source, pd.DataFrame) else "dataset"
    if source.is_dir():
        return "folder" if is_folder(source) else "zarr"
    try:
        with source.open("rb") as file:
            start = file.read(512)
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror})") from error
    for signature, what in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(f"{source}: the file is {what}")
    if start[257:262] == b"ustar":
        raise InputError(f"{source}: the file is a tar archive; unpack it first")
    if kind := _SIGNATURES.get(start[:4]) or _SIGNATURES.get(start[:2]):
        return kind
    if start.startswith(b"PK\x03\x04"):
        return "workbook" if _is_workbook(source) else "zip"
    if re.search(rb"(?s)GRIB...[\x01\x02]", start[:256]):
        return "grib"
    start = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return "xml" if start.startswith(b"<") else "json" if re.match(rb'\{\s*["}]|\[\s*[{\[\]]', start) else "text"


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "[Content_Types].xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return path.suffix.lower() == ".xlsx"


def is_frame(source: object) -> bool:
    return isinstance(source, pd.DataFrame)


def is_folder(source: Source) -> bool:
    """Whether a source is a folder of files. A Zarr store is not."""
    marks = (".zgroup", ".zmetadata", "zarr.json")
    return isinstance(source, Path) and source.is_dir() and not any((source / name).is_file() for name in marks)


def inside(source: Source) -> list[Source]:
    """The files in and below a folder that may hold data, in order; any other source as it is."""
    if not (isinstance(source, Path) and is_folder(source)):
        return [source]
    if not (files := _data_files(source)):
        raise InputError(f"{source}: the folder holds no table, NetCDF or XML file")
    return [*files]


def _is_unnamed_data(path: Path) -> bool:
    """Weather centres end the names of their files in a lead, as in `gep01.t00z.pgrb2a.f006`."""
    return bool(re.fullmatch(r"\.(f\d{3}|conus|anl)", path.suffix)) and kind_of(path) in ARRAYS


def _data_files(folder: Path) -> list[Path]:
    files = []
    for path in sorted(folder.iterdir()):
        if path.name.lower().startswith((".", "~$", "__macosx", "readme", "license", "licence")):
            continue
        if is_folder(path):
            files += [] if path.is_symlink() else _data_files(path)
        elif path.is_dir() or (path.is_file() and (path.suffix.lower() in _SUFFIXES or _is_unnamed_data(path))):
            files.append(path)
    return files
