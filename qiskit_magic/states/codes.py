"""Stabilizer codes: the checks to project on, and the logical qubits that are left."""

from __future__ import annotations

import math
import operator
import reprlib
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

from ..errors import YOURS, InputError, Remedy, warn_user
from ..foreign import Pauli, QuantumCircuit
from ..pauli import strings as st
from ..pauli.dense import DENSE_QUBITS
from ..pauli.frame import Frame
from ..pauli.indexing import Floats
from ..pauli.strings import String
from ..plain import qubit_numbers
from ..selection import Postselect
from ..simulation.outcome import Clock, Simulated
from ..tolerances import TOLERANCE
from .cores import reduced
from .kinds import Qubits, as_qiskit

FORMAT_VERSION = 1
# The most stabilizers that a warning lists.
_NAMED = 24


@dataclass(frozen=True, init=False)
class StabilizerCode:
    """A stabilizer code, for the ``code=`` option of every function that takes a state.

    With m independent stabilizers g, the projector on the code's space is Π = ∏ (1 + g)/2. The
    *acceptance* of a state ρ is tr Πρ, and its *logical state* has the value tr(ΠLρ) / tr(Πρ)
    for each logical Pauli L. That is error detection by ideal checks: nothing is corrected.

    With the logical operators given, any or all stabilizers may be left out. What is then left
    over is traced out, as the gauge qubits of a subsystem code are.

    Args:
        stabilizers: Commuting Paulis or labels, which may have a sign, such as ``"-ZZI"``. Qubit
            0 is the rightmost letter. A ``stim.PauliString`` is read in Stim's own order. One
            that follows from earlier ones is left out.
        logical_x: The X of each logical qubit. Give both lists, or neither to have them found.
            The choice changes the logical state by a Clifford, and so changes no quantifier.
        logical_z: The Z of each logical qubit.

    Raises:
        InputError: If the stabilizers anticommute or contradict each other, or the logical
            operators do not commute as they must.

    Example:
        >>> from qiskit_magic import StabilizerCode
        >>> code = StabilizerCode(["ZZI", "IZZ"], logical_x=["XXX"], logical_z=["IIZ"])
        >>> code.num_qubits, code.num_logical_qubits, code.stabilizers
        (3, 1, ('+ZZI', '+IZZ'))
    """

    stabilizers: tuple[str, ...]
    """Independent generators, as signed labels."""
    logical_x: tuple[str, ...]
    """The X of each logical qubit."""
    logical_z: tuple[str, ...]
    """The Z of each logical qubit."""

    def __init__(
        self,
        stabilizers: Iterable[str | Pauli],
        logical_x: Iterable[str | Pauli] | None = None,
        logical_z: Iterable[str | Pauli] | None = None,
    ) -> None:
        if (logical_x is None) != (logical_z is None):
            raise InputError("give both logical_x and logical_z, or neither to have them found")
        given = [
            _labels(() if part is None else part, name)
            for name, part in zip(_PARTS, (stabilizers, logical_x, logical_z), strict=True)
        ]
        widths = sorted({len(label) - 1 for part in given for label in part})
        if not widths:
            raise InputError("a code needs at least one stabilizer, or its logical operators")
        if len(widths) > 1:
            raise InputError(f"the code's Paulis differ in length: {widths[0]} and {widths[-1]}")
        n = widths[0]
        checks = _independent(given[0], n)
        if logical_x is None:
            xs, zs = _find_logicals(checks, n)
        else:
            xs, zs = _checked_logicals(checks, given[1], given[2], n)
        for name, part in zip(_PARTS, (checks, xs, zs), strict=True):
            object.__setattr__(self, name, tuple(_to_label(string, n) for string in part))

    @classmethod
    def from_circuit(
        cls,
        circuit: QuantumCircuit,
        *,
        qubits: Qubits = None,
        postselect: Postselect = None,
    ) -> StabilizerCode:
        """Return the code of all the stabilizers of the state that a circuit prepares.

        The logical qubits then hold all of its magic.

        Args:
            circuit: A noiseless circuit: one of few qubits, or a Clifford one with few rotations.
            qubits: The code's qubits, in order. By default, all.
            postselect: The values that classical bits must have, as for ``magic_monotone``.

        Raises:
            InputError: If the argument is no circuit.
            LimitError: If the circuit cannot be simulated.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit_magic import StabilizerCode
            >>> circuit = QuantumCircuit(40)
            >>> _ = circuit.h(0), circuit.t(0), circuit.cx(0, range(1, 40))
            >>> StabilizerCode.from_circuit(circuit).num_logical_qubits
            1
        """
        from ..circuits.reading import read_circuit
        from ..simulation.choice import simulate

        circuit = as_qiskit(circuit)
        if not isinstance(circuit, QuantumCircuit):
            raise InputError(f"from_circuit takes a QuantumCircuit, not a {type(circuit).__name__}")
        reading = read_circuit(
            circuit, qubits=qubit_numbers(qubits, circuit), postselect=postselect
        )
        found = simulate(reading, Clock(None))
        if found.remainder is not None:
            raise InputError("from_circuit takes the circuit without its noise channels")
        n = len(reading.kept)
        return cls([_to_label(check, n) for check in frame_of_code(found).stabilizers] or ["I" * n])

    @property
    def num_qubits(self) -> int:
        """The number of physical qubits."""
        return len((self.stabilizers + self.logical_x)[0]) - 1

    @property
    def num_logical_qubits(self) -> int:
        """The number of logical qubits."""
        return len(self.logical_x)

    @cached_property
    def frame(self) -> Frame:
        """The same Paulis in the package's internal form."""
        parts = self.logical_x, self.logical_z, self.stabilizers
        xs, zs, checks = (tuple(map(_from_label, part)) for part in parts)
        return Frame(self.num_qubits, xs, zs, checks)

    def to_dict(self) -> dict[str, Any]:
        """Return the code in plain JSON types."""
        return {"format_version": FORMAT_VERSION} | {p: list(getattr(self, p)) for p in _PARTS}

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> StabilizerCode:
        """Undo :meth:`to_dict`. Only ``stabilizers`` is required.

        Raises:
            InputError: If the mapping is no code, or is of a later format version.
        """
        if not isinstance(document, Mapping) or "stabilizers" not in document:
            raise InputError('a code is a mapping with "stabilizers", a list of Pauli labels')
        version = document.get("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise InputError(
                f"the code has format version {reprlib.repr(version)}; upgrade qiskit-magic"
            )
        for unknown in set(document) - {"format_version", *_PARTS}:
            raise InputError(f"a code has no entry {reprlib.repr(unknown)}")
        return cls(document["stabilizers"], document.get("logical_x"), document.get("logical_z"))

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _PARTS}


