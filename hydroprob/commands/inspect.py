"""`hydroprob inspect`: what was understood of a record and of forecasts, in the terminal and on a page."""

import warnings
from pathlib import Path

from hydroprob import inputs, io
from hydroprob.commands import Config, keys_except, output
from hydroprob.data.quality import control, plausibility
from hydroprob.data.quality.flags import QualityFlag
from hydroprob.errors import InputError, InputWarning, warn
from hydroprob.files import retire
from hydroprob.io import description
from hydroprob.report.inspection import flagged_values, write_inspection
from hydroprob.report.rendering import number


def run(config: Config) -> None:
    """Read whichever of `data`, `weather` and `forecasts` has a path."""
    if all(config[key]["path"] is None for key in ("data", "weather", "forecasts")):
        raise InputError("no file was given; set data.path=..., weather.path=... or forecasts.path=...")
    record, found, flags = None, [], list[QualityFlag]()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        if config["data"]["path"] is not None:
            record = inputs.record(config["data"])
            plausibility.check(record)
            control.warn_of(record, flags := control.flag_record(record))
            found.append(description.of_record(record))
        if config["weather"]["path"] is not None:
            step_hours = config["data"]["step_hours"] if record is None else record.attrs["step_hours"]
            weather = io.read_weather(**keys_except(config["weather"], ["source"]), step_hours=step_hours)
            found.append(description.of_forecasts(weather, "Weather forecasts"))
        if (forecasts := inputs.forecasts(config["forecasts"])) is not None:
            found.append(description.of_forecasts(forecasts, "River forecasts"))
    doubts = [str(each.message) for each in caught if each.category is InputWarning]
    for each in found:
        _show(each)
    for doubt in doubts:
        warn(doubt)
    with output(config, "record.html") as path:
        write_inspection(path, found, record, doubts, config["plots"] or 0, flags)
    if record is not None and flags:
        with output(config, "flagged.csv") as path:
            io.write_csv(flagged_values(record, flags), path)
        print(f"All flagged values: {Path(config['out']) / 'flagged.csv'}")
    else:
        retire(Path(config["out"]) / "flagged.csv", keep_earlier=not config["overwrite"])
    print(f"Page: {Path(config['out']) / 'record.html'}")


def _show(found: description.Description) -> None:
    lines = [found.title, *(f"{name:<11}{text}" for name, text in found.facts.items()), ""]
    lines += [*found.variables.to_string(index=False, float_format=number).split("\n"), ""]
    lines += [f"{name}: {column!r} in {unit}, {times}" for name, column, unit, times in found.origins.to_numpy()]
    print(*("".join(filter(str.isprintable, line)) for line in lines), "", sep="\n", flush=True)
