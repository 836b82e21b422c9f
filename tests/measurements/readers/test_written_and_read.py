"""What is read must be what was written, in every form. The writers here share no code with it."""

import io
import itertools
import json
import random
import warnings

import numpy as np
import pytest
from scipy.io import savemat

from qiskit_magic import InputError, MagicWarning
from tests.measurements.readers.reading import read

SEEDS = range(16)
PHOTONS = {"Z0": "H", "Z1": "V", "X0": "D", "X1": "A", "Y0": "R", "Y1": "L"}


def draw_counts(rng):
    """Return counts of every outcome of some bases. Many are 0, in some draws nearly all."""
    width, fill = rng.randint(1, 3), rng.choice([0.3, 1])
    bases = ["".join(letters) for letters in itertools.product("XYZ", repeat=width)]
    counts = {}
    for basis in rng.sample(bases, rng.randint(1, min(4, len(bases)))):
        row = [rng.randint(1, 12) * (rng.random() < fill) for _ in range(2**width)]
        row[rng.randrange(2**width)] += 2
        counts[basis] = {f"{value:0{width}b}": count for value, count in enumerate(row)}
    return counts


def flat(counts, zeros=False):
    return [(b, o, c) for b, row in counts.items() for o, c in row.items() if c or zeros]


def shots(counts):
    return [(basis, outcome) for basis, outcome, count in flat(counts) for _ in range(count)]


def sheet(rng, header, rows):
    """Write a table with any separator, order of columns and rows, quotes and encoding."""
    mark, end = rng.choice(",;\t"), rng.choice(["\n", "\r\n"])
    order = rng.sample(range(len(header)), len(header))
    quote = '"{}"' if rng.random() < 0.3 or any("," in str(x) for x in rows[0]) else "{}"
    lines = [header, *rng.sample(rows, len(rows))]
    text = end.join(mark.join(quote.format(line[at]) for at in order) for line in lines)
    title = rng.choice(["", "# run 7" + end, "Run 7" + end * 2])
    return (title + text + end).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def long(outcome):
    header = ["basis", "outcome", "count"]
    return lambda rng, counts: sheet(rng, header, [(b, outcome(o), c) for b, o, c in flat(counts)])


def signs(outcome, between=" ", plus="1"):
    return between.join("-1" if bit == "1" else plus for bit in outcome)


def photons(basis, outcome):
    return "".join(PHOTONS[axis + bit] for axis, bit in zip(basis, outcome, strict=True))


def arrays(counts):
    """Return PennyLane's bits and recipes, whose column q is qubit q."""
    bits = [[int(bit) for bit in outcome[::-1]] for _, outcome in shots(counts)]
    return bits, [["XYZ".index(axis) for axis in basis[::-1]] for basis, _ in shots(counts)]


