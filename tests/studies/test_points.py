import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit

from qiskit_magic import InputError, Study, magic_monotone, sweep_parameter

THETA, PHI = Parameter("theta"), Parameter("phi")
POINTS = [(0.3, 0.1), (0.3, 0.8), (1.0, 0.1), (1.0, 0.8)]


def turned(theta=THETA, phi=PHI):
    circuit = QuantumCircuit(1)
    circuit.ry(theta, 0)
    circuit.rz(phi, 0)
    return circuit


@pytest.mark.parametrize(
    ("subject", "values", "options"),
    [
        (turned(), {THETA: [0.3, 1.0], "phi": [0.1, 0.8]}, {}),
        (turned(), [{"theta": theta, PHI: phi} for theta, phi in POINTS], {}),
        (turned(), np.array(POINTS)[:, ::-1], {}),  # A circuit's parameters are alphabetical.
        (turned, POINTS, {}),
        (turned, {"theta": [0.3, 1.0], "phi": [0.1, 0.8]}, {}),
        (lambda point: turned(*point), POINTS, {"name": ["theta", "phi"]}),
        (lambda point: turned(**point), {"theta": [0.3, 1.0], "phi": [0.1, 0.8]}, {}),
    ],
)
def test_every_form_of_points_binds_each_value_to_its_parameter(subject, values, options):
    study = sweep_parameter(subject, values, **options)
    theta, phi = np.transpose(POINTS)
    assert set(study.varied) == {"theta", "phi"}
    assert (study["theta"], study["phi"]) == (pytest.approx(theta), pytest.approx(phi))
    expected = np.cos(theta) + np.sin(theta) * (np.cos(phi) + np.sin(phi))
    assert study["monotone"] == pytest.approx(expected)


def test_results_can_stand_at_points():
    results = [magic_monotone(turned(*point)) for point in POINTS]
    assert Study.from_results(POINTS, results, ["a", "b"]).varied == ("a", "b")


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        ([(0.1, 0.2, 0.3)], {}, "each point gives 3"),
        ([(0.1, 0.2), (0.3,)], {}, "some points have 1"),
        ({"theta": [0.1], "psi": [0.2]}, {}, "gives .'theta', 'psi'"),
        ([{"theta": 0.1, "phi": 0.2}, {"theta": 0.1}], {}, "each point must give"),
        ({"theta": 0.1, "phi": [0.2]}, {}, "list of values"),
        ({"theta": range(2000), "phi": range(2000)}, {}, "4,000,000 points"),
        (POINTS, {"name": "angle"}, "2 value"),
        (POINTS, {"name": ["y1", "b"], "quantities": "y1"}, "another name="),
    ],
)
def test_bad_points_are_refused(values, options, cause):
    with pytest.raises(InputError, match=cause):
        sweep_parameter(turned(), values, **options)


def test_a_parameter_may_be_called_like_a_quantity_that_is_not_in_the_table():
    study = sweep_parameter(turned(Parameter("y1"), 0.0), [0.3])
    assert repr(study).splitlines()[1].split() == ["y1", "M", "W", "magic"]
