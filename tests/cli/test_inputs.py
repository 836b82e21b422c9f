"""Files as users bring them, from the command line to the number."""

from pathlib import Path

import numpy as np
import pytest

from qiskit_magic import Measurements, analyze_measurements

FILES = Path(__file__).parent / "files"
REFERENCE = {"X": {"0": 1690, "1": 310}, "Y": {"0": 1660, "1": 340}, "Z": {"0": 1020, "1": 980}}


@pytest.fixture
def results(run):
    def results(name):
        done = run("--json", FILES / name)
        assert done.status == 0
        return done.records

    return results


@pytest.fixture(scope="module")
def reference():
    return analyze_measurements(Measurements(REFERENCE)).to_dict()["monotone"]


@pytest.mark.parametrize(
    "name",
    [
        "wrapper_data.json",
        "dict_in_cell.csv",
        "plus_minus_one.csv",
        "exponent_outcomes.csv",
        "polarization.csv",
        "polarization.json",
    ],
)
def test_the_same_counts_give_the_same_result(results, reference, name):
    (found,) = results(name)
    assert (found["monotone"], found["warnings"]) == (reference, [])


@pytest.mark.parametrize(
    ("name", "values", "within", "warning"),
    [
        ("qiskit_result.json", [1.41], 0.05, None),
        ("runtime_result.json", [1.41], 0.1, None),
        ("sparse_labels.csv", [1.70], 0.05, None),
        ("truncated_error.csv", [1.37], 0.03, "line 4: the std_error of 'Z' is 0"),
        ("rho_complex.txt", [1.37], 1e-6, None),
        ("rho_one_array.npz", [1.37], 1e-6, None),
        ("rho.mat", [1.37], 1e-6, None),
        ("rho_stack.npy", [1.37] * 3, 1e-6, None),
        ("ket_re_im.txt", [np.sqrt(2)], 1e-6, None),
        ("ket_4_decimals.npy", [np.sqrt(2)], 1e-4, "normalised"),
        ("rho_4_decimals.npy", [1.756], 1e-3, "negative eigenvalue"),
        ("hqslib.qasm", [np.sqrt(2)], 1e-6, None),
        ("no_version_line.qasm", [np.sqrt(2)], 1e-6, None),
        ("bit_equals_1.qasm", [np.sqrt(2)], 1e-6, None),
        ("braket.qasm", [2 * np.sqrt(2) - 1], 1e-6, None),
    ],
)
def test_ordinary_files(results, name, values, within, warning):
    found = results(name)
    assert [each["monotone"]["value"] for each in found] == pytest.approx(values, abs=within)
    assert [warning in said for said in found[0]["warnings"] if warning] == [True] * bool(warning)


def test_an_underscore_is_a_qubit(results):
    (found,) = results("underscores.csv")
    assert (found["num_qubits"], found["is_magic"]) == (3, False)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("count_pairs.json", "ambiguous"),
        ("register_expression.qasm", "line 3: the registers hold more than 100,000 bits"),
        ("nested_loops.qasm", "line 5: the program stands for more than 2,000,000 operations"),
        ("nested_gates.qasm", "more than 2,000,000 operations"),
        ("rho.h5", "HDF5 file"),
        ("truncated.qpy", "damaged or cut short"),
    ],
)
def test_refusals_name_the_cause(refusal, name, cause):
    line = refusal(f"'{FILES / name}'")
    assert cause in line
    assert line.isascii()
    assert "\\x1b" not in line
