"""The registry finds a method's class by name, if it is ours, registered by a package, or allowed by the caller.

A checkpoint may come from anywhere, and importing a module runs its code. So no other name is ever imported.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any

from hydroprob.errors import InputError

# The keys that choose a method. A package registers one under the entry point group `hydroprob.KEY`.
GROUPS = ("hydrology", "calibration", "updating", "preprocessor", "postprocessor")

# Configs and checkpoints may name a class by any place that it has had.
FORMER_TARGETS = {
    "hydroprob.chain.calibrated.CalibratedHBV": "hydroprob.hydrology.calibrated.CalibratedHBV",
    "hydroprob.chain.external.External": "hydroprob.hydrology.external.External",
    "hydroprob.chain.regional.Regional": "hydroprob.hydrology.regional.Regional",
    "hydroprob.postprocess.recurrent.model.Pretrained": "hydroprob.postprocess.pretrained.released.RecurrentBlend",
}

# The network that a pretrained start puts in place of the one that `postprocessor=auto` names.
PRETRAINED_TARGET = "hydroprob.postprocess.pretrained.model.Pretrained"
_RELEASED_PRETRAINED_TARGET = (
    "hydroprob.postprocess.recurrent.model.Pretrained"  # It kept the user's choice as `local`.
)

_NETWORK_PARTS = ("body", "head", "loss")

Allowed = str | type | Iterable[str | type] | None

_allowed: ContextVar[frozenset[str]] = ContextVar("allowed", default=frozenset())
_given: dict[
    str, Callable[..., Any]
] = {}  # classes and functions that callers have handed over, which may have no importable name


@cache
def registered(group: str) -> dict[str, str]:
    """The `_target_` of each method that an installed package offers for the key `group`, by name."""
    from importlib.metadata import entry_points

    return {each.name: f"{each.module}.{each.attr}" for each in entry_points(group=f"hydroprob.{group}")}


def target_of(method: Callable[..., Any]) -> str:
    target = f"{method.__module__}.{method.__qualname__}"
    _given[target] = method
    return target


@contextmanager
def allowing(methods: Allowed) -> Iterator[None]:
    """Within the block, these classes may be built. Each is a class, its dotted name, or the name of its module."""
    listed = [methods] if isinstance(methods, str | type) else methods or ()
    names = {target_of(each) if isinstance(each, type) else str(each) for each in listed}
    token = _allowed.set(_allowed.get() | names)
    try:
        yield
    finally:
        _allowed.reset(token)


def targets_in(config: Any) -> list[str]:
    """Every `_target_` of a nested config, and every part of a network that is given by its dotted name."""
    if isinstance(config, list):
        return [target for each in config for target in targets_in(each)]
    if not isinstance(config, dict):
        return []
    own = [str(config["_target_"])] if "_target_" in config else []
    own += [config[part] for part in _NETWORK_PARTS if isinstance(config.get(part), str) and "." in config[part]]
    return own + [target for value in config.values() for target in targets_in(value)]


def is_ours(target: str) -> bool:
    return target.startswith("hydroprob.")


def is_allowed(target: str) -> bool:
    if is_ours(target) or {target, target.rpartition(".")[0]} & _allowed.get():
        return True
    return any(target in registered(group).values() for group in GROUPS)


def find(target: str) -> type | None:
    """Return the class of this name, or None. This imports its module, so `target` must be allowed or trusted."""
    found = find_callable(target)
    return found if isinstance(found, type) else None


def find_callable(target: str) -> Callable[..., Any] | None:
    """As `find`, for a class or a function."""
    if target in _given:
        return _given[target]
    module, _, name = FORMER_TARGETS.get(target, target).rpartition(".")
    if not all(part.isidentifier() for part in (*module.split("."), name)) or (is_ours(module) and "__" in module):
        return None
    try:
        with _working_folder_importable():
            found = getattr(import_module(module), name, None)
    except ImportError as error:
        if is_ours(target) and isinstance(error, ModuleNotFoundError):
            return None
        raise InputError(
            f"{target}: cannot be imported ({error}); install its package, or put {module.split('.')[0]}.py in the "
            "working folder or on PYTHONPATH"
        ) from error
    return found if callable(found) else None


@contextmanager
def _working_folder_importable() -> Iterator[None]:
    """Make the working folder importable, as `python -m hydroprob` does, but after all installed packages."""
    folder = str(Path.cwd())
    is_new = folder not in sys.path
    sys.path.extend([folder] * is_new)
    try:
        yield
    finally:
        if is_new:
            sys.path.remove(folder)


def as_chosen(postprocessor: Any) -> Any:
    """Recover the user's post-processor config from the one in a checkpoint. None means the default."""
    if isinstance(postprocessor, dict) and postprocessor.get("_target_") == _RELEASED_PRETRAINED_TARGET:
        return postprocessor.get("local")
    if PRETRAINED_TARGET not in targets_in(postprocessor):
        return postprocessor
    # Of the keys of `postprocessor=auto`, those of the training are all that the pretrained network took.
    training = postprocessor.get("network", postprocessor).get("training")
    return {"network": training} if training else None


def default_config(target: str) -> dict[str, Any]:
    """What a file in conf/ would hold for this class: the arguments whose defaults are plain values."""
    method = find(target)
    if method is None:
        raise InputError(f"there is no class {target}; give its module and its name, as in my_module.MyMethod")
    plain = bool | int | float | str | None
    options = {name: each.default for name, each in signature(method).parameters.items()}
    return {"_target_": target} | {name: value for name, value in options.items() if isinstance(value, plain)}
