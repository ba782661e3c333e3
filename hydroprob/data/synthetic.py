"""This module makes synthetic rivers for a first run and for tests, from an HBV with errors in its weather."""

import numpy as np
import torch
import xarray as xr

from hydroprob.data import steps
from hydroprob.hbv import HBV, hamon

SOURCE = "the synthetic river"


def river(years: int = 12, basins: int = 1, step_hours: float = 24, seed: int = 0) -> xr.Dataset:
    """Return a record that starts in 2000. Basins differ by their attributes `elevation_mean` and `soil_depth`."""
    from scipy.signal import lfilter  # slow to import, and every forecast imports this module

    random, per_day = np.random.default_rng(seed), 24 / step_hours
    time = np.arange(np.datetime64("2000", "ns"), np.datetime64(str(2000 + years), "ns"), steps.duration(step_hours))
    day = np.arange(len(time)) / per_day % 365.2425 + 1

    def wander(days: float) -> np.ndarray:
        """Unit normal noise that persists for about `days`."""
        memory = np.exp(-1 / (days * per_day))
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal((basins, len(time))))

    height, depth = random.uniform(size=(2, basins, 1)) if basins > 1 else np.full((2, 1, 1), 0.5)
    temperature = 11 - 7 * height - 9 * np.cos(2 * np.pi * (day - 15) / 365) + 3 * wander(4)
    precipitation = (6 + 4 * height) * np.maximum(wander(1) - 0.1, 0) ** 1.5
    true_weather = precipitation * np.exp(0.25 * wander(0.5)), temperature + 0.7 * wander(2)
    rain, warmth = (torch.tensor(each, dtype=torch.float32) for each in true_weather)
    forcing = torch.stack([rain / per_day, warmth, hamon(warmth, torch.tensor(day), 48.0, step_hours)], dim=-1)

    model = HBV(step_hours)
    parameters = torch.tensor([200, 2.5, 0.7, 0.4, 0.08, 0.03, 1.5, 0.3, 0, 3, 3, 0.05, 0.1, 1, 1, 1, 2.2]).repeat(
        basins, 1
    )
    parameters[:, 0] = torch.tensor(80 + 300 * depth[:, 0])
    parameters[:, 4] = torch.tensor(0.14 - 0.1 * depth[:, 0])
    flow, _ = model(forcing, parameters, model(forcing[:, : round(365 * per_day)], parameters)[1])
    area = np.full(basins, 500.0)
    discharge = flow.numpy() * per_day * area[:, None] / 86.4 * np.exp(0.08 * wander(10))

    def series(values: np.ndarray, unit: str) -> tuple:
        return ("basin", "time"), values.astype(np.float32), {"units": unit}

    return xr.Dataset(
        {
            "precipitation": series(precipitation, "mm/d"),
            "temperature": series(temperature, "degC"),
            "discharge": series(discharge, "m3/s"),
            "area": ("basin", area, {"units": "km2"}),
            "latitude": ("basin", np.full(basins, 48.0), {"units": "degrees_north"}),
            "elevation_mean": ("basin", 200 + 1100 * height[:, 0], {"units": "m"}),
            "soil_depth": ("basin", 0.5 + 1.5 * depth[:, 0], {"units": "m"}),
        },
        {"basin": [f"synthetic-{n + 1}" for n in range(basins)] if basins > 1 else ["synthetic"], "time": time},
        {"source": SOURCE, "format": "synthetic", "step_hours": float(step_hours)},
    )
