"""`hydroprob fews` makes one forecast as a module of the General Adapter of Delft-FEWS."""

import shutil
import warnings
from pathlib import Path

from hydroprob import io, settings
from hydroprob.commands import Config, keys_except
from hydroprob.commands.forecast import trained_model, untrained_model
from hydroprob.data import steps
from hydroprob.errors import InputError, InputWarning
from hydroprob.fews import files, series
from hydroprob.files import atomic_path
from hydroprob.publishing import alerts, failure
from hydroprob.settings import text

_OWN_KEYS = ("run_file", "checkpoint", "pretrained", "hydrology", "allow", "device", "data", "out")


def run(config: Config) -> None:
    """Make the forecast, and write all warnings and errors to the diagnostics file, which Delft-FEWS shows."""
    job, lines = files.RunFile.read(Path(config["run_file"])), list[tuple[int, str]]()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            lines += _forecast(job, _with_properties(config, job))
    except Exception as error:
        lines.append((files.FATAL, str(error)))
        raise
    finally:
        messages = dict.fromkeys(str(each.message) for each in caught if each.category is InputWarning)
        lines = [*((files.WARNING, each) for each in messages), *lines]
        files.write_diagnostics(lines, job.diagnostics)
        print(*(line for severity, line in lines if severity != files.FATAL), sep="\n")


def _with_properties(config: Config, job: files.RunFile) -> Config:
    """Add the run file's properties to the config. Keys from the command line take precedence."""
    usual = dict(settings.flat(settings.defaults("fews")))
    given = {key: value for key, value in settings.flat(config) if value != usual.get(key)}
    given = {key: value for key, value in given.items() if not key.startswith(("choices.", "hydrology."))}
    chosen = {group: name for group, name in config["choices"].items() if group == "hydrology" and name}
    stated = {key: text.parse(value, job.path) for key, value in job.properties.items() if key.split(".")[0] in config}
    return settings.resolve("fews", stated | chosen | given)


def _forecast(job: files.RunFile, config: Config) -> list[tuple[int, str]]:
    """Make the forecast, and return the lines for the diagnostics file."""
    if job.output is None:
        raise InputError(f"{job.path}: has no outputTimeSeriesFile; add an importTimeSeriesActivity")
    job.output.unlink(missing_ok=True)  # The last run's must not be imported as this one's.
    out = job.work_folder / config["out"]
    with failure.withdrawn_on_failure(out):
        exported, trained = series.split(job, out / "exported"), trained_model(config)
        former_state, new_state = job.state_locations()
        corrects = (
            config["choices"]["hydrology"] == "external"
            if trained is None
            else not trained._checkpoint.chain.hydrology.uses_weather
        )
        driver, other = ("forecasts", "weather") if corrects else ("weather", "forecasts")
        has_driver = exported.future is not None and config["choices"]["hydrology"] != "none"
        config = config | {"data": config["data"] | {"path": str(exported.past)}, other: None}
        config[driver] = config[driver] | {"path": str(exported.future)} if has_driver else None
        model = trained or untrained_model(config | {"issue_time": None})
        if not model._checkpoint.chain.hydrology.has_model:
            config[driver] = None
        time0 = job.time0 - steps.duration(job.zone_hours - exported.zone_hours)
        step = steps.duration(model.step_hours)
        most = int((job.end - job.time0) // step)
        if config["leads"] is None and 0 < most < model._checkpoint.metadata.leads:
            config["leads"] = most
    state = former_state if trained and former_state else "none"
    issue_time = str((time0 - step).astype("datetime64[s]"))
    forecast = model.publish(config["data"], out, issue_time=issue_time, state=state, **keys_except(config, _OWN_KEYS))

    with atomic_path(job.output) as path:
        io.write_pi_xml(forecast.assign_attrs(utc_offset_hours=exported.zone_hours), path)
    if new_state is not None:
        with atomic_path(new_state) as path:
            shutil.copyfile(out / "state.pt", path)
        job.describe_state(new_state, job.time0)
    lines = [(files.WARNING, note) for note in forecast.attrs["notes"].splitlines()]
    lines += [(files.WARNING, f"{each['name']}: {each['headline']} ({each['change']}).") for each in alerts.news(out)]
    return [*lines, (files.INFO, f"The forecast is in {job.output}, and its bulletin in {out / 'bulletin.html'}.")]
