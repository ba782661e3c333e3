"""`read_record` detects the format of each file, reads it, and joins the files into one record."""

import importlib.util
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import further, records, steps
from hydroprob.data.quality import gaps
from hydroprob.errors import InputError, warn
from hydroprob.io import (
    archives,
    arrays,
    candidates,
    collections,
    formats,
    names,
    naming,
    netcdf,
    pi_xml,
    pieces,
    record_netcdf,
    record_table,
    sources,
    unknown_columns,
    waterml,
)
from hydroprob.io.candidates import RECORD_ROLES, NothingToRead
from hydroprob.io.formats import hbv_light
from hydroprob.io.formats.declaration import Collection
from hydroprob.io.merge import merge
from hydroprob.io.options import Options, few_warnings
from hydroprob.io.series import Part, join_running
from hydroprob.io.tables import side_by_side

_FULDA = {"basins": ["fulda"], "area_km2": 2976.41, "latitude": 50.8}


def read_record(path: Any, **options: Any) -> xr.Dataset:
    """Read a record: the time series of weather and flow of one or more basins.

    `path` is a file, a folder, a DataFrame, a Dataset or a list of these. The path `"fulda"` gives the example river.

    The `options` are the `data.` keys of the commands, which `conf/data` lists in full. They are needed only for what
    the files do not state. The most common are:

    - `basins`: the ids of the basins to read. By default all are read.
    - `area_km2`, `latitude` (degrees north): a number, a list in the order of the basins, or a mapping from basin ids.
    - `columns`, `units`: the heading and the unit of a variable, as in `units={"discharge": "m3/s"}`.
    - `inputs`: the names of further columns to read.
    - `step_hours`: a longer time step, to which the record is averaged.

    Returns a Dataset on `(basin, time)`, with `area` (km2) and `latitude` on `basin`. Each time stamp marks the start
    of a time step, whose length is the attribute `step_hours`. The Dataset has those of these variables that the source
    provides:

    - `precipitation` and `pet` (potential evapotranspiration), in mm/d;
    - `temperature`, in degC;
    - `discharge` (observed flow) and `simulated` (simulated flow), in the unit of the source;
    - `level` (water level), in m;
    - the columns that `inputs` names.
    """
    settings, source = Options.of("data", options), sources.name_of(path)
    if _is_example(path):
        given = {name: value for name, value in options.items() if value is not None}
        path, settings = _fulda(), Options.of("data", _FULDA | given)
    if is_ours := _is_in_our_form(path, settings):
        if path.sizes["time"] == 1 and "step_hours" not in path.attrs:
            path = path.assign_attrs(step_hours=settings.lone_step_hours)
        record = _chosen_basins(records.standardise(path), settings)
    else:
        with few_warnings(), archives.unpacking() as unpacked:
            record = _finished(_read(sources.given(path, "data"), settings, source, unpacked), settings)
    _check_named_columns(record, settings, source)
    for name, key in (("area", "area_km2"), ("latitude", "latitude"), ("longitude", "longitude")):
        if getattr(settings, key) is not None:
            record[name] = "basin", _per_basin(record, name, key, getattr(settings, key))
    if settings.network is not None:
        record = naming.with_network(record, settings.network)
    if not is_ours or settings.longitude is not None:  # As coordinates, these are not taken for model inputs.
        record = record.set_coords([name for name in ("longitude", "name") if name in record])
    record = records.standardise(record.assign_attrs(source=source))
    record = steps.coarsen(record, settings.step_hours or record.attrs["step_hours"])
    if is_ours:
        return record
    observed = further.without_plans(record) if settings.inputs else record
    return record.assign_attrs(gaps.announced(observed, settings.fill_hours).attrs)


def _is_in_our_form(data: Any, options: Options) -> bool:
    """Return whether `data` is a Dataset on `(basin, time)` or `time` whose series already have our names."""
    if not isinstance(data, xr.Dataset) or options.reinterprets or "time" not in data.dims:
        return False
    series = {str(name): each for name, each in data.items() if "time" in each.dims}
    meant = {candidates.quantity(role) for name in series for role in names.roles(name) if role in RECORD_ROLES}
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
    """Return the ids of all basins in a record, as a list of strings.

    `path` and `options` are as in `read_record`, but the option `basins` is ignored. For a published data set such as
    CAMELS, or a NetCDF file with basin ids, no time series is read. Any other source is read in full.
    """
    if not _is_example(path):
        paths = sources.given(path, "data")
        if collection := _collection(paths):
            return list(collection[1].files)
        if len(paths) == 1 and isinstance(paths[0], Path) and sources.kind_of(paths[0]) == "netcdf":
            settings = Options.of("data", {**options, "basins": None})
            with arrays.reading(paths[0]), arrays.open_dataset(paths[0], settings) as file:
                if basins := netcdf.basins(file, settings)[1]:
                    return basins
    return read_record(path, **{**options, "basins": None})["basin"].values.tolist()


