"""Draw the pictures of the manual. Run ``python docs/images/draw.py``."""

import io
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from qiskit import transpile
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

import qiskit_magic as qm
from qiskit_magic import visualization as draw


def save(figure: Figure, name: str) -> None:
    """Save a picture beside this script, with few colours to keep it small."""
    figure.savefig(full := io.BytesIO(), dpi=130)
    small = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


def main() -> None:
    """Draw every picture."""
    # The README's example.
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.t(0)
    circuit.cx(0, [1, 2])
    save(draw.plot_study(qm.sweep_noise(circuit, np.linspace(0, 1, 21))), "noise-sweep")

    qaoa = QuantumCircuit(3)
    gamma, beta = Parameter("γ"), Parameter("β")
    qaoa.h(range(3))
    qaoa.rzz(2 * gamma, [0, 1], [1, 2])
    qaoa.rx(2 * beta, range(3))
    grid = {gamma: np.linspace(0, np.pi / 2, 25), beta: np.linspace(0, np.pi / 4, 17)}
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for noise in ("white", "depolarizing", "dephasing"):
        study = qm.sweep_noise(circuit, np.linspace(0, 0.7, 29), noise)
        draw.plot_study(study, "monotone", ax=left, label=noise, markersize=3)
    save(
        draw.plot_study(qm.sweep_parameter(qaoa, grid, quantities="monotone"), ax=right), "studies"
    )

    bell = QuantumCircuit(2)
    bell.h(0)
    bell.p(Parameter("phase"), 0)
    bell.cx(0, 1)
    angles = np.linspace(0, np.pi / 2, 13)
    shots = qm.sweep_parameter(bell, angles, runner=StatevectorSampler(seed=1), shots=1000)
    exact = qm.sweep_parameter(bell, np.linspace(0, np.pi / 2, 61))
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    draw.plot_study(shots, "monotone", ax=left, label="1,000 shots a basis", linestyle="none")
    draw.plot_study(exact, "monotone", ax=left, label="exact", color="black", linewidth=1)
    save(draw.plot_bootstrap(shots.estimates[6], ax=right), "measured")

    ansatz = efficient_su2(4, reps=2, entanglement="linear")
    ansatz.assign_parameters(np.random.default_rng(1).uniform(0, 6, 24), inplace=True)
    device = FakeGuadalupeV2()
    placed = transpile(ansatz, device, initial_layout=[1, 2, 3, 5], scheduling_method="alap")
    budget = qm.noise_budget(placed, backend=device)
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3), layout="constrained")
    draw.plot_study(budget, ax=left)
    save(draw.plot_magic_map(budget, ax=right), "budget")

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
