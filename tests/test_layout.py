"""The layout that docs/contributing.md describes."""

import ast
import graphlib
import re
from importlib.util import resolve_name
from pathlib import Path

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


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text("utf-8")))
    assert {*qiskit_magic.__all__, *geometry.__all__, *visualization.__all__} - listed == set()