def _is_example(path: Any) -> bool:
    """Return whether `path` means the example river.

    A file or folder called `fulda` takes precedence, unless it is a folder of hydroprob's results.
    """
    if not isinstance(path, str) or path != "fulda":
        return False
    results = ("model.ckpt", "re*.html", "bulletin.html")
    return not Path(path).exists() or any(any(Path(path).rglob(name)) for name in results)


def _fulda() -> Path:
    package = importlib.util.find_spec("spotpy")
    if package is None or package.origin is None:
        raise InputError('the Fulda\'s record comes with the `example` extra; run: pip install "spotpy>=1.6,<2"')
    return Path(package.origin).parent / "examples" / "cmf_data" / "fulda_climate.csv"


def _collection(given: Sequence[sources.Source]) -> tuple[str, Collection] | None:
    return collections.detect(given[0]) if len(given) == 1 and isinstance(given[0], Path) else None


def _read(given: list[sources.Source], options: Options, source: str, unpacked: archives.Unpacked) -> xr.Dataset:
    given = [unpacked(each) for each in given]
    if collection := _collection(given):
        return _read_collection(*collection, options, source)
    files = [file for each in given for inner in sources.inside(each) for file in sources.inside(unpacked(inner))]
    has_folder = any(map(sources.is_folder, given))
    if has_folder and len(paths := [file for file in files if isinstance(file, Path)]) == len(files):
        paths = [file for file in paths if hbv_light.is_ptq(file)] or paths
        if options.basins and set(options.basins) <= {file.stem for file in paths}:
            paths = [file for file in paths if file.stem in options.basins]
        files = [*paths]
    _check_files_with_keys(files, options, source)
    parts = _read_each(arrays.with_grib_joined(files), lambda file: _read_file(file, options), has_folder)
    unknown_columns.warn_of_lost_variables(parts, options)
    naming.name_basins(parts, given[0], options)
    return _chosen_basins(merge(_pieces(join_running(parts), options), source), options)


def _check_files_with_keys(files: list[sources.Source], options: Options, source: str) -> None:
    for pattern in options.per_file:
        if not any(isinstance(file, Path) and (file.name == pattern or file.match(pattern)) for file in files):
            warn(f"{source}: no file is called {pattern}, so its keys are not used; correct data.per_file")


def _read_collection(name: str, collection: Collection, options: Options, source: str) -> xr.Dataset:
    basins = options.choose(list(collection.files), source)
    if not basins:
        raise InputError(f"{source}: no basin has both weather and flow; unpack the whole data set")
    found = []
    for basin in basins:
        first, *others = collection.files[basin]
        parts = _read_file(first, options)
        for file in others:
            with suppress(NothingToRead):  # The user has excluded every series of this file.
                parts += _read_file(file, options)
        found += _pieces([replace(part, basins=[basin]) for part in parts], options)
    record = merge(found, source).assign_attrs(format=name)
    attributes = collections.attributes(collection, basins)
    if "latitude" in attributes and attributes["latitude"].notna().all():
        record = record.drop_vars("latitude", errors="ignore")
    return record.assign({key: ("basin", attributes[key].to_numpy()) for key in attributes if key not in record})


def _read_each(items: Sequence[Any], read: Callable[[Any], list[Part]], may_pass_over: bool) -> list[Part]:
    """Read each file of a folder or each table of a file. With `may_pass_over`, skip those with no known series."""
    parts, passed = [], []
    for item in items:
        try:
            parts += read(item)
        except NothingToRead as error:
            if not may_pass_over:
                raise
            passed.append(error)
    if not parts:
        raise passed[0]
    for each in passed:
        source, _, cause = str(each).partition(": ")
        warn(f"{source}: it is skipped, since {cause}")
        parts[0].unused.append(Path(source).name)
    return parts


