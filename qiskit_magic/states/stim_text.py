"""Stim's format as a flat list of instructions, each with its line. ``stim`` parses the targets.

The non-Clifford extensions are those of Clifft and SOFT, which name them as gates, and of tsim,
which also writes them as tags. Their angles are in half turns.
"""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..circuits.operations import MAX_NESTING, MAX_OPERATIONS
from ..errors import InputError, LimitError, Remedy, warn_user

try:
    import stim
except ImportError:
    raise InputError(
        "reading a Stim circuit needs the stim package",
        Remedy("install it with pip install 'qiskit-magic[stim]'"),
    ) from None

# For each extension, a gate of Stim's that takes the same targets, and the number of angles.
_EXTENSIONS = {
    **dict.fromkeys(("T", "T_DAG", "CCX", "CCZ"), ("I", 0)),
    **dict.fromkeys(("R_X", "R_Y", "R_Z"), ("I", 1)),
    **dict.fromkeys(("U", "U3"), ("I", 3)),
    **dict.fromkeys(("R_XX", "R_YY", "R_ZZ"), ("II", 1)),
    **dict.fromkeys(("TPP", "TPP_DAG", "EXP_VAL"), ("SPP", 0)),
    "R_PAULI": ("SPP", 1),
}
# tsim's tags: the gates that [T] turns into T gates, and the rotations that each gate can carry.
_WITH_T_TAG = {"S": "T", "S_DAG": "T_DAG", "SPP": "TPP", "SPP_DAG": "TPP_DAG"}
_CARRIERS = {"I": ("R_X", "R_Y", "R_Z", "U3"), "SPP": ("R_PAULI",), "SPP_DAG": ("R_PAULI",)}
_IDENTITIES = ("I", "II", "I_ERROR", "II_ERROR")

_TAG = r"(?:\[[^\]]*\])?"
_CODE = re.compile(r"(?:\[[^\]]*\]|[^#])*+")  # A tag may hold a "#".
_BRACE = re.compile(rf"\s*(?:REPEAT{_TAG}\s+(\d+)\s*\{{|\}})", re.IGNORECASE)
_GATE = re.compile(rf"(\w*){_TAG}(?:\(([^)]*)\))?(.*)")
_CALL = re.compile(r"(\w+)\((.*)\)")


class StimInstruction(NamedTuple):
    """One line. ``groups`` holds the ``stim.GateTarget`` of each gate or product on it."""

    line: int
    name: str
    arguments: list[float]
    groups: list[list[Any]]

    def refusal(self, cause: str, *remedies: Remedy) -> InputError:
        """Return an error that names the instruction and its line."""
        return InputError(f"line {self.line}: {self.name} {cause}", *remedies)


class _Repeat(NamedTuple):
    line: int
    rounds: int
    body: list["StimInstruction | _Repeat"]


def instructions_of(source: Any) -> list[StimInstruction]:
    """Return the instructions of a ``stim.Circuit`` or of its text, with the loops written out."""
    program = _Repeat(0, 1, [])
    nested = [program]
    for item in _of_text(source) if isinstance(source, str) else _of_circuit(source):
        if isinstance(item, int):
            if nested.pop() is program:
                raise InputError(f"line {item}: this }} closes no REPEAT")
            continue
        nested[-1].body.append(item)
        if isinstance(item, _Repeat):
            nested.append(item)
            if len(nested) > MAX_NESTING:
                raise LimitError(f"line {item.line}: REPEAT nests more than {MAX_NESTING} deep")
    if nested[-1] is not program:
        raise InputError(f"line {nested[-1].line}: REPEAT lacks its closing }}")
    _checked_size(program)
    return list(_unrolled(program))


def _checked_size(item: StimInstruction | _Repeat) -> int:
    if isinstance(item, StimInstruction):
        return max(1, sum(map(len, item.groups)))
    size = item.rounds * max(1, sum(map(_checked_size, item.body)))
    if size > MAX_OPERATIONS:
        what = f"line {item.line}: REPEAT {item.rounds}" if item.line else "the circuit"
        raise LimitError(
            f"{what} unrolls to more than {MAX_OPERATIONS:,} operations, which is the limit",
            Remedy("use fewer rounds"),
        )
    return size


def _unrolled(item: StimInstruction | _Repeat) -> Iterator[StimInstruction]:
    if isinstance(item, StimInstruction):
        yield item
        return
    for _ in range(item.rounds):
        for inner in item.body:
            yield from _unrolled(inner)


# Both sources give instructions, the head of each REPEAT, and the line of each closing brace.


