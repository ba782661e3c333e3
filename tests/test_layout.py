"""What the layers in pyproject.toml cannot hold: names, circles within a layer, and docstrings."""

import ast
import inspect
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import grimp
import torch

import hydroprob
from tests.released.surface import MODULES


def test_no_class_name_stands_twice():
    trees = (ast.parse(path.read_bytes()) for path in Path(hydroprob.__file__).parent.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert names["Forecaster"] == 1
    assert [name for name, count in names.items() if count > 1] == []


def test_no_imports_go_in_a_circle():
    """Those within functions and behind TYPE_CHECKING count too. A circle raises an error that lists it."""
    graph = grimp.build_graph("hydroprob", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) - {module} for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("hydroprob.errors") < order.index("hydroprob.forecaster")


def public_definitions():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and value.__module__.startswith("hydroprob"):
                yield f"{module.__name__}.{name}", value
            for member in vars(value) if inspect.isclass(value) else ():
                each = getattr(value, member, None)
                if not member.startswith("_") and (inspect.isroutine(each) or isinstance(each, property)):
                    yield f"{module.__name__}.{name}.{member}", each


def is_documented(value):
    if inspect.isclass(value):  # a dataclass makes up a docstring of its signature
        return bool(value.__doc__) and not value.__doc__.startswith(f"{value.__name__}(")
    return inspect.getdoc(value) not in (None, inspect.getdoc(torch.nn.Module.forward))


def test_every_public_name_has_a_docstring():
    found = dict(public_definitions())
    assert "hydroprob.Forecaster.forecast" in found
    assert [name for name, value in found.items() if not is_documented(value)] == []
