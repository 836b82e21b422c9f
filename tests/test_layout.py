"""The layout that docs/contributing.md describes."""

import ast
import graphlib
import inspect
import re
import typing
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import qiskit_magic
from qiskit_magic import geometry, visualization

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "qiskit_magic").rglob("*.py")
}


def imports(path, package):
    """Yield the files that one imports from, also in functions, for types, or through a stub."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield home(base, alias.name)


def home(base, name):
    stub = ROOT.joinpath(*base.split("."), "__init__.pyi")
    if stub.exists() and (
        line := re.search(rf"from (\S+) import {name} as", stub.read_text("utf-8"))
    ):
        return resolve_name(line[1], base)
    options = f"{base}.{name}", f"{base}.{name}.__init__", base, f"{base}.__init__"
    return next(option for option in options if option in MODULES)


GRAPH = {
    name: set(imports(path, name.rpartition(".")[0]))
    for name, path in MODULES.items()
    if name not in ("qiskit_magic.__init__", "qiskit_magic.__main__")
}


def test_no_files_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) >= len(GRAPH) > 100


def test_each_folder_imports_only_those_above_it():
    table = re.findall(
        r"^\| (`\w+/`.*?) \|", (ROOT / "docs/contributing.md").read_text("utf-8"), re.M
    )
    order = re.findall(r"`(\w+)/`", " ".join(table))

    def rank(module):
        parts = module.split(".")
        return order.index(parts[1]) if len(parts) > 2 else -1

    assert [(a, b) for a, used in GRAPH.items() for b in used if rank(b) > rank(a)] == []


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES.values())
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


PUBLIC = {
    name: getattr(module, name)
    for module in (qiskit_magic, geometry, visualization)
    for name in module.__all__
}


def test_the_manual_names_every_public_function():
    manual = " ".join(path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md"))
    functions = {name for name, value in PUBLIC.items() if inspect.isfunction(value)}
    assert functions - set(re.findall(r"\w+", manual)) == set()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_annotations_of_a_public_name_resolve(name):
    value = PUBLIC[name]
    members = vars(value).items() if inspect.isclass(value) else [(name, value)]
    for key, member in members:
        function = getattr(member, "fget", getattr(member, "__func__", member))
        if inspect.isfunction(function) and (key[0] != "_" or key == "__init__"):
            assert typing.get_type_hints(function).keys() == function.__annotations__.keys()
