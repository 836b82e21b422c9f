import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import HGate, TGate
from qiskit.quantum_info import (
    Operator,
    Pauli,
    SparsePauliOp,
    pauli_basis,
    random_clifford,
)

from qiskit_magic.errors import InputError, LimitError, MagicWarning
from qiskit_magic.geometry import Hyperplane, orbit
from qiskit_magic.geometry.hyperplane import proven_hyperplane
from tests.oracles import stabilizer_matrix

FIG_1B = {"XX": 1, "YY": -1, "ZZ": -1, "XY": 1, "YX": 1, "ZI": 1, "IZ": 1}
OCTAHEDRON = {"X": 1, "Y": 1, "Z": 1}


def widened(terms, width, seed):
    padded = {label.rjust(width, "I"): value for label, value in terms.items()}
    return Hyperplane(padded).evolve(random_clifford(width, seed=seed))


@pytest.mark.parametrize("first", [1, -1])
@pytest.mark.parametrize("second", [1, -1])
def test_figure_1b_has_bounds_minus_3_and_1_and_33_states(first, second):
    plane = Hyperplane(FIG_1B | {"XY": first, "YX": first, "ZI": second, "IZ": second})
    assert (plane.lower_bound, plane.bound, plane.is_facet) == (-3, 1, True)
    values = [state.expectation_value(plane.operator) for state in plane.touching_states()]
    assert values == [1] * 33


@given(st.integers(1, 3), st.integers(0, 10**6), st.booleans())
def test_bounds_and_is_facet_agree_with_the_plain_enumeration(n, seed, whole):
    rng = np.random.default_rng(seed)
    a = rng.integers(-1, 2, 4**n) if whole else rng.normal(size=4**n)
    values = stabilizer_matrix(n) @ a
    plane = Hyperplane(SparsePauliOp(pauli_basis(n), a))
    assert plane.bound == pytest.approx(values.max())
    assert plane.lower_bound == pytest.approx(values.min())
    rank = np.linalg.matrix_rank(stabilizer_matrix(n)[values > values.max() - 1e-9])
    assert plane.is_facet == (rank == 4**n - 1)
    assert np.array_equal(plane.coefficients, a)


@pytest.mark.parametrize("n", [3, 4])
def test_is_facet_when_too_many_states_touch_to_list(n):
    # 1 - X - Y - Z times the projector on |0...0> is a facet. 1 - X - Y times it is not.
    for core, expected in [(OCTAHEDRON, True), ({"X": 1, "Y": 1}, False)]:
        slack = SparsePauliOp(["I", *core], [1, *[-1] * len(core)])
        for _ in range(n - 1):
            slack = slack.tensor(SparsePauliOp(["I", "Z"]))
        plane = Hyperplane(-slack).evolve(random_clifford(n, seed=n))
        touching = stabilizer_matrix(n)[stabilizer_matrix(n) @ plane.coefficients == 0]
        assert plane.bound == 0
        assert len(touching) > 2 * 4**n
        gram = touching.T.astype(float) @ touching
        assert (np.linalg.matrix_rank(gram) == 4**n - 1) == expected
        assert plane.is_facet == Hyperplane(-0.37 * slack).is_facet == expected


def test_integers_beyond_floats_stay_exact():
    big = 10**30
    plane = Hyperplane({"X": big + 1, "Y": big, "Z": -big - 2})
    assert (plane.bound, plane.lower_bound, plane.is_facet) == (big + 2, -big - 2, False)
    assert len(list(plane.touching_states())) == 1
    assert json.loads(json.dumps(plane.to_dict()))["operator"]["X"] == big + 1
    assert "31 digits" in str(plane)
    with pytest.warns(MagicWarning, match="floats round them"):
        assert plane.operator.coeffs[0] == -1e30
    huge = Hyperplane({"X": 10**400, "Y": 5 * 10**399})
    assert huge.normalized().terms == {"X": 1, "Y": 0.5}
    with pytest.raises(LimitError, match="normalized"):
        _ = huge.operator


