"""Small files as other tools write them, each with its right result or its right advice."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from qiskit_magic import (
    InputError,
    MagicWarning,
    analyze_measurements,
    as_measurements,
    load_circuit,
    load_measurements,
    load_state,
    magic_monotone,
)

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")

FILES = Path(__file__).with_name("files")
T = np.array([1, 1j**0.5]) / np.sqrt(2)
RHO = np.outer(T, T.conj())


def density(state):
    return state if state.ndim == 2 else np.outer(state, state.conj())


@pytest.mark.parametrize(
    "name",
    [
        *("pandas.csv", "pandas_no_index.csv", "real_imag.json", "row_col.csv", "julia.txt"),
        *("qiskit_ket.txt", "qiskit_matrix.txt", "mathematica.txt"),
    ],
)
def test_the_t_state(name):
    assert np.allclose(density(load_state(FILES / name)), RHO)


@pytest.mark.parametrize("name", ["flat_matrix.csv", "flat_re_im.txt"])
def test_a_flattened_matrix_is_also_a_ket(name):
    with pytest.raises(InputError, match="also a flattened density matrix") as caught:
        load_state(FILES / name)
    ket, matrix = (load_state(FILES / name, **x.options) for x in caught.value.remedies)
    assert np.allclose(ket, RHO.ravel())
    assert np.allclose(matrix, RHO)


def test_real_and_imaginary_parts_along_the_last_axis():
    state = load_state(FILES / "re_im_last_axis.npy")
    assert magic_monotone(state).value == pytest.approx(1.828427, abs=1e-6)


def test_grids():
    for at in np.ndindex(2, 3):
        assert np.allclose(load_state(FILES / "grid.npy", at), RHO)
        assert np.allclose(load_state(FILES / "grid_and_projectors.mat", ("states", *at)), RHO)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((x, np.sqrt(2)) for x in ("cirq_sxdg", "cirq_control", "tket_register_s")),
        *((x, np.sqrt(2)) for x in ("const", "def", "ryy")),
        ("stim_export", 1),
    ],
)
def test_circuits(name, value):
    circuit = load_circuit(FILES / f"{name}.qasm")
    assert magic_monotone(circuit, qubits=[0]).value == pytest.approx(value)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "R 0\nH 0\nT 0\nDEPOLARIZE1(0.01) 0\nTICK"),
        ("b.stim", "h 0\nt 0#\ndepolarize1(.01) 0"),
    ],
)
def test_stim_is_known_by_its_lines_or_its_suffix(name, text, tmp_path):
    pytest.importorskip("stim")
    (tmp_path / name).write_text(text)
    assert magic_monotone(load_circuit(tmp_path / name)).value == pytest.approx(1.395357, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("numpy_scalars.txt", "qiskit"),
        ("lines.jsonl", "qiskit"),
        ("tuple_bases.json", "qiskit"),
        ("list_keys.json", "left-to-right"),
        ("tuple_keys.txt", "left-to-right"),
    ],
)
def test_counts(name, order):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = load_measurements(FILES / name)
    assert found.counts == load_measurements(FILES / "reference.json", bit_order=order).counts
    assert name.startswith(("tuple", "list")) == any("bit_order" in str(x.message) for x in caught)


@pytest.mark.parametrize(("name", "label"), [("complex_values.csv", "XY"), ("pyquil.csv", "YX")])
def test_values(name, label):
    (table,) = load_measurements(FILES / name).tables
    assert table.values == {"XX": (0.7, 0.0226), label: (0.7, 0.0225)}


def test_the_deviation_of_one_shot_is_no_standard_error():
    with pytest.warns(MagicWarning, match="single shots"):
        data = load_measurements(FILES / "std_and_shots.csv")
    assert data.tables[0].values["X"] == pytest.approx((0.7, 0.714 / np.sqrt(4000)))
    assert analyze_measurements(data).is_magic


def test_a_second_column_of_values_is_named():
    with pytest.warns(MagicWarning, match="'expectation' was read, and not 'measured'") as caught:
        load_measurements(FILES / "two_value_columns.csv")
    (remedy,) = caught[0].message.remedies
    assert "columns={'value': 'measured'}" in str(remedy)
    data = load_measurements(FILES / "two_value_columns.csv", columns={"value": "measured"})
    assert data.tables[0].values["X"] == (0.45, 0.02)


@pytest.mark.parametrize(
    ("load", "name", "advice"),
    [
        (load_state, "counts_array.npy", r"basis,0,1.*\(bases, array\)"),
        (load_measurements, "counts_array.npy", r"basis,0,1.*\(bases, array\)"),
        (load_measurements, "mitigated.json", "the raw counts"),
        (load_state, "imaginary_part.txt", "if it is an imaginary part"),
    ],
)
def test_advice(load, name, advice):
    with pytest.raises(InputError, match=advice) as caught:
        load(FILES / name)
    assert "divide" not in str(caught.value)
    assert "shots=" not in str(caught.value)


def test_an_array_of_counts_with_its_bases():
    for array in FILES / "counts_array.npy", np.load(FILES / "counts_array.npy"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Two of its rows are equal.
            counts = as_measurements((["X", "Y", "Z"], array)).counts
        assert (counts["Y"], counts["Z"]) == ({"0": 850, "1": 150}, {"0": 500, "1": 500})
