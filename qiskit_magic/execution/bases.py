"""Which bases, Paulis and calibration states to measure, and with how many shots.

With Π the projector on a code's space, a logical Pauli L has the value ⟨ΠL⟩ / ⟨Π⟩, and ⟨ΠL⟩ is the
mean of ⟨gL⟩ over the elements g of the stabilizer group. A small group is measured whole. From a
large one, elements are drawn uniformly and with replacement, so the cost does not grow with width.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import YOURS, InputError, LimitError, Remedy
from ..measurements.checks import check_string, shown
from ..measurements.data import CODE_DRAWS, PAULIS
from ..measurements.runs.rows import is_calibration
from ..pauli import strings as st
from ..pauli.indexing import MAX_QUBITS, pauli_labels
from ..states.codes import StabilizerCode, checked_code
from .choice import ShotChoice, checked_shots, pauli_list

_ALL_CALIBRATION_STATES_UP_TO = 3
_LARGEST_WHOLE_GROUP = 4096
_WIDEST_WHOLE_PLAN = 6
# The spread between draws is the error bar, so each logical Pauli needs several.
_FEWEST_DRAWS, _USUAL_DRAWS, _USUAL_BASES = 8, 16, 200
_RANDOM_BASES = "random_bases"
_FEWER_PAULIS = Remedy("name fewer with {}", paulis=YOURS)

#: Settings with their shots, in the order in which they are sent. A setting may recur.
Schedule = list[tuple[str, int]]


@dataclass(frozen=True)
class Design:
    """What an experiment is to measure.

    Attributes:
        groups: For each basis, the Paulis that an Estimator takes from it.
        order: The bases as they are sent. One that was drawn several times stands as often.
        shots: The shots of each entry of ``order``, or by basis; None for an exact Estimator.
        paulis: The Paulis that the user named, if any. With a code they are logical.
        code: The code whose logical state is measured, if any.
        is_random: Whether the bases were drawn at random.
        record: The metadata that tell the analysis, and a resumed run, how they were chosen.
        takes_all: Whether every Pauli that the bases happen to measure is wanted.
    """

    groups: dict[str, list[str]]
    order: list[str]
    shots: int | Mapping[str, int] | None
    paulis: list[str] | None = None
    code: StabilizerCode | None = None
    is_random: bool = False
    record: dict[str, Any] = field(default_factory=dict)
    takes_all: bool = False

    def narrowed(self, weights: Mapping[str, float]) -> "Design":
        """Return the design with only the bases that have weights."""
        groups = {basis: self.groups.get(basis, []) for basis in weights}
        return replace(
            self, groups=_every_pauli(weights) if self.takes_all else groups, order=list(weights)
        )


def choose(
    num_qubits: int,
    choice: ShotChoice,
    code: StabilizerCode | None = None,
    *,
    default_shots: int | None = None,
    seed: int | None = None,
    earlier: Mapping[str, Any] | None = None,
) -> Design:
    """Turn the options that say what to measure into bases.

    ``default_shots`` are the runner's. Bases that are drawn at random follow ``seed``, unless the
    metadata of an ``earlier`` run, which is resumed, hold the draw.
    """
    paulis, plan, max_bases = choice.paulis, choice.plan, choice.max_bases
    shots = choice.shots or (default_shots if plan is None else plan.shots)
    each = shots if isinstance(shots, Mapping | None) else checked_shots(shots)
    listed = each if isinstance(each, Mapping) else {}
    for basis in listed:
        if len(basis) != num_qubits:
            raise InputError(f"shots names the basis {shown(basis)} for {num_qubits} qubit(s)")
    code, rng = _code(code, plan, num_qubits), np.random.default_rng(seed)
    if code is not None:
        paulis = paulis if plan is None else list(plan.hyperplane.terms)
        max_bases = max_bases or getattr(plan, "max_bases", None)
        logicals = pauli_list(paulis, code.num_logical_qubits, logical=True)
        record = _draws(code, logicals, max_bases, rng, earlier)
        design = _from_draws(record, each, logicals, code)
        unmatched = listed and listed.keys() ^ set(design.order)
        if unmatched:
            raise InputError(
                f"shots must name just the code's bases, unlike {shown(min(unmatched))}",
                Remedy("let {} share them out", total_shots=sum(listed.values()), shots=None),
            )
        return design
    if earlier and CODE_DRAWS in earlier:
        raise InputError(
            "cannot resume: the earlier run measured a code", Remedy("pass the same {}", code=YOURS)
        )

    labels = pauli_list(paulis, num_qubits)
    takes_all = plan is None and labels is None
    if takes_all and listed:
        groups = _every_pauli(listed)
    elif takes_all:
        if max_bases is not None and max_bases < 3**num_qubits:
            drawn = _random_bases(num_qubits, max_bases, rng, (earlier or {}).get(_RANDOM_BASES))
            groups = {basis: [] for basis in drawn}
            return Design(groups, drawn, each, is_random=True, record={_RANDOM_BASES: drawn})
        groups = _every_basis(num_qubits)
    elif labels:
        groups = _assigned(labels, listed) if listed else cover(labels)
    else:
        assert plan is not None
        if plan.hyperplane.num_qubits != num_qubits:
            raise InputError(
                f"the plan is for {plan.hyperplane.num_qubits} qubits, but {num_qubits} are "
                "measured",
                Remedy("choose them with {}", qubits=YOURS),
            )
        groups = _assigned(plan.hyperplane.terms, listed or dict.fromkeys(plan.bases, 1))
    if max_bases is not None and len(groups) > max_bases:
        raise InputError(
            f"these Paulis need {len(groups)} bases, and max_bases is {max_bases}",
            Remedy("raise it to {}", max_bases=len(groups)),
        )
    # On many qubits, all the Paulis that the bases happen to measure are too many to analyse.
    is_wide = num_qubits > MAX_QUBITS or (plan is not None and num_qubits > _WIDEST_WHOLE_PLAN)
    record = {PAULIS: sorted(itertools.chain(*groups.values()))} if is_wide else {}
    record = {} if takes_all else record
    return Design(groups, list(groups), each, labels, record=record, takes_all=takes_all)


def schedule(
    design: Design, shots: int | Mapping[str, int], *, balanced: bool, calibrated: bool
) -> Schedule:
    """Return the circuits of a run that takes counts, with the calibration first.

    One calibration corrects every basis, so its noise does not average out over them. Each
    qubit is therefore read in each of 0 and 1 four times as often as the fullest basis is.
    """
    bases = (
        list(shots.items()) if isinstance(shots, Mapping) else [(x, shots) for x in design.order]
    )
    states = calibration_states(len(design.order[0])) if calibrated else []
    most = max(count for _, count in bases)
    if design.is_random or design.code:
        # Drawn bases are averaged, so the calibration's noise must be small beside them all.
        most *= max(1, len(design.order) // 32)
    calibration = [(state, most * 8 // len(states)) for state in states]
    return calibration + (halved(bases) if balanced else bases)


def halved(shots: Iterable[tuple[str, int]]) -> Schedule:
    """Split the shots of each basis between its plain and its inverted readout."""
    halves = []
    for setting, count in shots:
        if is_calibration(setting):
            halves.append((setting, count))
        else:
            halves += [(setting, -(-count // 2)), (setting.lower(), -(-count // 2))]
    return halves


def calibration_states(num_qubits: int) -> list[str]:
    """Return the bit strings to prepare for a readout calibration."""
    if num_qubits <= _ALL_CALIBRATION_STATES_UP_TO:
        return ["".join(bits) for bits in itertools.product("01", repeat=num_qubits)]
    return [(pattern * num_qubits)[:num_qubits] for pattern in ("00", "01", "10", "11")]


def _code(code: Any, plan: Any, num_qubits: int) -> StabilizerCode | None:
    planned = getattr(plan, "code", None)
    if code is None and planned is None:
        return None
    code = checked_code(planned if code is None else code, num_qubits)
    if planned is not None and planned.to_dict() != code.to_dict():
        raise InputError(
            "the plan was made for another code", Remedy("leave yours out, with {}", code=None)
        )
    return code


def _draws(
    code: StabilizerCode,
    named: list[str] | None,
    max_bases: int | None,
    rng: np.random.Generator,
    earlier: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """Return the record of a code's bases: for each logical Pauli L, pairs of gL and its basis."""
    k = code.num_logical_qubits
    if named is None and k > MAX_QUBITS - 2:
        raise LimitError(
            f"the code's {k} logical qubits have 4^{k} Paulis, each measured in bases of its own",
            _FEWER_PAULIS,
        )
    logicals = ["I" * k, *named] if named else list(pauli_labels(k))
    if earlier is not None:
        return _recorded_draws(earlier.get(CODE_DRAWS), code, logicals, max_bases)
    cap = max_bases or max(_USUAL_BASES, _USUAL_DRAWS * len(logicals))
    record: dict[str, Any] = {"code": code.to_dict(), "exhaustive": True}
    generators, fewest = len(code.stabilizers), _FEWEST_DRAWS * len(logicals)
    enough = fewest
    if len(logicals) * 2**generators <= _LARGEST_WHOLE_GROUP:
        every = (np.arange(2**generators)[:, None] >> np.arange(generators) & 1).astype(bool)
        products = _products(code, logicals, np.tile(every, (len(logicals), 1)))
        groups = cover(sorted(x[1:] for row in products.values() for x in row))
        if len(groups) <= cap:
            home = {label: basis for basis, group in groups.items() for label in group}
            draws = {name: [[x, home[x[1:]]] for x in row] for name, row in products.items()}
            return {**record, "draws": draws}
        enough = min(fewest, len(groups))
    if cap < fewest:
        raise InputError(
            f"max_bases is {cap}, too few for the acceptance and {len(logicals) - 1} "
            "logical Paulis",
            Remedy("raise it to {}", max_bases=enough),
            _FEWER_PAULIS,
        )
    shape = (cap - cap % len(logicals), generators)
    products = _products(code, logicals, rng.integers(2, size=shape).astype(bool))
    draws = {name: [[x, x[1:].replace("I", "Z")] for x in row] for name, row in products.items()}
    return {**record, "exhaustive": False, "draws": draws}