def test_identity_repeats_and_phases():
    plane = Hyperplane(
        SparsePauliOp(["I", "X", "-Y", "X", "iZ", "Z"], [2, 1 + 1j, 1, 1 - 1j, 1j, 1])
    )
    assert plane.terms == {"I": 2, "X": 2, "Y": -1}
    assert (plane.lower_bound, plane.bound) == (0, 4)
    unit = plane.normalized()
    assert (unit.terms, unit.bound, unit.lower_bound) == ({"X": 1, "Y": -0.5}, 1, -1)
    assert Hyperplane(Pauli("-XZ")).terms == {"XZ": -1}
    zero = Hyperplane.from_coefficients(np.zeros(16))
    assert (zero.bound, zero.is_facet, zero.operator.num_qubits) == (0, False, 2)
    assert len(list(zero.touching_states())) == 60
    with pytest.raises(InputError, match="identity"):
        zero.normalized()


@pytest.mark.parametrize(
    ("operator", "cause"),
    [
        (SparsePauliOp("X", 1j), "not Hermitian"),
        (SparsePauliOp("X", np.nan), "not a finite number"),
        (SparsePauliOp("X", np.array([Parameter("t")])), r"unbound parameters \(t\)"),
        ({"X": 1, "XX": 1}, "one width"),
        ({"XQX": 1}, "not a Pauli label"),
        ({"X": "1"}, "not a finite number"),
        ({}, "at least one term"),
        (np.eye(2), "SparsePauliOp"),
    ],
)
def test_bad_operators_are_refused(operator, cause):
    with pytest.raises(InputError, match=cause):
        Hyperplane(operator)


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_a_wide_operator_has_the_bounds_of_its_narrow_form(seed, count):
    rng = np.random.default_rng(seed)
    a = np.zeros(64)
    a[rng.choice(64, count)] = rng.normal(size=count)
    wide = widened(Hyperplane.from_coefficients(a).terms, 12, seed)
    values = stabilizer_matrix(3) @ a
    assert (wide.lower_bound, wide.bound) == pytest.approx((values.min(), values.max()))


def test_wide_operators():
    chain = SparsePauliOp.from_sparse_list([(p, [q], 1) for q in range(100) for p in "XY"], 127)
    plane = Hyperplane(chain)
    assert (plane.bound, plane.is_facet) == (100, False)
    with pytest.raises(LimitError, match="terms"):
        _ = plane.coefficients
    with pytest.raises(LimitError, match="up to 5"):
        plane.touching_states()
    with pytest.raises(LimitError, match="up to 6"):
        _ = Hyperplane("Z" * 7).is_facet

    def star(n):
        return SparsePauliOp.from_sparse_list([("ZZ", [0, q], 1) for q in range(1, n + 1)], 20)

    with pytest.raises(LimitError, match="allow_long"):
        _ = Hyperplane(star(7)).bound
    with pytest.raises(LimitError, match="8 qubits"):
        _ = Hyperplane(star(9), allow_long=True).bound
    assert str(Hyperplane(star(9))).endswith("(1 more)> <= bound")


def test_it_is_an_immutable_value():
    plane = Hyperplane(FIG_1B)
    plane.terms.clear()
    plane.operator.coeffs[:] = 0
    assert pickle.loads(pickle.dumps(plane)) == plane == Hyperplane(plane.operator)
    assert len({plane, Hyperplane(dict(reversed(FIG_1B.items()))), plane.transpose()}) == 2
    with pytest.raises(AttributeError):
        plane.bound = 2
    assert str(Hyperplane({"Z": -0.5, "X": 1})) == "<X - 0.5 Z> <= 1"


@given(st.integers(0, 10**6))
def test_evolve_and_transpose_act_as_on_matrices_and_keep_the_bounds(seed):
    plane = Hyperplane.from_coefficients(np.random.default_rng(seed).normal(size=64))
    clifford, matrix = random_clifford(3, seed=seed), plane.operator.to_matrix()
    unitary = Operator(clifford).data
    for image, expected in [
        (plane.evolve(clifford), unitary @ matrix @ unitary.conj().T),
        (plane.transpose(), matrix.T),
    ]:
        assert np.allclose(image.operator.to_matrix(), expected)
        assert (image.bound, image.lower_bound) == pytest.approx((plane.bound, plane.lower_bound))


