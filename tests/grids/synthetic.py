"""Synthetic grids, outlines and GRIB files."""

import json

import numpy as np
import xarray as xr


def box(west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}


def features(**polygons):
    each = [{"type": "Feature", "properties": {"basin": name}, "geometry": own} for name, own in polygons.items()]
    return {"type": "FeatureCollection", "features": each}


def write_outline(path, **polygons):
    path.write_text(json.dumps(features(**polygons)))
    return path


def grid(latitudes, longitudes, times=2, seed=0):
    values = np.random.default_rng(seed).uniform(0, 10, (times, len(latitudes), len(longitudes)))
    coords = {
        "time": ("time", np.arange(times), {"units": "days since 2020-01-01"}),
        "lat": latitudes,
        "lon": longitudes,
    }
    return xr.Dataset({"precipitation": (("time", "lat", "lon"), values, {"units": "mm/d"})}, coords)


def write_grib(path, fields, latitudes, longitudes, packing="grid_simple", mode="wb"):
    """`fields` are pairs of GRIB keys and values on `[latitude, longitude]`, in which NaN is missing."""
    import eccodes

    layout = {
        "Ni": len(longitudes),
        "Nj": len(latitudes),
        "latitudeOfFirstGridPointInDegrees": float(latitudes[0]),
        "latitudeOfLastGridPointInDegrees": float(latitudes[-1]),
        "longitudeOfFirstGridPointInDegrees": float(longitudes[0] % 360),
        "longitudeOfLastGridPointInDegrees": float(longitudes[-1] % 360),
        "iDirectionIncrementInDegrees": float(longitudes[1] - longitudes[0]),
        "jDirectionIncrementInDegrees": float(abs(latitudes[1] - latitudes[0])),
        "jScansPositively": int(latitudes[1] > latitudes[0]),
    }
    with open(path, mode) as file:
        for keys, values in fields:
            handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            template = {(0, 0): 0, (1, 0): 1, (0, 1): 8, (1, 1): 11}["number" in keys, "stepType" in keys]
            first = {"productDefinitionTemplateNumber": template, "dataDate": 20260101, "dataTime": 0}
            last = {"bitsPerValue": 16, "bitmapPresent": int(np.isnan(values).any())}
            for key, value in (layout | first | keys | last).items():
                eccodes.codes_set(handle, key, value)
            eccodes.codes_set_values(handle, np.nan_to_num(values, nan=9999).ravel())
            eccodes.codes_set(handle, "packingType", packing)
            eccodes.codes_write(handle, file)
            eccodes.codes_release(handle)
    return path
