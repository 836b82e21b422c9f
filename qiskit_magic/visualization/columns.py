"""Reading out of a study what may be drawn."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import InputError
from ..pauli.indexing import Floats
from ..quantifiers.names import ALIASES
from ..studies.rows import PLOTTED, is_pinned
from ..studies.table import Study

#: Bounds that are closer than this lie within the width of a line.
VISIBLE_GAP = 2e-3


def chosen_quantities(study: Any, quantities: Any) -> list[str]:
    """Return the quantities to draw, having checked that the study holds them."""
    if not isinstance(study, Study):
        raise InputError(f"expected a Study, not a {type(study).__name__}")
    held = [name for name in study.columns if name in PLOTTED and name not in study.varied]
    if quantities is None:
        return [name for name in held if name != "acceptance"]
    one = isinstance(quantities, str) or not isinstance(quantities, Iterable)
    given = [quantities] if one else list(quantities)
    names = [ALIASES.get(name, name) if isinstance(name, str) else "" for name in given]
    if not names or any(name not in held for name in names):
        raise InputError(f"the study has {', '.join(held)}; it cannot show {quantities!r}")
    return names


def drawn_values(study: Study, name: str) -> tuple[Floats, Floats]:
    """Return a quantity's values, with NaN for mere bounds, and its two ends if it has any."""
    pinned = [is_pinned(row, name, VISIBLE_GAP) for row in study]
    columns = [end for end in (f"{name}_lower", f"{name}_upper") if end in study.columns]
    return np.where(pinned, study[name], np.nan), np.array([study[end] for end in columns])