_PARTS = ("stabilizers", "logical_x", "logical_z")


def frame_of_code(found: Simulated, seconds: float = math.inf) -> Frame:
    """Return a simulated state's quantum qubits, and all its stabilizers with short generators.

    The search for short ones ends after ``seconds``.
    """
    frame = found.frame or reduced(found, DENSE_QUBITS).reduced.frame
    checks = _lightened(list(frame.stabilizers), time.monotonic() + seconds)
    return Frame(frame.num_qubits, frame.xs, frame.zs[: len(frame.xs)], tuple(checks))


def checked_code(code: Any, num_qubits: int | None = None) -> StabilizerCode:
    """Return the ``code=`` of a state of this width, or raise ``InputError``."""
    if not isinstance(code, StabilizerCode):
        raise InputError(
            f"code must be a StabilizerCode, not a {type(code).__name__}; make one with "
            "StabilizerCode(stabilizers)"
        )
    if num_qubits is None:
        return code
    if code.num_qubits != num_qubits:
        raise InputError(
            f"the code is on {code.num_qubits} qubits, and the state has {num_qubits}",
            Remedy("name the code's qubits, in its order, with {}", qubits=YOURS),
        )
    if not code.num_logical_qubits:
        raise InputError(
            f"the code has as many stabilizers as qubits ({num_qubits}), so no logical qubit is "
            "left that could hold magic"
        )
    return code


def warn_of_random_signs(code: StabilizerCode, means: Floats) -> None:
    """Name the stabilizers whose mean is 0 without noise. Each passes with probability ½."""
    pairs = zip(code.frame.stabilizers, means, strict=True)
    named = [_shown(string, code.num_qubits) for string, mean in pairs if abs(mean) < TOLERANCE]
    if named:
        listed = ", ".join(named[:_NAMED]) + (", ..." if len(named) > _NAMED else "")
        warn_user(
            f"the sign of {len(named)} of the code's stabilizers is random in this state "
            f"({listed}), which cuts the acceptance by a factor of up to 2^{len(named)}",
            Remedy(
                "unless that projection is meant, leave them out and give the logical operators"
            ),
            Remedy("check that qubit 0 is the rightmost letter"),
        )


def _labels(paulis: Any, name: str) -> list[str]:
    """Return labels that each begin with a sign."""
    single = isinstance(paulis, str) or hasattr(paulis, "to_label") or _is_from_stim(paulis)
    if hasattr(paulis, "coeffs") or not (single or hasattr(paulis, "__iter__")):
        if not hasattr(paulis, "to_labels"):
            raise InputError(f"{name} must be a list of Pauli labels, not {reprlib.repr(paulis)}")
        paulis = paulis.to_labels()
    labels = []
    for pauli in [paulis] if single else paulis:
        text = pauli.to_label() if hasattr(pauli, "to_label") else pauli
        if _is_from_stim(pauli):
            text = str(pauli)[0] + str(pauli)[:0:-1].replace("_", "I")
        elif isinstance(text, str) and "_" in text:
            warn_user(
                f"{name} are written with _, as Stim prints them, but Stim has qubit 0 on the "
                "left and labels here have it on the right",
                Remedy("pass each stim.PauliString itself"),
                Remedy("write I for _ if the order is already Qiskit's"),
            )
        letters = text[text[:1] in ("+", "-") :].replace("_", "I") if isinstance(text, str) else ""
        if not letters or letters.strip("IXYZ"):
            raise InputError(
                f"{reprlib.repr(text)} in {name} is no Hermitian Pauli: write the letters I, X, Y "
                "and Z, after a sign if needed"
            )
        labels.append(("-" if text[0] == "-" else "+") + letters)
    return labels


