from collections import defaultdict

import pytest

from qiskit_magic.polytope.solver import column_generation, first_order, pricing


@pytest.fixture
def wide_stages(monkeypatch):
    """Give narrow programs first-order rounds, samples and neighbours."""
    monkeypatch.setattr(column_generation, "_FIRST_ORDER_FROM", 0)
    monkeypatch.setattr(column_generation, "_ROUNDS", 3)
    monkeypatch.setattr(first_order, "_ROWS_FOR_AN_ITERATION", 4)
    monkeypatch.setattr(pricing, "_BATCH", 1)
    monkeypatch.setattr(pricing, "thread_count", lambda: 1)
    monkeypatch.setattr(pricing, "_FIRST_STRIDE", {(4, False): 4, (4, True): 4})
    calls = defaultdict(int)

    def stride(self):
        calls[self] += 1
        return 1 if calls[self] % 3 == 0 else 4

    monkeypatch.setattr(pricing.Pricing, "_stride", stride)
    monkeypatch.setattr(pricing.Pricing, "_is_due", lambda self: False)
