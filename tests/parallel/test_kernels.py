"""The cache of compiled kernels, on a small package that each test writes for itself."""

import ast
import errno
import importlib
import sys
import warnings
from pathlib import Path

import numba
import pytest
from numba.core import caching

import qiskit_magic
from qiskit_magic.errors import MagicWarning
from qiskit_magic.parallel import kernels

MAIN = """
from qiskit_magic.parallel.kernels import kernel
from . import helpers
from .constants import SHIFT

@kernel
def first(x):
    return helpers.scaled(x) + SHIFT

@kernel(error_model="numpy")
def second(x):
    return x / 0
"""
HELPERS = "from numba.extending import register_jitable\n@register_jitable\ndef scaled(x): return "


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "toy"
    folder.mkdir()
    sources = {"__init__": "", "main": MAIN, "helpers": HELPERS + "2 * x", "constants": "SHIFT = 1"}
    for name, text in sources.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.config.reload_config()
    kernels._warn_uncached.cache_clear()
    yield folder
    monkeypatch.undo()
    numba.config.reload_config()


def imported():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    return importlib.import_module("toy.main")


def value_and_hits():
    first = imported().first
    return first(10), sum(first.stats.cache_hits.values())


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.nbi", lambda _: b""), ("*.nbc", lambda data: data[:100]), ("*.nbc", flipped)],
)
def test_a_damaged_cache_heals_itself(package, pattern, damage):
    assert value_and_hits() == (21, 0)
    (file,) = package.parent.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert value_and_hits() == (21, 0)
    assert value_and_hits() == (21, 1)


def test_a_kernel_is_renewed_when_what_it_inlines_changes(package):
    assert value_and_hits() == (21, 0)
    (package / "helpers.py").write_text(HELPERS + "3 * x")
    assert value_and_hits() == (31, 0)
    (package / "constants.py").write_text("SHIFT = 5")
    assert value_and_hits() == (35, 0)
    assert value_and_hits() == (35, 1)


@pytest.mark.parametrize("step", ["ensure_cache_path", "_save_data"])
def test_without_a_writable_cache_kernels_run_and_say_so_once(package, monkeypatch, step):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "no space")

    owner = caching.IndexDataCacheFile if step == "_save_data" else caching._CacheLocator
    monkeypatch.setattr(owner, step, refuse)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        module = imported()
        assert not caught
        assert (module.first(10), module.second(1.0)) == (21, float("inf"))
    assert [w.category for w in caught] == [MagicWarning]
    assert "NUMBA_CACHE_DIR" in str(caught[0].message)


def test_no_kernel_of_the_package_uses_the_plain_cache():
    for file in Path(qiskit_magic.__file__).parent.rglob("*.py"):
        keywords = [n for n in ast.walk(ast.parse(file.read_text())) if isinstance(n, ast.keyword)]
        assert "cache=True" not in map(ast.unparse, keywords), file
