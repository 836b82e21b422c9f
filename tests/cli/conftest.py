import json
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from qiskit_magic.cli import main

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder that holds the examples."""
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(capfd):
    def run(line, *paths):
        status = main([*shlex.split(line), *map(str, paths)])
        return Finished(status, *capfd.readouterr())

    return run


@pytest.fixture
def record(run):
    """The JSON result of a command that must pass without a word on standard error."""

    def record(line):
        done = run(f"{line} --json")
        assert (done.status, done.err) == (0, "")
        (only,) = done.records
        return only

    return record


@pytest.fixture
def refusal(run):
    """The one line with which a command must refuse."""

    def refusal(line):
        done = run(line)
        assert (done.status, done.out) == (2, "")
        (only,) = done.err.splitlines()
        assert only.startswith("qiskit-magic: error: ")
        return only

    return refusal
