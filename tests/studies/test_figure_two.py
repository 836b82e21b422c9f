import numpy as np
import pytest

from benchmarks.figure_two import PANELS, QUANTITIES, figure_two, onsets
from qiskit_magic import sweep_parameter

SCALES = [2 * np.sqrt(2) - 1, 2, 1 + 16 * (np.sqrt(2) - 1), 4.517767]
ROBUSTNESS = [np.sqrt(2), 2.2, np.sqrt(2), 3.687052]


def test_all_panels_turn_on_together_and_the_norm_no_earlier():
    mu = np.linspace(0, 1, 21)
    for study, scale, robustness in zip(figure_two().values(), SCALES, ROBUSTNESS, strict=True):
        first = onsets(study)
        assert study["converged"].all()
        assert first["monotone"] == first["witness"] == first["robustness"]
        assert first["monotone"] == pytest.approx(mu[mu * scale > 1 + 1e-6][0])
        assert first["monotone"] <= first["stabilizer_norm"] <= 1
        assert study["robustness"][-1] == pytest.approx(robustness, abs=1e-5)


@pytest.mark.parametrize(("ket", "scale"), list(zip(PANELS.values(), SCALES, strict=True)))
def test_each_solved_alone_turns_on_within_a_thousandth(ket, scale):
    def werner(mu):
        return mu * np.outer(ket, ket.conj()) + (1 - mu) * np.eye(len(ket)) / len(ket)

    study = sweep_parameter(werner, [0.999 / scale, 1.001 / scale], quantities=QUANTITIES)
    for name in QUANTITIES[:3]:
        assert [results[name].is_magic for results in study.results] == [False, True]
    assert study["stabilizer_norm"][0] <= 1
