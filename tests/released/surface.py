"""Everything that users may rely on. After adding to it, run this file to list the new names."""

import inspect
from importlib import import_module
from pathlib import Path

import yaml

import hydroprob
from hydroprob import cli
from hydroprob.commands.configuration import config_folder
from hydroprob.method import FORMER_TARGETS

LISTED = Path(__file__).with_name("surface.txt")
MODULES = ["hydroprob", "hydroprob.io"]
MODULES += [f"hydroprob.{name}" for name in hydroprob.__all__ if inspect.ismodule(getattr(hydroprob, name))]


def _callable(name, value):
    yield name
    if inspect.isclass(value) and issubclass(value, Exception):
        return
    for position, (argument, kind) in enumerate(inspect.signature(value).parameters.items()):
        if argument != "self" and not argument.startswith("_"):
            yield (
                f"{name}({argument})" if kind.kind != kind.POSITIONAL_OR_KEYWORD else f"{name}({position}: {argument})"
            )


def _python():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            yield from _callable(full, value) if callable(value) else [full]
            for member, each in vars(value).items() if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    yield from _callable(f"{full}.{member}", each) if inspect.isfunction(each) else [f"{full}.{member}"]
    yield from _callable("hydroprob.cli.run", cli.run)


def _keys(prefix, content):
    for key, value in content.items():
        if key == "defaults":
            yield from (f"{prefix}{group}=" for entry in value if isinstance(entry, dict) for group in entry)
        elif isinstance(value, dict) and value:
            yield from _keys(f"{prefix}{key}.", value)
        else:
            yield f"{prefix}{key}" + (f" = {value}" if key == "_target_" else "")  # checkpoints name their classes
            yield from (f"{prefix}{key} = {former}" for former, now in FORMER_TARGETS.items() if now == value)


def surface():
    names = {*_python(), *(f"command {name}" for name in cli.COMMANDS)}
    for path in config_folder().rglob("*.yaml"):
        name = path.relative_to(config_folder()).with_suffix("").as_posix()
        names |= set(_keys(f"conf {name}: ", yaml.safe_load(path.read_text(encoding="utf-8"))))
    return names


def listed():
    return set(LISTED.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    LISTED.write_text("\n".join(sorted(listed() | surface())) + "\n", encoding="utf-8")
