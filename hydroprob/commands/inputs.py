"""What `train`, `evaluate` and `forecast` read besides the record."""

import xarray as xr

from hydroprob import io
from hydroprob.chain.issuing import Request
from hydroprob.commands import Config


def weather(config: Config, step_hours: float) -> str | xr.Dataset | None:
    options = dict(config["weather"])
    source = options.pop("source")
    return io.read_weather(**options, step_hours=step_hours) if source == "file" else source


def forecasts(config: Config) -> xr.Dataset | None:
    return None if config["forecasts"]["path"] is None else io.read_forecasts(**config["forecasts"])


def request(config: Config, step_hours: float) -> Request:
    others = (config[key] for key in ("leads", "quantiles", "traces", "units", "seed"))
    return Request(weather(config, step_hours), forecasts(config), *others)