def _products(
    code: StabilizerCode, logicals: Sequence[str], choices: np.ndarray
) -> dict[str, list[str]]:
    """Return signed labels gL for each L, whose share of ``choices`` picks each g's generators."""
    frame, count = code.frame, len(choices) // len(logicals)
    products: dict[str, list[str]] = {label: [] for label in logicals}
    for index, chosen in enumerate(st.from_rows(choices)):
        label = logicals[index // count]
        product = st.product(frame.stabilizers, chosen, frame.image(st.from_label(label)))
        products[label].append("+-"[st.sign(product) < 0] + st.to_label(product, code.num_qubits))
    return products


def _recorded_draws(
    record: Any, code: StabilizerCode, logicals: list[str], max_bases: int | None
) -> dict[str, Any]:
    if not isinstance(record, dict) or record.get("code") != code.to_dict():
        raise InputError("cannot resume: the earlier run did not measure this code")
    try:
        bases = [basis for row in record["draws"].values() for _, basis in row]
        bases = [check_string(basis, "XYZ", "basis", code.num_qubits) for basis in bases]
        same = max_bases is None or (
            len(set(bases)) <= max_bases
            if record["exhaustive"]
            else len(bases) == max_bases - max_bases % len(logicals)
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError("cannot resume: the record of the drawn stabilizers is broken") from None
    if not same or sorted(record["draws"]) != sorted(logicals):
        raise InputError(
            "cannot resume: the earlier run drew its stabilizers for other Paulis or another "
            "number of bases. Pass the same",
            Remedy("raise {} for a narrower interval", shots=YOURS),
        )
    return record


def _from_draws(
    record: dict[str, Any], shots: Any, named: list[str] | None, code: StabilizerCode
) -> Design:
    # The logical Paulis take turns, so a drift or an early stop meets them all alike.
    rows = [row for _, row in sorted(record["draws"].items())]
    pairs = [pair for turn in zip(*rows, strict=False) for pair in turn]
    groups: dict[str, list[str]] = {}
    for product, basis in pairs:
        if product[1:].strip("I"):
            groups.setdefault(basis, []).append(product[1:])
    whole = record["exhaustive"]
    order = sorted(groups) if whole else [basis for _, basis in pairs]
    return Design(groups, order, shots, named, code, not whole, {CODE_DRAWS: record})


def _random_bases(
    num_qubits: int, count: int, rng: np.random.Generator, earlier: Sequence[str] | None
) -> list[str]:
    """Return distinct bases with a random axis for each qubit: the earlier ones, and then new."""
    bases = dict.fromkeys(check_string(x, "XYZ", "basis", num_qubits) for x in earlier or ())
    if len(bases) > count:
        raise InputError(
            f"cannot resume with {count} bases: the run has {len(bases)}",
            Remedy("give {}", max_bases=len(bases)),
        )
    while len(bases) < count:
        bases["".join(rng.choice(list("XYZ"), num_qubits))] = None
    return list(bases)


def _every_basis(num_qubits: int) -> dict[str, list[str]]:
    if num_qubits > MAX_QUBITS:
        raise LimitError(
            f"{num_qubits} qubits have 3^{num_qubits} bases, and for all bases the limit is "
            f"{MAX_QUBITS} qubits",
            Remedy("choose some with {}", qubits=YOURS),
            *(Remedy("pass {}", **{name: YOURS}) for name in ("paulis", "plan", "code")),
        )
    groups: dict[str, list[str]] = {}
    for label in pauli_labels(num_qubits)[1:]:
        groups.setdefault(label.replace("I", "Z"), []).append(label)
    return dict(sorted(groups.items()))


def cover(labels: list[str]) -> dict[str, list[str]]:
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


def _every_pauli(weights: Mapping[str, float]) -> dict[str, list[str]]:
    """Give each Pauli that some bases measure to the heaviest of them. Wide ones have too many."""
    groups: dict[str, list[str]] = {basis: [] for basis in weights}
    taken = {"I" * len(next(iter(weights)))}
    for basis in sorted(weights, key=lambda basis: -weights[basis]):
        if len(basis) <= MAX_QUBITS:
            labels = set(map("".join, itertools.product(*(("I", axis) for axis in basis))))
            groups[basis] = sorted(labels - taken)
            taken |= labels
    return groups


def _assigned(labels: Iterable[str], weights: Mapping[str, float]) -> dict[str, list[str]]:
    """Give each of some Paulis to the heaviest basis that measures it."""
    groups: dict[str, list[str]] = {basis: [] for basis in weights}
    heaviest_first = sorted(weights, key=lambda basis: -weights[basis])
    for label in labels:
        for basis in heaviest_first:
            if all(letter in ("I", axis) for letter, axis in zip(label, basis, strict=True)):
                groups[basis].append(label)
                break
        else:
            raise InputError(f"no basis of the plan, or of the shots, measures {shown(label)}")
    return groups
