import io
import re
import time
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import random_density_matrix, random_statevector

from qiskit_magic import LimitError, load_state, magic_monotone
from qiskit_magic.measurements.readers import arrays
from qiskit_magic.parallel.control import Control
from qiskit_magic.quantifiers import batch
from tests.oracles import pauli_values, whole_robustness, whole_scale, whole_witness

T = np.array([1, np.exp(0.25j * np.pi)]) / np.sqrt(2)
RHO = random_density_matrix(4, seed=1).data


def npy(array, version=None):
    np.lib.format.write_array(buffer := io.BytesIO(), np.asanyarray(array), version)
    return buffer.getvalue()


def wrap_solver(monkeypatch, change):
    """Let `change(name, options)` see each solve's options, and give others in their place."""
    original = batch.run

    def solve(problem, options, control, *rest):
        changed = change(problem.name, options)
        return original(problem, changed, Control(changed.time_limit), *rest)

    monkeypatch.setattr(batch, "run", solve)


def test_a_density_matrix_agrees_with_the_whole_program(record):
    np.save("rho.npy", RHO)
    found, values = record("rho.npy --also robustness"), pauli_values(RHO)
    assert found["monotone"] == magic_monotone(RHO).to_dict()
    oracles = {"monotone": whole_scale, "witness": whole_witness, "robustness": whole_robustness}
    for name, oracle in oracles.items():
        assert found[name]["value"] == pytest.approx(oracle(values), abs=2e-6)


def test_every_quantifier_of_the_t_state_is_on_its_own_row(run, record):
    np.save("t.npy", T)
    root = np.sqrt(2)
    found, text = record("t.npy --also all"), run("t.npy --also all").out
    for key, label, value in (
        ("monotone", "M", root),
        ("witness", "W", root - 1),
        ("robustness", "robustness", root),
        ("y1", "Y (1-norm)", (root - 1) / 2),
        ("y2", "Y (2-norm)", (root - 1) / root),
        ("stabilizer_norm", "stabilizer norm", (1 + root) / 2),
        ("stabilizer_renyi_entropy", "Renyi entropy", np.log2(4 / 3)),
        ("stabilizer_fidelity", "fidelity", np.cos(np.pi / 8) ** 2),
    ):
        number = found[key]["value"] if isinstance(found[key], dict) else found[key]
        assert number == pytest.approx(value, abs=1e-6)
        printed = re.search(rf"^  {re.escape(label)} +([0-9.]+)", text, re.MULTILINE)
        assert float(printed[1]) == pytest.approx(value, abs=1.5e-6)
    assert re.search(r"verdict +magic\n", text)
    assert re.search(r"noise threshold +29\.2", text)
    assert "X + Y" in text


def test_the_verdict_alone(run):
    np.save("t.npy", T)
    np.save("zero.npy", [1, 0])
    assert run("t.npy zero.npy --verdict-only").out == "t.npy: magic\nzero.npy: no magic\n"


@pytest.mark.parametrize(
    "content",
    [
        npy(np.asfortranarray(RHO)),
        npy(RHO.astype(">c16")),
        npy(RHO, (2, 0)),
        npy(RHO, (3, 0)),
    ],
    ids=["column order", "big-endian", "version 2", "version 3"],
)
@pytest.mark.parametrize("mapped", [False, True])
def test_a_matrix_is_the_same_however_saved(content, mapped, monkeypatch):
    if mapped:
        monkeypatch.setattr(arrays, "MAX_BYTES", 100)
    Path("rho").write_bytes(content)
    assert np.array_equal(load_state("rho"), RHO)


def test_kets_as_columns_and_with_qubit_0_on_the_left(record):
    np.save("ket.npy", np.kron(T, [1, 0])[:, None].astype(np.complex64))
    for options, magic in (("1", True), ("0", False), ("0 --bit-order left-to-right", True)):
        assert record(f"ket.npy --qubits {options}")["is_magic"] is magic
    operator = record("ket.npy --bit-order left-to-right")["monotone"]["hyperplane"]["operator"]
    assert {"IX", "IY", "ZX", "ZY"} <= operator.keys()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (npy(np.array([{}, {}])), "pickled objects, which are never loaded"),
        (npy(["1", "0"]), "must be numbers"),
        (npy([1, 0, 0]), "shape (3,)"),
        (npy(RHO * np.nan), "NaN"),
        (npy(2 * RHO), "trace 2"),
        (npy([[0.5, 0.5], [0, 0.5]]), "not Hermitian"),
        (npy([1, 1]), "norm 1.414"),
        (npy(RHO)[:-1], "cut short"),
        (npy(T) * 2, "more than one array"),
        (npy(T).replace(b"(2,), }" + b" " * 12, b"(1099511627776,), }"), "cut short"),
        (npy(T)[:20], "header of the .npy file is damaged"),
        (npy(random_statevector(2**7, seed=1).data), "--time-limit"),
        (npy(random_statevector(2**9, seed=1).data), "choose fewer with --qubits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_state_is_refused_by_its_cause(refusal, content, cause):
    Path("bad.npy").write_bytes(content)
    line = refusal("bad.npy")
    assert "bad.npy: " in line
    assert cause in line


def test_a_time_limit_leaves_true_bounds_and_no_value_to_misquote(run, record):
    np.save("four.npy", random_density_matrix(16, seed=1).data)
    found = record("four.npy --time-limit 1e-9")
    for name, value in (("monotone", 1.488751), ("witness", 2.735888)):
        assert not found[name]["converged"]
        assert found[name]["lower"] <= value <= found[name]["upper"]
    text = run("four.npy --time-limit 1e-9").out
    assert re.search(r"\n  M +bounds \[.*not converged", text)


def test_the_solves_share_one_time_limit(run, monkeypatch):
    clock, limits = [0.0], []

    def spend(name, options):
        limits.append(options.time_limit)
        clock[0] += 2 if len(limits) == 1 else options.time_limit
        return options

    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    wrap_solver(monkeypatch, spend)
    np.save("t.npy", T)
    assert run("t.npy --time-limit 12 --also robustness").status == 0
    assert limits == [4, 5, 5]


def test_a_later_solve_can_give_the_verdict(record, monkeypatch):
    np.save("rho.npy", RHO)
    wrap_solver(monkeypatch, lambda name, x: x.replace(time_limit=0) if name == "M" else x)
    found = record("rho.npy")
    assert (found["monotone"]["is_magic"], found["is_magic"]) == (None, True)


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (LimitError("wide"), 0)])
def test_what_stops_a_later_quantifier_does_not_lose_m(run, monkeypatch, error, status):
    def fail(name, options):
        if name == "W":
            raise error
        return options

    wrap_solver(monkeypatch, fail)
    np.save("t.npy", T)
    done = run("t.npy t.npy --json")
    assert (done.status, len(done.records)) == (status, 1 if status else 2)
    assert done.records[0]["monotone"]["value"] == pytest.approx(np.sqrt(2))
    assert done.records[0]["witness"] is None
    assert ("Ctrl-C" if status else "W was not computed: wide") in done.err