def saved(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def shadow_text(rng, counts):
    lines = [
        " ".join(f"{axis} {signs(bit)}" for axis, bit in zip(b[::-1], o[::-1], strict=True))
        for b, o in shots(counts)
    ]
    return "\n".join([str(len(next(iter(counts)))), *lines]) + rng.choice(["", " \n", "\n\n# end"])


def kwiat(rng, counts):
    data = [
        {"basis": [*photons(b, o)[::-1]], "counts": [999] * (2 ** len(b) - 2) + [c]}
        for b, o, c in flat(counts, zeros=True)
    ]
    return json.dumps({"n_qubits": len(data[0]["basis"]), "data": rng.sample(data, len(data))})


def backend_result(rng, counts):
    results = [
        {
            "data": {"counts": {hex(int(o, 2)): c for o, c in row.items() if c}},
            "header": {"memory_slots": len(basis), "metadata": {"basis": basis}},
        }
        for basis, row in counts.items()
    ]
    return json.dumps({"success": True, "results": results})


WRITERS = {
    "bits": long(str),
    "spaced bits": long(" ".join),
    "hexadecimal": long(lambda o: hex(int(o, 2))),
    "signs": long(lambda o: o.replace("0", "+").replace("1", "-")),
    "+1 and -1": long(lambda o: signs(o, plus="+1")),
    "tuples of +1 and -1": long(lambda o: f"({signs(o, ', ', '+1')})"),
    "a row for each shot": lambda rng, counts: sheet(rng, ["basis", "outcome"], shots(counts)),
    "a row for each basis": lambda rng, counts: sheet(
        rng, ["basis", *next(iter(counts.values()))], [[b, *counts[b].values()] for b in counts]
    ),
    "counts in cells": lambda rng, counts: sheet(rng, ["basis", "counts"], [*counts.items()]),
    "JSON": lambda rng, counts: json.dumps(counts),
    "wrapper": lambda rng, counts: json.dumps({"name": "a", "run": {"data": counts, "T": 4}}),
    "metadata among bases": lambda rng, counts: json.dumps({"date": "today", **counts}),
    "photons": lambda rng, counts: sheet(
        rng,
        ["projector", "counts", "time (s)"],
        [(photons(b, o), c, "XYZ".index(b[0]) + 1) for b, o, c in flat(counts, zeros=True)],
    ),
    "photons in JSON": lambda rng, counts: json.dumps(
        {photons(b, o): c for b, o, c in flat(counts, zeros=True)}
    ),
    "Quantum-Tomography": kwiat,
    "shadow text": shadow_text,
    "shadow .npz": lambda rng, counts: saved(
        np.savez_compressed, **dict(zip(["bits", "recipes"], arrays(counts), strict=True))
    ),
    "shadow JSON": lambda rng, counts: json.dumps(
        dict(zip(["bits", "recipes"], arrays(counts), strict=True))
    ),
    "backend's result": backend_result,
}
# These lose something, so that some data cannot be told from others. Those must be refused.
LOSSY = {
    "zeros dropped": long(lambda o: int(o)),
    "decimal": long(lambda o: int(o, 2)),
    "scientific": long(lambda o: f"{int(o):.2E}"),
    "scientific, rounded": long(lambda o: f"{int(o):.1E}"),
    "1 and -1": long(signs),
    "shadow .npy": lambda rng, counts: saved(np.save, np.array(arrays(counts), dtype=np.int8)),
    "lists of counts": lambda rng, counts: json.dumps({b: [*counts[b].values()] for b in counts}),
}


def quietly(content, kind="measurements", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MagicWarning)
        return read(content, kind, **options)


def seen(counts):
    return {basis: {o: c for o, c in row.items() if c} for basis, row in counts.items()}


@pytest.mark.parametrize("form", WRITERS)
def test_counts(form):
    for rng in map(random.Random, SEEDS):
        counts = draw_counts(rng)
        assert quietly(WRITERS[form](rng, counts)).counts == seen(counts)


@pytest.mark.parametrize("form", LOSSY)
def test_counts_that_may_be_ambiguous_are_right_or_refused(form):
    right = 0
    for rng in map(random.Random, SEEDS):
        counts = draw_counts(rng)
        if form == "1 and -1" and not any("1" in outcome for _, outcome, _ in flat(counts)):
            continue  # Eigenvalues that are all 1 are also bits.
        try:
            found = quietly(LOSSY[form](rng, counts))
        except InputError:
            continue
        assert found.counts == seen(counts)
        right += 1
    assert right == 0 if form == "lists of counts" else right >= 0.4 * len(SEEDS)


@pytest.mark.parametrize("as_columns", [False, True])
def test_other_registers_and_bit_orders(as_columns):
    for rng in map(random.Random, SEEDS):
        by_flag = {flag: draw_counts(random.Random(rng.random())) for flag in ("00", "01", "11")}
        width = len(next(iter(by_flag["00"])))
        by_flag = {flag: x for flag, x in by_flag.items() if len(next(iter(x))) == width}
        order, labels, bits = rng.choice(
            [("qiskit", 1, 1), ("left-to-right", -1, -1), ("reversed-outcomes", 1, -1)]
        )
        rows = [(b[::labels], o[::bits], f, c) for f in by_flag for b, o, c in flat(by_flag[f])]
        if as_columns:
            content, names = sheet(rng, ["basis", "outcome", "flag", "count"], rows), None
        else:
            keyed = [(b, f"{flag} {o}", c) for b, o, flag, c in rows]
            content, names = sheet(rng, ["basis", "outcome", "count"], keyed), ["flag", "outcome"]
        data = quietly(content, bit_order=order, registers=names)
        for flag, counts in by_flag.items():
            assert data.select({"flag": flag}).counts == seen(counts)


@pytest.mark.parametrize("notation", ["plain", "Stim", "X0Z1", "PennyLane", "X_0 Z_1"])
def test_values_and_their_covariance(notation, tmp_path):
    def spell(label):
        factors = [(axis, qubit) for qubit, axis in enumerate(label[::-1]) if axis != "I"]
        return {
            "plain": label,
            "Stim": "+" + label.replace("I", "_"),
            "X0Z1": "".join(f"{axis}{qubit}" for axis, qubit in factors),
            "PennyLane": " @ ".join(f"{axis}({qubit})" for axis, qubit in factors),
            "X_0 Z_1": " ".join(f"{axis}_{qubit}" for axis, qubit in reversed(factors)),
        }[notation]

    for seed in SEEDS:
        rng, normal = random.Random(seed), np.random.default_rng(seed).normal
        width = rng.choice([1, 2, 3, 40])
        drawn = ("".join(rng.choices("IXYZ", k=width)) for _ in range(4))
        labels = [*dict.fromkeys(["Z" * width, *(label for label in drawn if label.strip("I"))])]
        root = normal(0, 0.01, (len(labels), 9))
        matrix, values = root @ root.T, {label: rng.uniform(-1, 1) for label in labels}
        errors = dict(zip(labels, np.sqrt(matrix.diagonal()).tolist(), strict=True))
        rows = [(spell(label), values[label], errors[label]) for label in labels]
        table = sheet(rng, ["pauli", "value", "std_error"], rows)
        assert quietly(table).tables[0].values == {x: (values[x], errors[x]) for x in labels}

        names = [*map(spell, labels)]
        lines = [["", *names], *([x, *row] for x, row in zip(names, matrix.tolist(), strict=True))]
        (tmp_path / "beside").write_text("\n".join(";".join(map(str, line)) for line in lines))
        document = {"paulis": names, "values": [*values.values()], "covariance": matrix.tolist()}
        order = np.argsort(labels)
        for found in quietly(table, covariance=tmp_path / "beside"), quietly(json.dumps(document)):
            assert {x: pair[0] for x, pair in found.tables[0].values.items()} == values
            assert np.allclose(found.tables[0].covariance, matrix[np.ix_(order, order)], atol=0)


def matlab(state):
    rows = state.reshape(len(state), -1)
    lines = (f"{x.real:.9f} {'+-'[int(x.imag < 0)]} {abs(x.imag):.9f}i" for x in rows.flat)
    return "\n".join("   ".join(itertools.islice(lines, rows.shape[1])) for _ in rows)


STATE_WRITERS = {
    ".npy": lambda state: saved(np.save, state),
    ".npz": lambda state: saved(np.savez, state, note="run 7", pickled={}),
    ".npz of parts": lambda state: saved(np.savez, rho_re=state.real, rho_im=state.imag),
    ".mat": lambda state: saved(savemat, {"rho": state, "note": "run 7"}),
    "savetxt": lambda state: saved(np.savetxt, state),
    "commas": lambda state: saved(np.savetxt, state, delimiter=",", header="a state"),
    "parts side by side": lambda state: saved(
        np.savetxt, state.view(float).reshape(len(state), -1)
    ),
    "printed array": str,
    "printed list": lambda state: str(state.tolist()),
    "MATLAB's display": matlab,
    "decimal commas": lambda state: saved(np.savetxt, state, delimiter=";").replace(b".", b","),
}


@pytest.mark.parametrize("form", STATE_WRITERS)
def test_states(form):
    for seed, size, rank in itertools.product(range(2), (2, 4, 8), (1, 3)):
        root = np.random.default_rng(seed).normal(size=(size, 2 * rank)).view(complex)
        root /= np.linalg.norm(root)
        state = root[:, 0].copy() if rank == 1 else root @ root.conj().T
        (found,) = quietly(STATE_WRITERS[form](state), "state").values()
        assert found.shape == state.shape
        assert np.allclose(found, state, atol=1e-7)
