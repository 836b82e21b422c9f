"""Which bases, Paulis and calibration states to measure, and with how many shots."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..measurements.checks import check_string, shown
from ..pauli.indexing import pauli_labels
from ..plain import is_real

# Far more than any device takes, and few enough that the list of jobs stays small.
MAX_SHOTS = 10**9
_ALL_CALIBRATION_STATES_UP_TO = 3


@dataclass(frozen=True)
class Wanted:
    """What an experiment is to measure.

    Attributes:
        groups: For each basis, the Paulis that are taken from it.
        shots: The shots of each basis, or None for an exact Estimator.
        paulis: The Paulis that the user named, if any.
    """

    groups: dict[str, list[str]]
    shots: int | None
    paulis: list[str] | None


def choose(
    num_qubits: int, shots: object, default_shots: int | None, paulis: Any, plan: Any
) -> Wanted:
    """Check ``shots``, ``paulis`` and ``plan``, and turn them into bases."""
    if paulis is not None and plan is not None:
        raise InputError("give either paulis or a plan, not both")
    labels = None if paulis is None else _labels(paulis, num_qubits)
    asked = default_shots if shots is None else shots
    if plan is None:
        groups = _cover(labels) if labels else _every_basis(num_qubits)
    else:
        groups = _planned(plan, num_qubits)
        asked = plan.shots if shots is None else asked
    return Wanted(groups, None if asked is None else _check_shots(asked), labels)


def calibration_shots(num_qubits: int, shots: int) -> dict[str, int]:
    """Return the bit strings to prepare for a readout calibration, with their shots.

    One calibration corrects every basis, so its noise does not average out over them. Each
    qubit is therefore read in each of 0 and 1 at least four times as often as a basis is.
    """
    if num_qubits <= _ALL_CALIBRATION_STATES_UP_TO:
        states = ["".join(bits) for bits in itertools.product("01", repeat=num_qubits)]
    else:
        states = [(pattern * num_qubits)[:num_qubits] for pattern in ("00", "01", "10", "11")]
    return dict.fromkeys(states, shots * (8 // len(states)))


def balanced_shots(groups: Iterable[str], shots: int) -> dict[str, int]:
    """Give half of each basis's shots to its inverse, which is written in lower case.

    A qubit that misreads 1 more often than 0 adds an offset along X, Y and Z alike, and that
    looks like magic. Reading every bit inverted reverses the offset. What is left is depolarising
    noise, and terms in the product of two qubits' offsets.
    """
    return {setting: -(-shots // 2) for basis in groups for setting in (basis, basis.lower())}


def is_calibration(setting: str) -> bool:
    """Whether a setting is a prepared bit string, such as ``"01"``, and not a basis."""
    return setting[0] in "01"


def _check_shots(shots: Any) -> int:
    real = is_real(shots)
    if not real or not shots >= 1 or shots % 1 != 0:
        raise InputError(f"shots must be a positive whole number, not {shown(shots)}")
    if shots > MAX_SHOTS:
        raise LimitError(f"shots is for each basis, and at most {MAX_SHOTS:,}; take fewer")
    return int(shots)


def _labels(paulis: Any, num_qubits: int) -> list[str]:
    paulis = getattr(paulis, "paulis", paulis)
    if isinstance(paulis, str) or hasattr(paulis, "to_label"):
        paulis = [paulis]
    if not isinstance(paulis, Iterable) and not hasattr(paulis, "to_labels"):
        raise InputError(f"paulis must be a list of labels such as 'XZI', not {shown(paulis)}")
    labels = set()
    for pauli in paulis:
        label = pauli.to_label().lstrip("-i") if hasattr(pauli, "to_label") else pauli
        label = label.upper() if isinstance(label, str) else label
        if len(check_string(label, "IXYZ", "Pauli", None)) != num_qubits:
            raise InputError(
                f"Pauli {label} has {len(label)} letters, but {num_qubits} qubits are measured; "
                "give one letter for each of `qubits`"
            )
        labels.add(str(label))
    if not (labels := labels - {"I" * num_qubits}):
        raise InputError("paulis must hold a Pauli other than the identity")
    return sorted(labels)


def _every_basis(num_qubits: int) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for label in pauli_labels(num_qubits)[1:]:
        groups.setdefault(label.replace("I", "Z"), []).append(label)
    return dict(sorted(groups.items()))


def _cover(labels: list[str]) -> dict[str, list[str]]:
    """Put each Pauli, heaviest first, into the first basis that has room for it."""
    letters = np.zeros((len(labels), len(labels[0])), dtype=np.uint8)
    members: list[list[str]] = []
    for label in sorted(labels, key=lambda label: label.count("I")):
        row = np.frombuffer(label.replace("I", "\0").encode(), dtype=np.uint8)
        bases = letters[: len(members) if "I" in label else 0]
        fits = np.flatnonzero(((bases == row) | (bases == 0) | (row == 0)).all(axis=1))
        index = int(fits[0]) if len(fits) else len(members)
        if index == len(members):
            members.append([])
        members[index].append(label)
        letters[index] |= row
    groups: dict[str, list[str]] = {}
    for basis, group in zip(letters, members, strict=False):
        groups.setdefault(basis.tobytes().decode().replace("\0", "Z"), []).extend(group)
    return dict(sorted(groups.items()))


def _planned(plan: Any, num_qubits: int) -> dict[str, list[str]]:
    if not all(hasattr(plan, name) for name in ("bases", "shots", "hyperplane")):
        raise InputError(f"plan must come from plan_measurements, and {shown(plan)} does not")
    groups: dict[str, list[str]] = {basis: [] for basis in plan.bases}
    if plan.hyperplane.num_qubits != num_qubits:
        raise InputError(
            f"the plan is for {plan.hyperplane.num_qubits} qubits, but {num_qubits} are "
            "measured; choose them with qubits="
        )
    for label in plan.hyperplane.terms:
        basis = next((basis for basis in groups if measures(basis, label)), None)
        if basis is None:
            raise InputError(f"no basis of the plan measures {label}, which its hyperplane needs")
        groups[basis].append(label)
    return groups


def measures(basis: str, label: str) -> bool:
    """Whether shots in a basis give the value of a Pauli."""
    return all(letter in ("I", axis) for letter, axis in zip(label, basis, strict=True))