def _of_circuit(circuit: Any, line: int = 0) -> Iterator[StimInstruction | _Repeat | int]:
    """Number the lines as the circuit prints. Its text would round probabilities to six digits."""
    for item in circuit:
        line += 1
        if isinstance(item, stim.CircuitInstruction):
            yield _of_instruction(item, line)
            continue
        yield _Repeat(line, item.repeat_count, [])
        for inner in _of_circuit(item.body_copy(), line):
            line += 1
            yield inner
        line += 1
        yield line


def _of_text(text: str) -> Iterator[StimInstruction | _Repeat | int]:
    for line, whole in enumerate(re.split(r"\r\n?|\n", text), 1):
        code = _CODE.findall(whole)[0]
        while brace := _BRACE.match(code):
            if brace[1] and not brace[1].strip("0"):
                raise InputError(f"line {line}: REPEAT needs at least one round")
            # Twenty digits are past the limit already.
            yield _Repeat(line, int(brace[1].lstrip("0")[:20]), []) if brace[1] else line
            code = code[brace.end() :]
        if code.strip():
            yield _of_line(code.strip(), line)


def _of_line(code: str, line: int) -> StimInstruction:
    written, numbers, targets = _GATE.findall(code)[0]
    name = written.upper()
    unparsed = StimInstruction(line, written[:40] or repr(code[:40]), [], [])
    if name not in _EXTENSIONS:
        return _of_instruction(_parsed(code, unparsed), line)
    carrier, count = _EXTENSIONS[name]
    angles = _radians(numbers.split(",") if numbers else [], count, unparsed)
    groups = _parsed(carrier + targets, unparsed).target_groups()
    if name in ("CCX", "CCZ"):
        groups = [[qubit for (qubit,) in groups[i : i + 3]] for i in range(0, len(groups), 3)]
        if any(len({qubit.value for qubit in group}) < 3 for group in groups):
            raise unparsed.refusal("takes its qubits in threes, all different")
    return StimInstruction(line, name, angles, groups)


def _parsed(code: str, unparsed: StimInstruction) -> Any:
    try:
        (instruction,) = stim.Circuit(code)
    except (ValueError, IndexError, TypeError) as error:
        if "Gate not found" in str(error):
            raise unparsed.refusal("is no instruction of Stim, Clifft, SOFT or tsim") from None
        raise unparsed.refusal(f"cannot be read: {str(error)[:200]!r}") from None
    return instruction


def _radians(half_turns: list[str], count: int, where: StimInstruction) -> list[float]:
    try:
        angles = [math.pi * float(text) for text in half_turns]
    except ValueError:
        angles = [math.nan]
    if len(angles) != count or not all(map(math.isfinite, angles)):
        raise where.refusal(f"takes {count or 'no'} angle(s), as plain numbers of half turns")
    return angles


def _of_instruction(parsed: Any, line: int) -> StimInstruction:
    """Read one of Stim's own instructions, or the extension that its tag stands for."""
    name, tag = parsed.name, parsed.tag
    instruction = StimInstruction(line, name, parsed.gate_args_copy(), parsed.target_groups())
    if name in _WITH_T_TAG and tag.partition(":")[0] == "T":
        return instruction._replace(name=_WITH_T_TAG[name])
    call = _CALL.fullmatch(tag)
    if call and name in _CARRIERS:
        return _tagged_rotation(instruction, call[1], call[2])
    if tag and name in _IDENTITIES:
        warn_user(
            f"line {line}: {name} does nothing, as in Stim; what its tag {tag[:40]!r} means to "
            "another simulator is left out"
        )
    return instruction


def _tagged_rotation(carrier: StimInstruction, name: str, arguments: str) -> StimInstruction:
    """Read a tag such as ``U3(theta=0.3*pi, phi=0.2*pi, lambda=0.5*pi)``."""
    if name not in _CARRIERS[carrier.name]:
        raise carrier.refusal(f"has the tag {name[:40]}(...), which is no rotation of tsim")
    keys = ("theta", "phi", "lambda")[: _EXTENSIONS[name][1]]
    given = dict(re.findall(r"(?:^|,)\s*(\w+)=([^,*]*)\*pi\s*(?=,|$)", arguments))
    if given.keys() != set(keys) or arguments.count(",") >= len(keys):
        form = ", ".join(f"{key}=NUMBER*pi" for key in keys)
        raise carrier.refusal(f"needs its tag in the form {name}({form})")
    angles = _radians([given[key] for key in keys], len(keys), carrier._replace(name=name))
    sign = -1 if carrier.name == "SPP_DAG" else 1
    return carrier._replace(name=name, arguments=[sign * angle for angle in angles])
