"""`hydroprob forecast`: this morning's forecast, its bulletin, and the state for tomorrow's."""

from pathlib import Path

import numpy as np
import xarray as xr

from hydroprob import advice, io
from hydroprob.chain import issuing, storage
from hydroprob.chain import output as forecast_output
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.commands import Config, inputs, output
from hydroprob.data import synthetic
from hydroprob.data.periods import label
from hydroprob.errors import InputError
from hydroprob.options import device_of
from hydroprob.report.bulletin import write_bulletin


def run(config: Config) -> None:
    checkpoint, out = Checkpoint.load(config["checkpoint"]), Path(config["out"])
    checkpoint.chain.to(device_of(config["device"]))
    if config["data"]["path"] is None and checkpoint.metadata.source != synthetic.SOURCE:
        raise InputError("forecast needs data.path=..., the record up to the issue time")
    record = synthetic.river() if config["data"]["path"] is None else io.read_record(**config["data"])
    request = inputs.request(config, checkpoint.metadata.step_hours)
    issued = issuing.forecast(checkpoint, record, config["issue_time"], _state(config, record), request)

    forecast = issued.forecast
    notes = ["The data are synthetic."] * (config["data"]["path"] is None) + forecast.attrs["notes"].splitlines()
    forecast.attrs["notes"] = "\n".join(notes)
    with output(config, "bulletin.html") as path:
        write_bulletin(forecast, issued.state.record, path, climate=issued.climate, warnings=config["warnings"])
    with output(config, "forecast.nc") as path:
        io.write_forecasts(forecast, path)
    with output(config, "forecast.csv") as path:
        io.write_csv(forecast_output.table(forecast), path)
    with output(config, "warnings.csv") as path:
        warnings = advice.warnings(forecast, issued.state.record, climate=issued.climate, **config["warnings"])
        io.write_csv(warnings.summary, path)
    if config["pi_xml"]:
        with output(config, "forecast.xml") as path:
            io.write_pi_xml(forecast, path)
    with output(config, "state.pt") as path:  # last, so that a run that fails leaves yesterday's
        issued.state.save(checkpoint, path)
    print(*notes, f"Forecast from {label(forecast['reference_time'].values[0])}: {out / 'bulletin.html'}", sep="\n")


def _state(config: Config, record: xr.Dataset) -> Path | None:
    """The file that `state` names; by default the one in `out`, if the record starts later than that run did."""
    if config["state"] is not None:
        return None if config["state"] == "none" else Path(config["state"])
    path = Path(config["out"]) / "state.pt"
    if not path.exists():
        return None
    return path if record["time"].values[0] > np.datetime64(storage.load("state", path).get("origin")) else None
