"""This module recognises the folders of published data sets, and reads their catchment attributes."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hydroprob.errors import InputError
from hydroprob.io import formats, record_table, tables
from hydroprob.io.formats.declaration import Collection

# Attributes that need no gauge. Hydrological signatures are left out: they are computed from the flow of all years.
_ATTRIBUTES = re.compile(
    r"area|latitude|longitude|elevation_.*|slope_mean|p_mean|pet_mean|aridity|p_seasonality|frac_snow"
    r"|(high|low)_prec_(freq|dur)"
    r"|soil_(depth_.*|porosity|conductivity)|max_water_content|(sand|silt|clay)_frac|frac_forest|(lai|gvf)_(max|diff)"
    r"|carbonate_rocks_frac|geol_permeability|(flat|steep)_area_perc|glac_area|moisture_index|seasonality"
    r"|(clay|silt|sand)_0_30cm_mean|(artificial_surfaces|agricultural_areas|forests_and_seminatural_areas)_perc"
)
_WITHIN = re.compile(r"time_?series|basin_mean_forcing|usgs_streamflow")


def detect(path: Path) -> tuple[str, Collection] | None:
    """The name and the files of the data set that a path is, or lies in. A single file stands for its basin."""
    path = path.resolve()
    roots = [path] if path.is_dir() else []
    roots += path.parents[:4] if _WITHIN.search("/".join(path.parts[-4:])) else []
    for root in roots:
        for each in formats.known():
            if each.collection and (found := each.collection(root, path)):
                if root == path:
                    return each.name, found
                if files := _under(found, path):
                    return each.name, replace(found, files=files)
    return None


def _under(collection: Collection, path: Path) -> dict[str, list[Path]]:
    if path.is_dir():
        return {basin: own for basin, own in collection.files.items() if own[0].is_relative_to(path)}
    return {basin: [path, *own[1:]] for basin, own in collection.files.items() if own[0].stem == path.stem}


def attributes(collection: Collection, basins: list[str]) -> pd.DataFrame:
    found = pd.DataFrame(index=pd.Index(basins))
    for path in collection.attribute_tables:
        table = tables.read_table(path, ids=[collection.key])
        if collection.key not in table:
            raise InputError(f"{path}: the column {collection.key} is missing; restore the data set's own file")
        table = table.drop_duplicates(collection.key).set_index(collection.key)
        kept = table.select_dtypes("number").rename(columns=dict(collection.renamed))
        kept = kept.rename(columns=record_table.attribute_name)
        is_wanted = np.array([bool(_ATTRIBUTES.fullmatch(str(name))) for name in kept], dtype=bool)
        kept = kept.loc[:, is_wanted & ~kept.columns.duplicated()]
        kept = kept.assign(name=_names(table)) if "gauge_name" in table else kept
        found = found.combine_first(kept.reindex(basins))
    return found.reindex(basins)


def _names(table: pd.DataFrame) -> pd.Series:
    """Each gauge's name, after that of its river where the table has both."""
    if "water_body_name" not in table:
        return table["gauge_name"]
    return (table["water_body_name"] + " at " + table["gauge_name"]).fillna(table["gauge_name"])
