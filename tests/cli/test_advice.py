import ast
import re
from pathlib import Path

import pytest

import qiskit_magic
from qiskit_magic.cli import advice
from qiskit_magic.cli.options import build_parser


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("pass time_limit=, or allow_long=True", "pass --time-limit, or --allow-long"),
        ("pass mitigate=False, or mitigate=True", "pass --no-mitigate, or --mitigate"),
        ("with code=StabilizerCode.from_circuit(circuit), or", "with --code circuit, or"),
        ("""as in registers=['flag', "outcome"]""", "as in --registers flag,outcome"),
        ("as in registers={'a': 1, 'outcome': 2}", "as in --registers a:1,outcome:2"),
        ("postselect names 'twirl=True'", "--postselect names 'twirl=True'"),
    ],
)
def test_keywords_become_options(message, expected):
    assert advice.in_options(message) == expected


def test_each_phrase_is_the_librarys_and_each_option_exists():
    package = Path(qiskit_magic.__file__).parent
    files = (path for path in package.rglob("*.py") if path.parent.name != "cli")
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    everything = "\n".join(text for text in texts if "\n" not in text and "--" not in text)
    assert [phrase for phrase in advice._PHRASES if not re.search(phrase, everything)] == []
    named = set(re.findall("--[a-z-]+", " ".join(map(advice.in_options, everything.split("\n")))))
    assert named <= set(re.findall("--[a-z-]+", build_parser().format_help()))
