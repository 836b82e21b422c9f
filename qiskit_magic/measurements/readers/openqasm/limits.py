"""The limits on a program's size, which are checked before its circuit is built."""

import re

import numpy as np

from ....circuits.operations import MAX_OPERATIONS
from ....errors import InputError, LimitError
from ..job_results import MAX_BITS
from ..text import line_at, placed
from .program import QasmProgram

MAX_DEPTH = 100

_STATEMENT = re.compile(r"\s*+([^;{}]*+)([;{}]|\Z)")
_REGISTER = re.compile(r"[qc]reg\s+(\w+)\s*\[\s*([0-9]{1,20})")
_CONDITION = re.compile(r"if\s*\(([^()]*)\)\s*")
_NAME = re.compile(r"(?:(gate|opaque)\s+)?(\w*)")
_WHOLE = re.compile(r"\b([^\W\d]\w*+)(?!\s*\[)")
# What each bit that a condition tests costs Qiskit's parser, in operations.
_COST_OF_TEST = 2


def check_text(program: QasmProgram) -> None:
    """Refuse what would overwhelm a parser."""
    check_bits(program.physical_qubits)
    codes = np.frombuffer(re.sub("[^(){}]+", "", program.text).encode(), np.uint8)
    if np.cumsum(np.where(np.isin(codes, list(b"({")), 1, -1)).max(initial=0) > MAX_DEPTH:
        raise LimitError(f"brackets are nested more than {MAX_DEPTH} deep; flatten the program")
    if program.version == 2:
        _count_version_2(program)


def _count_version_2(program: QasmProgram) -> None:
    """Count bits and operations before Qiskit's parser expands them.

    A few lines can stand for billions, through gates made of gates and gates on whole registers.
    Whatever makes no sense here is left to the parser.
    """
    sizes: dict[str, int] = {}
    gate, total, bits = None, 0, 0

    def widest(text: str) -> int:
        return max([1, *(sizes.get(name, 1) for name in _WHOLE.findall(text))])

    for match in _STATEMENT.finditer(program.text):
        text, tested = match[1], 0
        if condition := _CONDITION.match(text):
            text, tested = text[condition.end() :], widest(condition[1])
        keyword, name = _NAME.findall(text)[0]
        size = program.defined.get(name, 1) + _COST_OF_TEST * tested
        program.called.add(name)
        if register := _REGISTER.match(text):
            sizes[register[1]] = int(register[2])
            bits += int(register[2])
        elif keyword:
            gate, program.defined[name] = name if match[2] == "{" else None, 1
        elif gate:
            program.defined[gate] += size if text else 0
        else:
            total += size * widest(text)
        try:
            check_bits(bits)
            check_operations(max(total, program.defined.get(gate or "", 0)))
        except InputError as error:
            raise placed(f"line {line_at(program.text, match.start(1))}", error) from None
        gate = None if match[2] == "}" else gate


def check_bits(bits: int) -> None:
    """Refuse more qubits and bits than any circuit has."""
    if bits > MAX_BITS:
        raise LimitError(
            f"the registers hold more than {MAX_BITS:,} bits; declare only those that the "
            "circuit uses"
        )


def check_operations(operations: int) -> None:
    """Refuse a program that is too long once it is written out."""
    if operations > MAX_OPERATIONS:
        raise LimitError(
            f"the program stands for more than {MAX_OPERATIONS:,} operations, the limit, once "
            "its loops and gates are written out; shorten it"
        )
