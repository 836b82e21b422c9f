import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import csc_matrix

from qiskit_magic import InputError, LimitError, MagicWarning, load_state, magic_monotone
from qiskit_magic.measurements.readers import arrays
from tests.measurements.readers.reading import read

pytestmark = pytest.mark.filterwarnings("error::qiskit_magic.errors.MagicWarning")

RHO = np.array([[0.51, 0.345 - 0.33j], [0.345 + 0.33j, 0.49]])
KETS = np.array([[1, 0], [0.6, 0.8j], [0.8, -0.6]])


def saved(save, *given, **named):
    save(file := io.BytesIO(), *given, **named)
    return file.getvalue()


@pytest.mark.parametrize("stack", [KETS, np.array([RHO, RHO.T]), np.array([RHO, RHO.T, RHO])])
def test_stacks_run_along_the_first_axis_in_numpy_and_the_last_in_matlab(stack):
    for content in saved(np.save, stack), saved(savemat, {"all": np.moveaxis(stack, 0, -1)}):
        found = read(content, "state")
        assert list(found) == [str(index) for index in range(len(stack))]
        assert np.array_equal(list(found.values()), stack)


def test_a_compressed_sparse_matrix_of_matlab():
    content = saved(savemat, {"rho": csc_matrix(RHO)}, do_compression=True)
    assert np.array_equal(read(content, "state")[""], RHO)


def test_several_states_are_chosen_by_name(tmp_path):
    np.savez(path := tmp_path / "both.npz", before=RHO, after=KETS, times=[1, 2, 3])
    with pytest.warns(MagicWarning, match=r"and not \['times'\]"):
        assert np.array_equal(load_state(path, "after.1"), KETS[1])
    np.save(path := tmp_path / "stack.npy", KETS)
    assert np.array_equal(load_state(path, 2), KETS[2])
    with pytest.raises(InputError, match="choose one with name="):
        load_state(path)


def test_only_what_rounding_explains_is_normalised():
    with pytest.warns(MagicWarning, match="norm is off by 0.004"):
        assert read("0.71\n0.71", "state")[""] == pytest.approx([0.5**0.5] * 2)
    with pytest.warns(MagicWarning, match="trace"):
        assert read("0.333 0\n0 0.666", "state")[""].trace() == pytest.approx(1)
    assert read("0.7101\n0.7101", "state")[""].tolist() == [0.7101] * 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0.5 -0.5j 0.5 -0.5j", "can be read as different states"),
        ("0.5 0.5\n0.5", "differ in length"),
        ("0.6\nnought\n0.8\n0", "line 2: 'nought' is not a row of numbers"),
        ("[[0.5 0.5]\n [0.5 0.5]", "cut short"),
        ("NaN,0\n0.6,0.8", "line 1: 'NaN,0' is not a row of numbers"),
        ("0.6,0\n0.48,(0.64)", "line 2: a real number in brackets"),
        ("1 0 0", r"shape \(1, 3\)"),
        (saved(np.savez, a=RHO.real, b=RHO.imag), "open which of the arrays"),
        (saved(np.savez, np.array([{}])), "pickled objects"),
        (saved(np.savez, RHO)[:-30], "damaged or cut short"),
        (saved(savemat, {"rho": RHO})[:-9], "damaged or cut short"),
        (saved(savemat, {"rho": RHO}).replace(b"rho\0\t", b"rho\0\x13"), "damaged"),
        (saved(savemat, {"run": {"rho": RHO}}), "no array of numbers"),
        ("basis,outcome,count\nX,0,5", "a table of counts, not a state; use load_measurements"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, "state")


def test_compressed_arrays_are_measured_before_they_are_unpacked(monkeypatch):
    monkeypatch.setattr(arrays, "MAX_UNPACKED", 1000)
    zeros = np.zeros(1024)
    for content in saved(np.savez_compressed, zeros), saved(savemat, {"a": zeros}, True):
        with pytest.raises(LimitError, match="unpacks to more"):
            read(content, "state")


@given(st.integers(6, 127), st.sampled_from(list(b"019-,()'<>OUVcf\0\n\xff")))
def test_any_damage_to_a_header_gives_an_array_or_a_clear_error(position, byte):
    content = bytearray(saved(np.save, RHO))
    content[position] = byte
    try:
        outcome = read(bytes(content), "state")[""].nbytes
    except InputError as error:
        outcome = str(error)
    assert outcome == RHO.nbytes or outcome.isprintable()


def test_normalising_does_not_hide_the_precision_of_a_file(tmp_path):
    (printed := tmp_path / "plus.txt").write_text("0.7071\n0.7072")
    for path in Path(__file__).with_name("files") / "clifford_complex64.npy", printed:
        with pytest.warns(MagicWarning, match="normalised"):
            state = load_state(path)
        result = magic_monotone(state, tol=1e-9)
        assert result.lower > 1
        assert not result.is_magic
