"""Draw the pictures of the manual. Run ``python docs/images/draw.py``."""

import io
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qiskit_magic as qm
from qiskit_magic import visualization as draw


def save(figure: Figure, name: str) -> None:
    """Save a picture beside this script, with few colours to keep it small."""
    figure.savefig(full := io.BytesIO(), dpi=130)
    small = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


def noisy_cx(strength: float) -> NoiseModel:
    """Return a model with a depolarizing error on each CX."""
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), "cx")
    return model


def main() -> None:
    """Draw every picture."""
    circuit = QuantumCircuit(3)
    circuit.h([0, 1])
    circuit.t([0, 1])
    circuit.cx(0, 1)
    circuit.cx(1, 2)

    quantities = ["monotone", "witness", "robustness", "stabilizer_norm"]
    sweep = qm.sweep_noise(circuit, np.linspace(0, 0.6, 25), noisy_cx, quantities=quantities)
    figure = draw.plot_study(
        sweep, figsize=(6, 3.6), title="Three qubits, two T gates, two noisy CXs"
    )
    figure.axes[0].set_xlabel("depolarizing error of each CX")
    save(figure, "noise-sweep")

    angles, estimates = np.linspace(0, np.pi / 2, 13), []
    for seed, angle in enumerate(angles):
        bell = QuantumCircuit(2)
        bell.h(0)
        bell.p(angle, 0)
        bell.cx(0, 1)
        estimates.append(qm.estimate_magic(bell, StatevectorSampler(seed=seed), shots=1000))
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    draw.plot_study(qm.Study.from_results(angles, estimates, "phase"), "monotone", ax=left)
    save(draw.plot_bootstrap(estimates[6], ax=right), "measured")

    chain = QuantumCircuit(16)
    for qubit in range(16):
        chain.ry(np.pi / 2 if qubit % 2 == 0 else 0, qubit)
    chain.t([2, 3, 8, 13])
    chain.ry(0.5, 13)
    for qubit in (0, 2, 4, 6, 10, 14):
        chain.cx(qubit, qubit + 1)
    save(draw.plot_magic_map(qm.magic_map(chain)), "map")

    t_state = np.array([1, np.exp(0.25j * np.pi)]) / np.sqrt(2)
    figure = pyplot.figure(figsize=(9, 4.2), layout="constrained")
    draw.plot_octahedron(t_state, ax=figure.add_subplot(1, 2, 1, projection="3d"))
    operators = [{"XX": 1, "YY": -1, "ZZ": -1}, {"XY": 1, "YX": 1}, {"ZI": 1, "IZ": 1}]
    ghz_t = [t_state[0], 0, 0, t_state[1]]
    draw.plot_projection(operators, ghz_t, ax=figure.add_subplot(1, 2, 2, projection="3d"))
    save(figure, "solids")

    result = qm.magic_monotone(np.kron(t_state, t_state))
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
    draw.plot_slice(result, facet := result.facet(), ax=left)
    save(draw.plot_hyperplane(facet, ax=right), "slice")


if __name__ == "__main__":
    main()