def _is_from_stim(pauli: Any) -> bool:
    return type(pauli).__name__ == "PauliString" and type(pauli).__module__.startswith("stim")


def _from_label(label: str) -> String:
    return st.negated(st.from_label(label[1:]), label[0] == "-")


def _to_label(string: String, n: int) -> str:
    return "+-"[st.sign(string) < 0] + st.to_label(string, n)


def _shown(string: String, n: int) -> str:
    """Write a Pauli as its label or, on many qubits, by the qubits that it acts on."""
    label = _to_label(string, n)
    if n <= 24:
        return repr(label.removeprefix("+"))
    factors = [f"{label[n - qubit]}{qubit}" for qubit in st.bits(string[0] | string[1])]
    cut = "*..." if len(factors) > 12 else ""
    return label[0].removeprefix("+") + "*".join(factors[:12]) + cut


class _Syndromes:
    """Tells which of some checks a string anticommutes with, in a step for each of its letters."""

    def __init__(self, checks: Iterable[String], n: int) -> None:
        self._n = n
        #: The syndrome of X on each qubit, and then of Z, as a mask of the checks.
        self.columns = [0] * (2 * n)
        rows = st.to_rows((st.swapped(st.to_vector(check, n), n) for check in checks), 2 * n)
        if len(rows):
            self.columns = st.from_rows(rows.T)

    def of(self, string: String) -> int:
        """Return the mask of the checks that anticommute with a string."""
        places = st.bits(st.to_vector(string, self._n))
        return reduce(operator.xor, (self.columns[place] for place in places), 0)


def _independent(labels: list[str], n: int) -> list[String]:
    strings, echelon = list(map(_from_label, labels)), st.Echelon(2 * n)
    syndromes = _Syndromes(strings, n)
    checks: list[String] = []
    for string in strings:
        for other in st.bits(syndromes.of(string)):
            raise InputError(
                f"the stabilizers {_shown(string, n)} and {_shown(strings[other], n)} "
                "anticommute, so no state passes both"
            )
        tag = echelon.add(st.to_vector(string, n) | 1 << 2 * n + len(checks))
        if tag is None:
            checks.append(string)
        elif st.product(checks, tag ^ 1 << len(checks)) != string:
            raise InputError(
                f"the stabilizer {_shown(string, n)} is minus a product of the others, so no "
                "state passes them all"
            )
    return checks


def _find_logicals(checks: list[String], n: int) -> tuple[list[String], list[String]]:
    """Pair up the Paulis that commute with every check. A CSS code gets an X-type and a Z-type."""
    columns, known = st.Echelon(len(checks)), st.Echelon(2 * n)
    tagged = (
        column | 1 << len(checks) + bit for bit, column in enumerate(_Syndromes(checks, n).columns)
    )
    commuting = [vector for vector in map(columns.add, tagged) if vector is not None]
    for check in checks:
        known.add(st.to_vector(check, n))
    pool = [vector for vector in commuting if known.add(vector) is None]
    pairs, _ = st.symplectic_basis(pool, n)
    xs, zs = ([st.from_vector(pair[side], n) for pair in pairs] for side in (0, 1))
    return xs, zs


def _checked_logicals(
    checks: list[String], logical_x: list[str], logical_z: list[str], n: int
) -> tuple[list[String], list[String]]:
    k, room = len(logical_x), n - len(checks)
    if k != len(logical_z) or k > room or (room and not k):
        raise InputError(
            f"{len(checks)} independent stabilizers on {n} qubits leave {room} logical qubit(s), "
            f"but logical_x has {k} and logical_z has {len(logical_z)}"
        )
    logicals = list(map(_from_label, logical_x + logical_z))
    for i, string in enumerate(logicals):
        for j, other in enumerate(logicals + checks):
            partners = j == (i + k) % (2 * k)
            if st.anticommute(string, other) != partners:
                raise InputError(
                    f"the logical operator {_shown(string, n)} must "
                    f"{'anticommute' if partners else 'commute'} with {_shown(other, n)}"
                )
    return logicals[:k], logicals[k:]


def _lightened(checks: list[String], deadline: float) -> list[String]:
    """Multiply generators by each other for as long as that makes them lighter, or shorter."""

    def extent(string: String) -> tuple[int, int]:
        mask = string[0] | string[1]
        return mask.bit_count(), mask.bit_length() - (mask & -mask).bit_length()

    before = None
    while checks != before:
        before = list(checks)
        for i in reversed(range(len(checks))):
            if time.monotonic() > deadline:
                return checks
            for other in checks[:i] + checks[i + 1 :]:
                if (checks[i][0] | checks[i][1]) & (other[0] | other[1]):
                    checks[i] = min(checks[i], st.times(checks[i], other), key=extent)
    return checks