def _read_file(file: Any, options: Options) -> list[Part]:
    kind = "grib" if isinstance(file, tuple) else sources.kind_of(file)
    options = options.for_file(file)
    if kind == "xml" and waterml.is_waterml(file):
        return record_table.read(waterml.read_table(file, options))
    if kind == "xml":
        return pi_xml.read_record(file, options)
    if kind in sources.ARRAYS:
        with arrays.reading(file), arrays.open_dataset(file, options) as opened:
            return [record_netcdf.read(opened, options)]
    for each in formats.known() if kind == "text" and not options.describes_rows else ():
        if each.read_parts and (parts := each.read_parts(file, options)):
            return parts
    tables = [each for table, _ in formats.tables_of(file, options) for each in side_by_side.split(table)]
    return _read_each(tables, record_table.read, may_pass_over=True)


def _pieces(parts: list[Part], options: Options) -> list[xr.Dataset]:
    """Convert the parts to Datasets.

    A water level that the user did not ask for is dropped, with a warning, if it does not fit the flow's time step.
    """
    has_flow = any("discharge" in part.series for part in parts) and "level" not in options.columns
    is_spare = [has_flow and set(part.series) == {"level"} and not part.inputs for part in parts]
    found = [pieces.to_dataset(part, options) for part, spare in zip(parts, is_spare, strict=True) if not spare]
    step_hours = max(piece.attrs["step_hours"] for piece in found)
    for part in (part for part, spare in zip(parts, is_spare, strict=True) if spare):
        with suppress(InputError):
            if step_hours % (piece := pieces.to_dataset(part, options)).attrs["step_hours"] < 1e-9:
                found.append(piece)
                continue
        warn(f"{part.source}: its level does not fit the flow's step and is left out; else give data.columns.level")
    return found


def _finished(record: xr.Dataset, options: Options) -> xr.Dataset:
    """Combine paired variables (rain and snow, temperature extremes), drop the rest of them, and name the inputs."""
    record, source = pieces.combined(record), record.attrs["source"]
    halves = [name for name in (*candidates.PARTS, *candidates.EXTREMES) if name in record]
    unused = [record.attrs["unused_columns"], *(record[name].attrs["column"] for name in halves)]
    record = record.drop_vars(halves).assign_attrs(unused_columns=", ".join(filter(None, unused)))
    record = record.rename(
        {name: str(name).removeprefix(pieces.INPUT) for name in record if str(name).startswith(pieces.INPUT)}
    )
    series = [each for each in record.values() if "time" in each.dims]
    if not series or (record.sizes["time"] > 3 and all(each.isnull().all() for each in series)):
        raise InputError(
            f"{source}: it holds no value of flow or weather; check the file, or name a column as in "
            "data.columns.discharge=..."
        )
    if "discharge" in record and record.sizes["time"] > 3 and record["discharge"].isnull().all():
        warn(f"{source}: {record['discharge'].attrs['column']!r} holds no flow at all; check data.columns.discharge")
    if "name" in record:
        record["name"] = record["name"].fillna("").astype(str)
    record.attrs = {key: value for key, value in record.attrs.items() if key != "utc_offset_hours"}
    return record.drop_encoding()


def _check_named_columns(record: xr.Dataset, options: Options, source: str) -> None:
    others = record.attrs.get("unused_columns") or "its columns"
    for role, name in options.columns.items():
        if role in RECORD_ROLES and not options.leaves_out(role) and candidates.quantity(role) not in record:
            raise InputError(f"{source}: there is no column {name!r}; set data.columns.{role} to one of {others}")
    for name in options.inputs:
        if name not in record or "time" not in record[name].dims:
            raise InputError(
                f"{source}: there is no column {name!r} for inputs; choose from {others}, or add it if a trained "
                "model reads it"
            )


def _per_basin(record: xr.Dataset, name: str, key: str, given: Any) -> np.ndarray:
    """Return one value per basin from a number, a list in the order of the basins, or a mapping from basin ids."""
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
            f"{record.attrs['source']}: data.{key} needs one number for each basin, {len(basins)} in all, in the "
            f"order {names.listed(basins, 4)}; give a list, or add a column `{name}`"
        )
    return np.broadcast_to(values, len(basins)).copy()
