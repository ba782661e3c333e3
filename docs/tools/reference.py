"""Write the reference pages from the configs and the docstrings: `python docs/tools/reference.py`.

Each generated part stands between a comment that names it and `<!-- end -->`. The text around those is written by hand.
"""

import ast
import html
import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from hydroprob.cli import COMMANDS

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "docs" / "commands.md", ROOT / "docs" / "python.md"]
_LINE_LENGTH = 100


def current(page: Path) -> str:
    """The page's text, with its generated parts made anew."""

    def generated(found: re.Match[str]) -> str:
        lines = _commands_and_groups() if found[2] is None else _public_names(found[2])
        return re.sub(r"\n{3,}", "\n\n", "\n".join([found[1], "", *lines, "", "<!-- end -->"]))

    return re.sub(r"(?s)(<!-- (?:keys|names of (\S+)) -->).*?<!-- end -->", generated, page.read_text(encoding="utf-8"))


def _public_names(module_name: str) -> Iterator[str]:
    module = import_module(module_name)
    for name in module.__all__:
        value = getattr(module, name)
        if not callable(value):
            continue
        yield f"\n### `{module_name}.{name}`\n"
        yield from _described(name, value)
        members = vars(value).items() if inspect.isclass(value) else ()
        for member, each in members:
            function = getattr(each, "fget", None) or getattr(each, "func", None) or getattr(each, "__func__", each)
            is_documented = inspect.isfunction(function) and function.__doc__
            if not member.startswith("_") and is_documented:
                yield f"\n#### `{name}.{member}`\n"
                yield from _described(member, function, has_signature=not inspect.isdatadescriptor(each))


def _described(name: str, value: Any, has_signature: bool = True) -> Iterator[str]:
    if has_signature:
        yield f"```python\n{_signature(name, inspect.unwrap(value))}\n```\n"
    yield inspect.getdoc(value) or ""


def _signature(name: str, value: Any) -> str:
    """The signature as the source has it, which does not depend on the versions of other libraries."""
    returns = ""
    if inspect.isclass(value):
        arguments = _arguments_of_class(value)
    else:
        function = _definition(value)
        arguments = _arguments(function)
        returns = f" -> {ast.unparse(function.returns)}" if function.returns else ""
    line = _with_short_shapes(f"{name}({', '.join(arguments)}){returns}")
    lines = _with_short_shapes("\n".join([f"{name}(", *(f"    {each}," for each in arguments), f"){returns}"]))
    return line if len(line) <= _LINE_LENGTH else lines


def _definition(value: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(value))).body[0]


def _arguments_of_class(value: type) -> list[str]:
    """Those of the nearest `__init__` of our own, or else the fields of a dataclass."""
    for base in (each for each in value.__mro__ if each.__module__.startswith("hydroprob")):
        body = _definition(base).body
        for statement in body:
            if isinstance(statement, ast.FunctionDef) and statement.name == "__init__":
                return _arguments(statement)
        if "__dataclass_fields__" in vars(base) or "_fields" in vars(base):
            return [
                ast.unparse(each) for each in body if isinstance(each, ast.AnnAssign) and ast.unparse(each)[0] != "_"
            ]
    return []


def _arguments(function: ast.FunctionDef) -> list[str]:
    given = function.args

    def written(argument: ast.arg, default: ast.expr | None) -> str:
        return ast.unparse(argument) + ("" if default is None else f" = {ast.unparse(default)}")

    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults
    arguments = [
        written(*each) for each in zip(given.args, defaults, strict=True) if each[0].arg not in ("self", "cls")
    ]
    arguments += [f"*{ast.unparse(given.vararg)}"] if given.vararg else ["*"] * bool(given.kwonlyargs)
    arguments += [written(*each) for each in zip(given.kwonlyargs, given.kw_defaults, strict=True)]
    return arguments + ([f"**{ast.unparse(given.kwarg)}"] if given.kwarg else [])


def _with_short_shapes(text: str) -> str:
    return re.sub(r"(?:Float|(Int|Bool))\[Tensor, ' ?([^']*)'\]", r"\1Tensor['\2']", text).replace(": Any", "")


def _commands_and_groups() -> Iterator[str]:
    yield "## Commands"
    for name, summary in COMMANDS.items():
        text = (ROOT / "conf" / f"{name}.yaml").read_text(encoding="utf-8")
        groups = re.findall(r"(?m)^  - (\w+): (\w+)", text)
        links = ", ".join(f"[`{group}{f'={choice}' * (choice != 'default')}`](#{group})" for group, choice in groups)
        yield f"\n### `{name}`\n\n{summary[0].upper()}{summary[1:]}. It takes the groups {links}.\n"
        yield from _keys(text, "")
    yield "\n## Groups"
    for folder in sorted(each for each in (ROOT / "conf").iterdir() if each.is_dir()):
        yield f"\n### `{folder.name}`\n"
        for path in sorted(folder.glob("*.yaml")):
            text = path.read_text(encoding="utf-8")
            yield f"\n#### `{folder.name}={path.stem}`\n" * (path.stem != "default")
            yield from _keys(text, "" if "@package _global_" in text else f"{folder.name}.")


def _keys(config: str, prefix: str) -> Iterator[str]:
    """A config's opening comments as a paragraph, and its keys with their comments as a table."""
    opening, rows, parents = [], list[tuple[str, ...]](), list[str]()
    for line in re.sub(r"(?m)^(defaults:|  - .*|_target_.*|# @package.*)$", "", config).splitlines():
        if found := re.fullmatch(r"( *)(\w+):(.*?)(?:  # (.*))?", line):
            parents[len(found[1]) // 2 :] = [found[2]]
            default = found[3].strip().replace("???", "(required)")
            if default or found[4]:
                rows.append((f"`{prefix}{'.'.join(parents)}`", default and f"`{default}`", _plain(found[4] or "")))
        elif remark := _plain(line.strip(" #")):
            rows.append(("", "", f"*{remark}*")) if rows else opening.append(remark)
    yield " ".join(opening) + "\n"
    if rows:
        yield "| key | default | meaning |\n|---|---|---|"
        yield from (f"| {' | '.join(row)} |" for row in rows)


def _plain(comment: str) -> str:
    return re.sub(r"([\[\]|*])", r"\\\1", html.escape(comment, quote=False))


if __name__ == "__main__":
    for each in PAGES:
        each.write_text(current(each), encoding="utf-8")
