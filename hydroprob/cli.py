"""The `hydroprob` command finds the subcommand, composes its config, and reports bad input in one line."""

import gc
import os
import sys

from hydroprob import __version__, console
from hydroprob.errors import IncompleteError, InputError, NewWarningError

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # at Python's 700, the collector takes a good part of the imports' time

COMMANDS = {
    "train": "fit a forecaster to a record; writes model.ckpt",
    "pretrain": "learn weights from many rivers, for `train` and `forecast` to start from; writes pretrained.pt",
    "fetch": "get weather and flow from open services; writes a record and weather forecasts",
    "evaluate": "replay a test period with a checkpoint; writes hindcast.nc, scores.csv and report.html",
    "forecast": "issue one forecast; writes forecast.nc, forecast.csv, bulletin.html and a state file",
    "fews": "run as a module of Delft-FEWS's General Adapter; writes PI-XML forecasts, a state and diagnostics",
    "simulate": "run a model on a record's weather; writes its flow, snow, soil moisture and other stores",
    "verify": "score anyone's forecasts against observations; writes scores.csv and report.html",
    "compare": "rank post-processors or models by cross-validation; writes scores.csv and report.html",
    "inspect": "show what was understood of a record",
    "peaks": "height and timing of flood peaks in ensemble forecasts",
    "warn": "warnings and a bulletin from anyone's forecasts, by named thresholds",
    "value": "what warnings are worth, by lead and cost-loss ratio",
    "sensitivity": "which of HBV's parameters matter for a river",
}


def usage() -> str:
    commands = "\n".join(f"  {name:<13}{summary}" for name, summary in COMMANDS.items())
    return (
        f"usage: hydroprob COMMAND key=value ...\n\n{commands}\n\n"
        "`hydroprob COMMAND --help` lists a command's keys. `--multirun` runs each of key=a,b,c in turn.\n"
        "Try: hydroprob train data.path=river.csv data.area_km2=1702 data.latitude=47.6 out=run"
    )


def run(arguments: list[str]) -> None:
    """Run a command line in this process. Bad input raises `InputError`."""
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(usage())
        return
    if arguments[0] == "--version":
        print(f"hydroprob {__version__}")
        return
    command, *overrides = arguments
    if command not in COMMANDS:
        raise InputError(f"there is no command {command!r}; choose from {', '.join(COMMANDS)}")

    if {"-h", "--help"} & set(overrides):
        from hydroprob.commands.help import describe

        print(f"hydroprob {command} key=value ...\n{COMMANDS[command]}\n\n{describe(command, overrides)}")
        return
    from hydroprob.commands import jobs

    jobs.run(command, overrides)


def main(command: str | None = None) -> None:
    """The entry point. `sys.argv` stays whole, because Lightning starts its other processes from it."""
    console.set_up()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        run([command, *sys.argv[1:]] if command else sys.argv[1:])
    except NewWarningError as news:
        print(news, file=sys.stderr)
        sys.exit(4)
    except (InputError, OSError, MemoryError) as error:
        if os.environ.get("HYDROPROB_TRACEBACK"):
            raise
        message = "out of memory; use fewer basins or a shorter period" if isinstance(error, MemoryError) else error
        print("error:", *str(message).split(), file=sys.stderr)
        sys.exit(3 if isinstance(error, IncompleteError) else 2)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        sys.exit(130)
    gc.freeze()  # Python would otherwise walk through all of torch's objects again before it ends
