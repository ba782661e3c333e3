"""`hydroprob inspect` shows how a record and forecasts were interpreted, in the terminal and on an HTML page."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hydroprob import inputs, io, settings
from hydroprob.commands import Config, keys_except, output
from hydroprob.data.quality import control, plausibility
from hydroprob.data.quality.flags import QualityFlag
from hydroprob.errors import InputError, InputWarning, warn
from hydroprob.files import retire
from hydroprob.io import description, first_rows, sources
from hydroprob.io.options import Options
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
            with _helping_if_refused(config, "data"):
                record = inputs.record(config["data"])
            plausibility.check(record)
            control.warn_of(record, flags := control.flag_record(record))
            found.append(description.of_record(record))
        if config["weather"]["path"] is not None:
            step_hours = config["data"]["step_hours"] if record is None else record.attrs["step_hours"]
            with _helping_if_refused(config, "weather"):
                weather = io.read_weather(**keys_except(config["weather"], ["source"]), step_hours=step_hours)
            found.append(description.of_forecasts(weather, "Weather forecasts"))
        with _helping_if_refused(config, "forecasts"):
            forecasts = inputs.forecasts(config["forecasts"])
        if forecasts is not None:
            found.append(description.of_forecasts(forecasts, "River forecasts"))
    messages = [str(each.message) for each in caught if each.category is InputWarning]
    for each in found:
        _show(each)
    for message in messages:
        warn(message)
    with output(config, "record.html") as path:
        write_inspection(path, found, record, messages, config["plots"] or 0, flags)
    if record is not None and flags:
        with output(config, "flagged.csv") as path:
            io.write_csv(flagged_values(record, flags), path)
        print(f"All flagged values: {Path(config['out']) / 'flagged.csv'}")
    else:
        retire(Path(config["out"]) / "flagged.csv", keep_earlier=not config["overwrite"])
    print(f"Page: {Path(config['out']) / 'record.html'}")


@contextmanager
def _helping_if_refused(config: Config, group: str) -> Iterator[None]:
    """If the block cannot read a table, show its first rows and write a config for the user to edit."""
    try:
        yield
    except InputError as error:
        defaults = settings.defaults("inspect")[group]
        given = {key: value for key, value in config[group].items() if value != defaults.get(key)}
        found = _refused_table(group, given, str(error))
        if found is None:
            raise
        with output(config, "layout.yaml") as path:
            path.write_text(first_rows.as_config(group, given, found, str(error)), encoding="utf-8")
        guess = Path(config["out"]) / "layout.yaml"
        print(f"The first rows of {found.path}, as they are split into cells:", *found.shown(), "", sep="\n")
        print(f"A guess at its layout is in {guess}. Edit it, and run: hydroprob inspect config={guess}", flush=True)
        raise


def _refused_table(group: str, given: Config, message: str) -> first_rows.FirstRows | None:
    """The file that the message is about."""
    try:
        options = Options.of(group, keys_except(given, ["path", "source"]))
        files = [file for each in sources.given(given.get("path"), group) for file in sources.inside(each)]
    except InputError:
        return None
    paths = [file for file in files if isinstance(file, Path)]
    path = next((each for each in paths if message.startswith(str(each))), None)
    found = None if path is None else first_rows.of_file(path, options.for_file(path))
    if found is not None and len(paths) > 1 and group == "data":
        given["per_file"] = {found.path.name: found.keys} | given.get("per_file", {})
        found.keys = {}
    return found


def _show(found: description.Description) -> None:
    lines = [found.title, *(f"{name:<11}{text}" for name, text in found.facts.items()), ""]
    lines += [*found.variables.to_string(index=False, float_format=number).split("\n"), ""]
    lines += [f"{name}: {column!r} in {unit}, {times}" for name, column, unit, times in found.origins.to_numpy()]
    print(*("".join(filter(str.isprintable, line)) for line in lines), "", sep="\n", flush=True)