def test_evolve_takes_gates_and_circuits_and_refuses_the_rest():
    plane, circuit = Hyperplane("XX"), QuantumCircuit(2)
    circuit.cx(0, 1)
    assert plane.evolve(HGate(), [1]).terms == {"ZX": 1}
    assert plane.evolve(circuit).terms == {"IX": 1}
    assert plane.evolve(Pauli("IZ")).terms == {"XX": -1}
    for arguments, cause in [
        ((TGate(), [0]), "only a Clifford"),
        ((random_clifford(3, seed=0),), "3 qubit"),
        ((circuit, [0, 0]), "distinct"),
        (("h",), "expected a Clifford"),
    ]:
        with pytest.raises(InputError, match=cause):
            plane.evolve(*arguments)


def test_flipping_y_on_one_qubit_is_no_symmetry():
    flipped = {label: -c if label[-1] == "Y" else c for label, c in FIG_1B.items()}
    assert Hyperplane(flipped).bound == 3


def test_orbits():
    generic = Hyperplane({"X": 1, "Y": 2.5, "Z": 3})
    assert len(set(orbit(generic))) == 48
    assert len(orbit(generic, transpose=False)) == 24
    assert len(orbit(Hyperplane("XYZ"))) == 2 * 63
    images = orbit(Hyperplane(FIG_1B))
    assert (len(images), images[0].terms) == (240, FIG_1B)
    assert all(images[0].evolve(random_clifford(2, seed=s)) in images for s in range(10))
    with pytest.raises(LimitError, match="max_size"):
        orbit(Hyperplane.from_coefficients(np.arange(64)))
    with pytest.raises(LimitError, match="up to 4"):
        orbit(Hyperplane("XXXXX"))


def ising_ring(n):
    terms = [("ZZ", [q, (q + 1) % n], 1) for q in range(n)] + [("X", [q], 1) for q in range(n)]
    return Hyperplane(SparsePauliOp.from_sparse_list(terms, n)).terms


@pytest.mark.parametrize("width", [2, 40])
def test_a_stated_bound_is_recomputed(width):
    terms = widened(FIG_1B, width, 0).terms
    plane = Hyperplane.from_terms(terms, bound=0.5, lower_bound=-7).transpose()
    with pytest.warns(MagicWarning, match=r"stated bound is 0.5.*exactly 1,"):
        assert str(plane).endswith("<= 1")
    with pytest.warns(MagicWarning, match="stated lower_bound is -7"):
        assert (plane.lower_bound, plane.bound, plane.bound_is_trusted) == (-3, 1, False)
    rounded = Hyperplane.from_coefficients([0, 1 / 3, 0.1, 0], bound=0.333333)
    assert rounded.bound == 1 / 3
    assert "bound_is_trusted" not in rounded.to_dict()
    with pytest.raises(InputError, match="bound must be a finite number"):
        Hyperplane.from_terms(terms, bound=np.nan)


def test_a_stated_bound_on_seven_qubits_is_recomputed_too():
    with pytest.warns(MagicWarning, match="exactly 7,"):
        assert Hyperplane.from_terms(ising_ring(7), bound=6).bound == 7


def test_a_bound_beyond_the_scan_is_known_to_be_trusted():
    plane = Hyperplane.from_terms(ising_ring(12), bound=12, lower_bound=-12)
    for image in (plane, plane.normalized(), pickle.loads(pickle.dumps(plane.transpose()))):
        assert image.bound_is_trusted
        assert image.to_dict()["bound_is_trusted"]
        assert str(image).endswith("(on trust)")
        assert image.lower_bound == -image.bound
    assert (plane.bound, plane.normalized().bound) == (12, 1)
    assert not proven_hyperplane(ising_ring(12), 12).bound_is_trusted
    assert not Hyperplane(ising_ring(12)).bound_is_trusted
    with pytest.raises(InputError, match=r"reaches 1$"):
        _ = Hyperplane.from_terms(ising_ring(12), bound=0.9).bound
