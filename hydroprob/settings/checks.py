"""This module rejects config keys that nothing would read, and values of the wrong type."""

import difflib
from collections.abc import Iterator
from inspect import signature

from hydroprob import registry
from hydroprob.errors import InputError
from hydroprob.settings import text
from hydroprob.settings.composition import MISSING, Config, choices, config_folder, defaults, flat

_CHECKED_BY_READERS = ("columns", "units")


def check(command: str, config: Config) -> None:
    """Raise an `InputError` for the first key that is unknown, missing or of the wrong kind."""
    known = {group: name for group, name in config["choices"].items() if name in choices(group)}
    reference = defaults(command, known)
    given = {key: value for key, value in config.items() if key != "choices"}
    del reference["choices"]
    for key, others in _unknown(given, reference):
        raise no_such_key(command, key, others)
    values = dict(flat(given))
    own = text.read(config_folder() / f"{command}.yaml")  # the groups' keys are checked by what reads them
    for key, default in flat(own):
        _check_kind(key, values.get(key), default)
    for key in _absent(given, reference):
        raise InputError(f"{command} needs the key {key}; set it, or begin your config's defaults with `- {command}`")
    if config["seed"] is None or not 0 <= config["seed"] < 2**32:
        raise InputError("every run needs a seed= from 0 to 4294967295")
    if missing := [key for key, value in values.items() if isinstance(value, str) and value == MISSING]:
        raise InputError(f"{command} needs {' and '.join(f'{key}=...' for key in missing)}; see its --help")


def no_such_key(command: str, key: str, others: list[str]) -> InputError:
    close = difflib.get_close_matches(key, [each for each in others if each != key], n=1)
    hint = f"did you mean {close[0]}? " if close else "for a group of your own, give --config-dir. " * ("." not in key)
    return InputError(f"{command} has no key {key} with these choices; {hint}`hydroprob {command} --help` lists them")


def _unknown(given: Config, reference: Config, prefix: str = "") -> Iterator[tuple[str, list[str]]]:
    """Each key that has no place, with the keys that it may have been meant for."""
    names = list(reference)
    if "_target_" in given and (given["_target_"] != reference.get("_target_") or set(given) - set(reference)):
        method = registry.find(str(given["_target_"]))
        arguments = signature(method).parameters if method else {}
        takes_any = method is None or any(each.kind == each.VAR_KEYWORD for each in arguments.values())
        names = list(given) if takes_any else ["_target_", *arguments]
    for key, value in given.items():
        default = reference.get(key)
        if key not in names:
            yield f"{prefix}{key}", [prefix + each for each in (*names, *dict(flat(reference)))]
        elif isinstance(default, dict) and default and key not in _CHECKED_BY_READERS:
            if not isinstance(value, dict):
                example = f"{prefix}{key}.{list(default)[-1]}"
                raise InputError(f"{prefix}{key}={value} needs one of its own keys, as in {example}=...")
            yield from _unknown(value, default, f"{prefix}{key}.")


def _absent(given: Config, reference: Config, prefix: str = "") -> Iterator[str]:
    for key, default in reference.items():
        if key not in given:
            yield prefix + key
        elif isinstance(default, dict) and "_target_" not in default and key not in _CHECKED_BY_READERS:
            yield from _absent(given[key], default, f"{prefix}{key}.")


def _check_kind(key: str, value: object, default: object) -> None:
    """A key whose default is a number or a switch takes nothing else."""
    if isinstance(default, bool):
        wanted, fits = "true or false", isinstance(value, bool)
    elif isinstance(default, int):
        wanted, fits = "a whole number", type(value) is int
    elif isinstance(default, float):
        wanted, fits = "a number", type(value) in (int, float)
    else:
        return
    if not fits and value is not None:
        sweep = ", or run each value with --multirun" if isinstance(value, list) else ""
        raise InputError(f"{key}={value} must be {wanted}, such as {key}={str(default).lower()}{sweep}")
