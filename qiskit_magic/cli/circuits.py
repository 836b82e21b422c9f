"""Reading circuit files, and writing measurement circuits."""

import contextlib
import io
import math
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from ..atomic import write_atomically
from ..errors import InputError, LimitError
from ..measurements.readers.text import line_at
from .inputs import Input

_MAX_BITS = 100_000
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_VERSION = re.compile(r"\s*OPENQASM\s*([0-9]+)", re.IGNORECASE)
_REGISTER = re.compile(r"\b(?:[qc]reg\s+\w+|qubit|bit)\s*\[\s*([0-9]+)\s*]")
_PLACE = re.compile(r"(?:<input>:|line |L)?([0-9]+)(?:,|:C?)[0-9]+:? ")
_UNDEFINED = re.compile(r"cannot use non-builtin custom instruction ('\w+') before definition")
# One integer over another, at the start of a product: no float has come before it.
_FRACTION = re.compile(
    r"(?<=[(,=+-])(?<![0-9.][eE].)(?<![*/]-)\s*+((?:[0-9]{1,9} ?\* ?){0,3}[0-9]{1,9}) ?/ ?"
    r"([1-9][0-9]{0,8})(?![\w.])"
)


def read_circuit(source: Input) -> tuple[QuantumCircuit, list[int] | None]:
    """Return the circuit in a file, and the qubits of its state if those are not all of them."""
    circuit = _parse(source)
    if isinstance(source.content, bytes) or circuit.layout is None:
        return circuit, None
    # OpenQASM 3 on physical qubits such as $40. Its layout tells nothing of the original qubits,
    # and the device's other qubits are in the circuit only to fill the gaps.
    plain = QuantumCircuit(circuit.qubits, circuit.clbits, *circuit.cregs)
    plain.compose(circuit, circuit.qubits, circuit.clbits, inplace=True)
    return plain, acted_on(plain, ("barrier", "delay")) or None


def acted_on(circuit: QuantumCircuit, ignored: Collection[str]) -> list[int]:
    """Return the qubits of all instructions but those of these names."""
    steps = (step for step in circuit.data if step.name not in ignored)
    return sorted({circuit.find_bit(qubit).index for step in steps for qubit in step.qubits})


def _parse(source: Input) -> QuantumCircuit:
    is_qpy = isinstance(source.content, bytes)
    # The OpenQASM 3 parser and Qiskit's Rust code print their complaints as well as raising.
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            return _read_qpy(source.content) if is_qpy else _read_qasm(source)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        cause = _cause(error, complaints.getvalue().split("\n")[0])
        if is_qpy:
            raise InputError(f"the QPY file is damaged or too new ({cause[:200]})") from error
        place = _PLACE.match(cause)
        cause = f"line {place[1]}: {cause[place.end() :]}" if place else cause
        raise InputError(f"cannot read the OpenQASM: {cause[:200]}") from error


def write_circuits(made: Any, path: Path) -> None:
    """Write a ``MeasurementCircuits`` as one QPY file, or as a folder of OpenQASM 3 files."""
    if path.suffix.lower() == ".qpy":
        qpy.dump(made.circuits, buffer := io.BytesIO())
        write_atomically(path, buffer.getvalue())
        return
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"--write-circuits needs a .qpy file or a new folder, not {str(path)!r}")
    texts = [qasm3.dumps(circuit) for circuit in made.circuits]
    path.mkdir(exist_ok=True)
    times: Counter[str] = Counter()
    for setting, text in zip(made.settings, texts, strict=True):
        times[setting] += 1
        name = setting if setting.isalpha() else f"prepared-{setting}"
        name += f"-{times[setting]}" if times[setting] > 1 else ""
        write_atomically(path / f"{name}.qasm", text.encode())


def _cause(error: BaseException, complaint: str) -> str:
    """Find words for a parser's error. That of OpenQASM 3 often has only a token to show."""
    inner = error.__cause__
    for candidate in (inner, *getattr(inner, "args", ())):
        if token := getattr(candidate, "offendingToken", None):
            found = "the end of the file" if token.text == "<EOF>" else repr(token.text)
            return f"{token.line},0: did not expect {found}"
    cause = complaint or str(getattr(error, "message", error)) or type(error).__name__
    return _UNDEFINED.sub(r'gate \1 is not defined: is "qelib1.inc" included?', cause)


def _read_qpy(content: bytes) -> QuantumCircuit:
    circuits = qpy.load(io.BytesIO(content))
    if len(circuits) != 1:
        raise InputError(f"the QPY file holds {len(circuits)} circuits; save each one by itself")
    return circuits[0]


def _read_qasm(source: Input) -> QuantumCircuit:
    text = re.sub(r"\r\n?", "\n", source.content)
    # Comments go first: they may hold any letters, and words that look like statements.
    text = _COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)
    text = text.replace("\u00a0", " ").replace("\u2212", "-")
    bits = 0
    for match in _REGISTER.finditer(text):
        bits += int(match[1].lstrip("0")[:20] or 0)
        if bits > _MAX_BITS:
            raise LimitError(
                f"line {line_at(text, match.start())}: the registers hold more than "
                f"{_MAX_BITS:,} bits; declare only those that the circuit uses"
            )
    version = _VERSION.match(text)
    if not (version[1] == "2" if version else "qelib1.inc" in text or "qreg" in text):
        return _read_qasm3(text)
    # Qiskit writes gates such as sx without defining them. But its own versions would also
    # replace, in silence, a gate of the same name that the file does define.
    folder = Path(source.folder or ".")
    defined = _defined_gates(text, folder, {"qelib1.inc"})
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    return qasm2.loads(
        text,
        include_path=(folder,),
        custom_instructions=known,
        custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
    )


def _read_qasm3(text: str) -> QuantumCircuit:
    for match in _FRACTION.finditer(text):
        quotient, rest = divmod(math.prod(map(int, match[1].split("*"))), int(match[2]))
        if rest:
            raise InputError(
                f"line {line_at(text, match.start(1))}: OpenQASM 3 divides integers as integers, "
                f"so {match[1]}/{match[2]} is {quotient}; write {match[1]}.0/{match[2]} if you "
                f"mean the fraction, or else {quotient}"
            )
    return qasm3.loads(text)


def _defined_gates(text: str, folder: Path, seen: set[str]) -> set[str]:
    """Return the gates that a program and the files that it includes define."""
    names = set(re.findall(r"\bgate\s+(\w+)", text))
    for name in re.findall(r'\binclude\s*"([^"\n]+)"', text):
        if name == "qelib1.inc" or not (folder / name).is_file():
            continue
        if name in seen:
            raise InputError(f"{name!r} is included twice, or includes itself")
        included = _COMMENT.sub(r"\1", (folder / name).read_text("utf-8", errors="replace"))
        names |= _defined_gates(included, folder, seen | {name})
    return names
