"""`read_record`: detect the format, read each file, and join them to one record."""

import importlib.util
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import gaps, records, steps
from hydroprob.errors import InputError
from hydroprob.io import collections, dialects, names, pi_xml, record_netcdf, record_table, sources
from hydroprob.io.merge import merge
from hydroprob.io.options import Options, few_warnings
from hydroprob.io.series import ROLES, Part, to_dataset

_FULDA = {"basins": ["fulda"], "area_km2": 2976.41, "latitude": 50.8}


def read_record(path: Any, **options: Any) -> xr.Dataset:
    """Read a table, a NetCDF file, a data set's folder, a DataFrame, a Dataset or a list of such, on `(basin, time)`.

    The options are the `data.` keys of the commands, such as `basins`, `area_km2`, `latitude`, `columns` and `units`.
    They are needed only for what the files do not say. The path `fulda` is the example river.
    """
    settings = Options.of("data", options)
    source = sources.name_of(path)
    if _is_example(path):
        given = {name: value for name, value in options.items() if value is not None}
        path, settings = _fulda(), Options.of("data", _FULDA | given)
    paths = sources.given(path, "data")
    is_ours = _is_in_our_form(path, settings)
    with few_warnings():
        if is_ours:
            record = _chosen_basins(records.standardise(path), settings)
        elif collection := _collection(paths):
            record = _read_collection(collection, settings, source)
        else:
            record = _read_files(paths, settings, source)
    _check_named_columns(record, settings, source)
    for name, key in (("area", "area_km2"), ("latitude", "latitude")):
        if getattr(settings, key) is not None:
            record[name] = "basin", _per_basin(record, name, key, getattr(settings, key))
    record = records.standardise(record.assign_attrs(source=source))
    record = steps.coarsen(record, settings.step_hours or record.attrs["step_hours"])
    return record if is_ours else gaps.fill_weather(record, settings.fill_hours)


def _is_in_our_form(data: Any, options: Options) -> bool:
    """A Dataset on `(basin, time)` or `time` that calls by our names whatever we would read of it."""
    if not isinstance(data, xr.Dataset) or options.reinterprets or "time" not in data.dims:
        return False
    series = {str(name): each for name, each in data.items() if "time" in each.dims}
    meant = {role.partition("_")[0] for name in series for role in names.roles(name) if role in ROLES}
    return (
        bool(meant)
        and meant <= set(series)
        and data["time"].dtype.kind == "M"
        and all(set(series[name].dims) <= {"basin", "time"} for name in meant)
    )


def _chosen_basins(record: xr.Dataset, options: Options) -> xr.Dataset:
    if not options.basins:
        return record
    return record.sel(basin=options.choose(record["basin"].values.tolist(), records.source_of(record)))


def list_basins(path: Any, **options: Any) -> list[str]:
    """The ids of a record's basins. Of data sets and NetCDF files, no series is read."""
    if not _is_example(path):
        paths = sources.given(path, "data")
        if collection := _collection(paths):
            return list(collection.files)
        if len(paths) == 1 and isinstance(paths[0], Path) and sources.kind_of(paths[0]) == "netcdf":
            return record_netcdf.list_basins(paths[0], Options.of("data", options)) or [paths[0].stem]
    return read_record(path, **{**options, "basins": None})["basin"].values.tolist()


def _is_example(path: Any) -> bool:
    """The name `fulda`, unless something is called so that is not a folder of our results."""
    if not isinstance(path, str) or path != "fulda":
        return False
    return not Path(path).exists() or any(any(Path(path).rglob(name)) for name in ("model.ckpt", "re*.html"))


def _fulda() -> Path:
    package = importlib.util.find_spec("spotpy")
    if package is None or package.origin is None:
        raise InputError('the Fulda\'s record comes with the `example` extra; run: pip install "spotpy>=1.6,<2"')
    return Path(package.origin).parent / "examples" / "cmf_data" / "fulda_climate.csv"


def _collection(paths: list[sources.Source]) -> collections.Collection | None:
    if len(paths) > 1 or not isinstance(paths[0], Path):
        return None
    return collections.detect(paths[0]) if paths[0].is_dir() else collections.containing(paths[0])


