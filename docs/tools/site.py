"""MkDocs hooks: the pages that live outside docs/, the reference, and formulas as MathML, which needs no script."""

import base64
import html
import inspect
import json
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

from hydroprob.cli import COMMANDS

ROOT = Path(__file__).parents[2]
OUTSIDE = {"README.md": "index.md", "CHANGELOG.md": "CHANGELOG.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    contents: dict[str, str | bytes] = {"LICENSE": (ROOT / "LICENSE").read_bytes()}
    for name, page in OUTSIDE.items():
        text = (ROOT / name).read_text(encoding="utf-8")
        contents[page] = text.replace("](docs/", "](").replace(".ipynb)", ".md)")
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        contents |= _notebook(path)
    for name, content in contents.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = markdown.replace("<!-- keys -->", "\n".join(_commands_and_groups())) if "<!--" in markdown else markdown
    return re.sub(r"<!-- names of (\S+) -->", lambda found: "\n".join(_public_names(found[1])), markdown)


def on_page_content(content: str, **_: Any) -> str:
    def formula(found: re.Match[str]) -> str:
        return found[1] + convert(html.unescape(found[3]), display="block" if found[2] == "[" else "inline")

    return re.sub(r'(?s)(class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', formula, content)


def _notebook(path: Path) -> dict[str, str | bytes]:
    """The page and its pictures, from the output that the file holds."""
    parts, pictures = [], dict[str, str | bytes]()
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(
            f"```python\n{source}\n```" if cell["cell_type"] == "code" else source.replace("](../docs/", "](../")
        )
        for output in cell.get("outputs", []):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                name = f"{path.stem}-{len(pictures) + 1}.png"
                pictures[f"notebooks/{name}"] = base64.b64decode("".join(data["image/png"]))
                parts.append(f"![What the code above draws]({name})")
            else:
                parts.append(f"```{{.text .no-copy}}\n{''.join(data['text/plain']).rstrip()}\n```")
    if not pictures:
        raise PluginError(f"{path}: has no output; run `make pictures`")
    return {f"notebooks/{path.stem}.md": "\n\n".join(parts), **pictures}


def _public_names(module_name: str) -> Iterator[str]:
    """Directives for mkdocstrings, which cannot itself follow the package's lazy imports."""
    module = import_module(module_name)
    for name in module.__all__:
        if callable(value := getattr(module, name)):
            home = inspect.unwrap(value)
            options = f'{{heading: "{module_name}.{name}", toc_label: "{name}"}}'
            yield f"::: {home.__module__}.{home.__qualname__}\n    options: {options}\n"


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
