"""What a forecast or a hindcast is asked for, and what drives its leads."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from hydroprob import io
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.data.tensors import RecordTensors
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.forcing.late import LatestWeather
from hydroprob.forcing.weather import standard_weather
from hydroprob.hydrology.base import Hydrology
from hydroprob.options import whole_number
from hydroprob.weather import Preprocessor

Source = str | Path | xr.Dataset
TRACES = 50


@dataclass(frozen=True)
class Request:
    """The arguments that `Forecaster.forecast` and `Forecaster.hindcast` share."""

    weather: Source | None
    forecasts: Source | None
    leads: int | None
    quantiles: Sequence[float] | None
    traces: int | None
    units: str | None
    seed: int
    checks: bool = True  # leave out doubtful values
    trust: Sequence[str] | None = None  # times at which no value is doubted
    online_calibration: bool | None = None  # by default what the checkpoint says
    target: str | None = None  # discharge or level: which of the two pages and scores are about
    rating: Any = None  # in place of the checkpoint's
    volumes: Any = None
    volume_units: str | None = None
    volume_above: Any = None
    hbv_reference: bool = False  # add `hbv_climatology`, the raw forecast on climatological weather

    def __post_init__(self) -> None:
        for key, allowed in (("checks", (True, False)), ("online_calibration", (True, False, None))):
            if getattr(self, key) not in allowed:
                raise InputError(f"there is no {key}={getattr(self, key)}; choose true or false")

    def steps_ahead(self, checkpoint: Checkpoint) -> int:
        """How many steps the last lead lies ahead."""
        most = checkpoint.metadata.leads
        leads = most if self.leads is None else whole_number("leads", self.leads, 1)
        if leads > most:
            raise InputError(f"leads={leads} is more than the {most} that the model was trained for; train with more")
        return leads

    def calibrates_online(self, checkpoint: Checkpoint) -> bool:
        return bool(checkpoint.chain.calibrates_online if self.online_calibration is None else self.online_calibration)


def paired(
    hydrology: Hydrology, record: xr.Dataset, weather: Source, forecasts: Source | None
) -> tuple[str | xr.Dataset, xr.Dataset]:
    """What drives the leads, and the record of the basins that it has."""
    if hydrology.uses_weather and forecasts is not None:
        raise InputError(
            "forecasts.path is for hydrology=external; HBV takes its weather as weather=file weather.path=..."
        )
    if not hydrology.uses_weather and not (isinstance(weather, str) and weather == "observed"):
        raise InputError(
            "a model with hydrology=external takes no weather; give its flow forecasts as forecasts.path=..."
        )
    source = weather if forecasts is None else forecasts
    if isinstance(source, str) and source in ("observed", "climatology"):
        return source, record
    if not hydrology.uses_weather:
        return io.match_basins(source if isinstance(source, xr.Dataset) else io.read_forecasts(source), record)
    if isinstance(source, xr.Dataset):
        return io.match_basins(standard_weather(source, record.attrs["step_hours"]), record)
    return io.match_basins(io.read_weather(source, step_hours=record.attrs["step_hours"]), record)


def weather_file(
    hydrology: Hydrology, series: RecordTensors, source: str | xr.Dataset, leads: int
) -> LatestWeather | None:
    """The weather forecasts, if it is they that drive the leads."""
    if not (hydrology.uses_weather and isinstance(source, xr.Dataset)):
        return None
    return LatestWeather(source, series, leads, cast(Preprocessor, hydrology.preprocessor))


def forcing_of(
    hydrology: Hydrology, series: RecordTensors, source: str | xr.Dataset, issues: slice, leads: int
) -> LeadForcing:
    """What drives the leads from the steps `issues`. A basin that a file lacks has missing values in it."""
    if file := weather_file(hydrology, series, source, leads):
        return file.lead_forcing(series, issues)
    if isinstance(source, xr.Dataset) and not np.isin(series.ids, source["basin"].values).all():
        source = source.reindex(basin=series.ids)
    return hydrology.lead_forcing(series, source, issues, leads)