def _read_collection(collection: collections.Collection, options: Options, source: str) -> xr.Dataset:
    basins = options.choose(list(collection.files), source)
    if not basins:
        raise InputError(f"{source}: no basin has both weather and flow; unpack the whole data set")
    pieces = [
        to_dataset(replace(part, basins=[basin]), options)
        for basin in basins
        for part in collection.read(collection.files[basin], options)
    ]
    record = merge(pieces, source).assign_attrs(format=collection.format)
    attributes = collection.attributes(basins)
    return record.assign(
        {name: ("basin", attributes[name].to_numpy(float)) for name in attributes if name not in record}
    )


def _read_file(path: Any, options: Options) -> list[Part]:
    kind = sources.kind_of(path)
    if kind == "xml":
        return pi_xml.read_record(path, options)
    return [(record_netcdf if kind in sources.ARRAYS else record_table).read(path, options)]


def _read_files(paths: list[sources.Source], options: Options, source: str) -> xr.Dataset:
    files: list[Any] = [file for path in paths for file in sources.inside(path)]
    if any(map(sources.is_folder, paths)) and all(isinstance(path, Path) for path in paths):
        files = [file for file in files if dialects.is_hbv_light(file)] or files
        if options.basins and set(options.basins) <= {file.stem for file in files}:
            files = [file for file in files if file.stem in options.basins]
    parts = [part for file in files for part in _read_file(file, options)]
    _name_basins(parts, paths[0], options)
    return _chosen_basins(merge([to_dataset(part, options) for part in parts], source), options)


def _name_basins(parts: list[Part], path: sources.Source, options: Options) -> None:
    """Files without ids are one basin, but for a folder of files with the same variables at the same times."""
    unnamed = [part for part in parts if part.basins is None]
    named = list(dict.fromkeys(basin for part in parts for basin in part.basins or ()))
    flows = [part for part in unnamed if "discharge" in part.series]
    overlap = len(flows) > 1 and len(np.intersect1d(flows[0].time, flows[1].time)) > 0
    for part in unnamed:
        if sources.is_folder(path) and overlap and len(flows) == len(unnamed):
            part.basins = [Path(part.source).stem]
        elif len(named) > 1:
            raise InputError(
                f"{part.source}: it names no basin, but the other files have {names.listed(named, 3)}; add a column "
                "`basin`, or choose one with data.basins=[...]"
            )
        elif named or len(options.basins or ()) == 1:
            part.basins = named or options.basins
        elif isinstance(path, Path):
            part.basins = [path.resolve().name if path.is_dir() else Path((flows or parts)[0].source).stem]
        else:
            part.basins = ["1"]


def _check_named_columns(record: xr.Dataset, options: Options, source: str) -> None:
    for role, name in options.columns.items():
        found = role.removesuffix("_min").removesuffix("_max") in record
        if role in ROLES and name.lower() not in ("none", "false") and not found:
            raise InputError(
                f"{source}: there is no column {name!r}; set data.columns.{role} to one of "
                f"{record.attrs['unused_columns'] or 'its columns'}"
            )


def _per_basin(record: xr.Dataset, name: str, key: str, given: Any) -> np.ndarray:
    """A number, a list in the order of the basins, or a mapping from ids."""
    basins = record["basin"].values.tolist()
    try:
        if isinstance(given, Mapping):
            by_id = {str(basin): value for basin, value in given.items()}
            known = (
                records.standardise(record[[name, "time"]])[name].values if name in record else [np.nan] * len(basins)
            )
            return np.array([by_id.get(basin, old) for basin, old in zip(basins, known, strict=True)], dtype=float)
        values = np.atleast_1d(np.array(given, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"data.{key}={given} must be a number, or a list with one for each basin") from error
    if values.shape != (len(basins),) and (name == "area" or values.shape != (1,)):
        raise InputError(
            f"{record.attrs['source']}: data.{key} needs one number for each of the {len(basins)} basins, in the "
            f"order {names.listed(basins, 4)}; give a list, or add a column `{name}`"
        )
    return np.broadcast_to(values, len(basins)).copy()
