"""The slope of M in a circuit's angles."""

import reprlib
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..foreign import Parameter, QuantumCircuit
from ..pauli.indexing import Floats
from ..quantifiers.choice import SolveChoice
from ..quantifiers.results import MagicResult
from ..simulation.outcome import Clock
from ..simulation.response import angle_gradient
from ..states.choice import StateChoice
from .budget import code_frame, observable_of, solved
from .method import study_function
from .points import checked_circuit, checked_values

# The last result for each circuit that still exists, by its id.
_LAST: dict[int, MagicResult] = {}


@study_function
def magic_gradient(
    circuit: QuantumCircuit,
    values: ArrayLike | Mapping[Parameter | str, float],
    *,
    choice: StateChoice,
    solve: SolveChoice,
) -> tuple[float, Floats]:
    """Return M's ``scale`` γ of a circuit's state, and its gradient in the circuit's parameters.

    M = max(1, γ), and γ also has a slope where there is no magic. With the optimal hyperplane
    a·p ≤ b, the gradient is a·(∂p/∂θ)/b. It takes one solve and one backward pass, however many
    parameters there are. These may be shared between gates, and may stand in expressions.

    Where several hyperplanes are optimal, as at a stabilizer state, γ has a kink. The slope is then
    that of one of them, and γ is at least as high as that hyperplane's value in every direction.
    Each call starts from the last solve of the same circuit, which suits an optimiser.

    Args:
        circuit: A circuit with unbound parameters.
        values: Their values, in the order of ``circuit.parameters``, or as a mapping.
        choice: Which state is meant. A ``backend`` gets the circuit before it is bound.
        solve: How to solve.

    Returns:
        The scale, and its derivatives in the order of ``circuit.parameters``. To maximise it,
        give the negative of both to ``scipy.optimize.minimize(..., jac=True)``.

    Raises:
        InputError: If the values do not fit the parameters, or an argument is invalid.
        LimitError: If the state is too large.

    Example:
        >>> from qiskit.circuit import Parameter, QuantumCircuit
        >>> from qiskit_magic import magic_gradient
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.ry(Parameter("a"), 0)
        >>> scale, gradient = magic_gradient(circuit, [0.3])  # cos a + sin a
        >>> round(scale, 4), gradient.round(4)
        (1.2509, array([0.6598]))
    """
    angles = _angles(checked_circuit(circuit, "a gradient"), values)
    reading = choice.read(circuit, unbound=True)
    key = id(circuit)
    # The circuit keeps its place on the device, which binding it first might change.
    placed = choice.replace(noise_model=reading.noise_model, backend=None, qubits=reading.qubits)
    bound = placed.read(reading.source.assign_parameters(angles, strict=False), warn=False)
    result: Any = solved(bound, "monotone", choice, solve, _LAST.get(key))
    if key not in _LAST:
        weakref.finalize(circuit, _LAST.pop, key, None)
    _LAST[key] = result
    observable, code = observable_of(result, solve), code_frame(reading, choice)
    with Clock(solve.time_limit, solve.progress) as tick:
        slopes = angle_gradient(reading, angles, observable, tick, code)
    return result.scale, np.array([slopes.get(parameter, 0.0) for parameter in angles])


def _angles(circuit: QuantumCircuit, values: Any) -> dict[Parameter, float]:
    """Return the value of each parameter, in the circuit's order."""
    names = [parameter.name for parameter in circuit.parameters]
    if not names:
        raise InputError("the circuit has no unbound parameter; pass it before you bind them")
    if isinstance(values, Mapping):
        given: dict[Any, Any] = {}
        for key, value in values.items():
            is_vector = np.iterable(key) and not isinstance(key, str)
            pairs = zip(key, checked_values(value), strict=False) if is_vector else [(key, value)]
            given |= {getattr(each, "name", each): number for each, number in pairs}
        if given.keys() != set(names):
            raise InputError(
                f"the circuit's parameters are {reprlib.repr(names)}, and values gives "
                + reprlib.repr(list(given))
            )
        values = [given[name] for name in names]
    numbers = checked_values(values if np.iterable(values) else [np.asarray(values).item()])
    if len(numbers) != len(names):
        raise InputError(
            f"the circuit has {len(names)} unbound parameter(s), and values has {len(numbers)}"
        )
    return dict(zip(circuit.parameters, map(float, numbers), strict=True))
