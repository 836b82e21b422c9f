"""Counts by basis and bit string, and values by Pauli label, in a table or a mapping."""

from ...data import Measurements
from ..form import Form
from ..parsing.counts import COUNT_OPTIONS, read_counts
from ..parsing.source import Source
from ..parsing.values import read_values
from ..read_options import ReadOptions


def _read_counts(source: Source, options: ReadOptions) -> Measurements:
    assert source.entries
    return read_counts(source.entries, options)


def _read_values(source: Source, options: ReadOptions) -> Measurements:
    assert source.entries
    return read_values(source.entries, options)


COUNTS = Form(
    "a table of counts",
    lambda source: source.entries and not source.entries.values,
    _read_counts,
    options=COUNT_OPTIONS,
    recipe="write the header basis,outcome,count and rows such as XZ,01,480, or the JSON "
    '{"XZ": {"01": 480, ...}, ...}',
    clues="(?i:bas[ie]s|outcomes?|counts?|bitstrings?|shots|prob.*)|[01]{2,}",
)
VALUES = Form(
    "a table of expectation values",
    lambda source: source.entries,
    _read_values,
    options=("bit_order", "decimal", "covariance"),
    recipe="write the header pauli,value,std_error and rows such as XZ,0.71,0.02, or the JSON "
    '{"XZ": [0.71, 0.02], ...}',
    clues="(?i:paulis?|observables?|values?|exp.*|evs|mean|std.*|err.*|sigma)|[IXYZ]*I[IXYZ]*",
)
