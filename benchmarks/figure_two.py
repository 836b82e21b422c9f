"""Compute Fig. 2 of arXiv:2409.18570: four quantifiers of four Werner states.

Run ``python benchmarks/figure_two.py [picture.png]``.
"""

import sys
import time
from functools import reduce

import numpy as np

from qiskit_magic import Study, sweep_noise

QUANTITIES = ("monotone", "witness", "robustness", "stabilizer_norm")
_PHASE = np.exp(0.25j * np.pi)


def _ghz_t(num_qubits: int) -> np.ndarray:
    ket = np.zeros(2**num_qubits, dtype=complex)
    ket[[0, -1]] = 1, _PHASE
    return ket / np.sqrt(2)


PANELS = {
    "(a) GHZ-T, 2 qubits": _ghz_t(2),
    "(b) (1, 1, 1, i)/2": np.array([1, 1, 1, 1j]) / 2,
    "(c) GHZ-T, 5 qubits": _ghz_t(5),
    "(d) five T states": reduce(np.kron, [_ghz_t(1)] * 5),
}


def figure_two(points: int = 21) -> dict[str, Study]:
    """Return each panel's study, at rising μ. Its ``strength`` is 1 - μ."""
    strengths = np.linspace(1, 0, points)
    return {
        title: sweep_noise(ket, strengths, quantities=QUANTITIES, progress=False)
        for title, ket in PANELS.items()
    }


def onsets(study: Study) -> dict[str, float]:
    """Return the least μ at which each quantity shows magic."""
    mu = 1 - study["strength"]
    return {
        name: float(mu[study[name] > (name != "witness") + 1e-6].min(initial=np.inf))
        for name in QUANTITIES
    }


def draw(studies: dict[str, Study], path: str) -> None:
    """Save the four panels, with μ rising to the right."""
    from matplotlib import pyplot, ticker

    from qiskit_magic.visualization import plot_study

    figure, axes = pyplot.subplots(2, 2, figsize=(8, 5.6), layout="constrained")
    for ax, (title, study) in zip(axes.flat, studies.items(), strict=True):
        plot_study(study, ax=ax, title=title)
        ax.invert_xaxis()
        ax.xaxis.set_major_formatter(lambda strength, _: f"{abs(1 - strength):.1f}")
        ax.set_xlabel("μ")
        if study["witness"].max() > 10:
            ax.set_yscale("log")
            ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        if ax is not axes.flat[0]:
            ax.get_legend().remove()
    figure.savefig(path, dpi=110)


def main() -> None:
    """Time the figure, print where each quantity turns on, and save it if a path is given."""
    figure_two(2)  # Compile first.
    began = time.perf_counter()
    studies = figure_two()
    print(f"four panels at 21 values of mu: {time.perf_counter() - began:.1f} s")
    for title, study in studies.items():
        found = ", ".join(f"{name} {mu:.2f}" for name, mu in onsets(study).items())
        print(f"{title}: first magic at mu: {found}; converged: {study['converged'].all()}")
    if len(sys.argv) > 1:
        draw(studies, sys.argv[1])


if __name__ == "__main__":
    main()
