import numpy as np
import pytest

from qiskit_magic.pauli.dense import to_matrix
from qiskit_magic.pauli.indexing import anticommute
from qiskit_magic.polytope import all_states, state_vectors
from qiskit_magic.polytope.sector_table import SectorTable


@pytest.mark.parametrize("seed", range(6))
def test_lifted_states_read_each_sector_of_an_operator_in_the_frame(seed):
    random = np.random.default_rng(seed)
    check = int(random.integers(1, 256))
    outer = SectorTable.around(check, 4)
    assert not anticommute(outer.codes >> 1, check).any()
    table = outer.nest(SectorTable.holding(random.integers(1, 64, 1 + seed % 3), 3))
    assert table.frame.is_valid()
    vector = np.zeros(256)
    vector[table.codes >> 1] = random.standard_normal(table.codes.shape)
    logical = np.vstack(list(all_states(table.width)))
    for sector, seen in enumerate(table.sectors(vector)):
        lifted = state_vectors(table.lift_states(logical, sector))
        assert lifted @ vector == pytest.approx(state_vectors(logical) @ seen)
        pure = to_matrix(lifted[0].astype(float))
        assert np.allclose(pure @ pure, pure)
        assert table.sectors(table.lift_vector(seen, sector))[sector] == pytest.approx(
            len(table.codes) * seen
        )
