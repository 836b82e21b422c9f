"""Watching, stopping and spreading the work."""

import itertools
import os
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from qiskit.quantum_info import random_density_matrix, random_statevector

from qiskit_magic import (
    InputError,
    LimitError,
    MagicWarning,
    WorkerError,
    magic_batch,
    magic_monotone,
    magic_witness,
    magic_witness_y,
    robustness_of_magic,
)
from tests.quantifiers.named_states import ghz_t, t_gates, whitened
from tests.quantifiers.test_values import REFERENCE, THREE
from tests.states.hidden_states import hidden

PURE, *VALUES, _ = REFERENCE["pure4"]


def interrupt_after(calls):
    counter = itertools.count(1)

    def listener(lower, upper):
        if next(counter) == calls:
            raise KeyboardInterrupt

    return listener


@pytest.mark.parametrize(("function", "value"), list(zip(THREE, VALUES, strict=True)))
def test_bounds_hold_however_the_work_ends(function, value):
    seen = []
    function(PURE, progress=lambda *bounds: seen.append(bounds))
    assert len(seen) > 3
    assert all(lower - 1e-6 <= value <= upper + 1e-6 for lower, upper in seen)
    with pytest.warns(MagicWarning, match="interrupted.*only a lower bound"):
        interrupted = function(PURE, progress=interrupt_after(4))
    results = interrupted, function(PURE, time_limit=0), function(PURE, verdict_only=True)
    assert [result.status for result in results] == ["interrupted", "time limit", "decided"]
    assert [result.is_magic for result in results[1:]] == [None, True]
    for result in results:
        assert result.value == result.lower <= value <= result.upper
        assert not result.converged
        assert result.verify()


@pytest.mark.parametrize("function", [magic_monotone, robustness_of_magic])
def test_bounds_hold_when_some_sectors_are_never_reached(function):
    state = hidden(1, 2, 2, 1, 0)
    whole = function(state)
    with pytest.warns(MagicWarning, match="interrupted"):
        part = function(state, progress=interrupt_after(5))
    assert part.lower <= whole.upper < part.upper
    assert part.verify()


def test_the_progress_bar_shows_the_bounds(capsys):
    magic_monotone(t_gates(2), progress=True)
    assert "between" in capsys.readouterr().err
    magic_monotone(t_gates(2))
    assert capsys.readouterr() == ("", "")


def test_a_coarse_tolerance_does_not_hide_proven_magic():
    result = magic_monotone(whitened(t_gates(1), 0.72), tol=0.5)
    assert result.is_magic is (result.lower > 1)


@pytest.mark.parametrize("function", THREE)
def test_a_start_changes_no_value(function):
    state = whitened(t_gates(3), 0.9)
    value = function(state).value
    for start in magic_monotone(t_gates(3)), magic_witness(state), magic_witness(ghz_t(3)):
        assert function(state, start=start).value == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize("function", THREE)
def test_seven_qubits_need_consent_and_nine_are_refused(function):
    with pytest.raises(LimitError, match=r"7 qubits.*time_limit=.*allow_long=True"):
        function(t_gates(7))
    with pytest.raises(LimitError, match=r"9 qubits.*qubits="):
        function(t_gates(9), allow_long=True)
    result = function(random_statevector(256, seed=1), time_limit=0)
    assert (result.status, result.is_magic) == ("time limit", None)
    with pytest.warns(MagicWarning, match="interrupted"):
        assert function(t_gates(7), allow_long=True, progress=interrupt_after(1)).num_qubits == 7


@pytest.mark.parametrize(
    "option",
    [
        *({"tol": tol} for tol in (0, -1, 1, np.nan, "1e-6", True, None)),
        *({"time_limit": limit} for limit in (-1, np.nan, "5", True)),
        *({"progress": "yes"}, {"executor": 4}, {"start": 1.4}, {"norm": 3}, {"norm": "2"}),
    ],
    ids=str,
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        magic_witness_y(t_gates(1), **option)


BATCH = [t_gates(2), ghz_t(20), random_density_matrix(8, seed=1), {"X": 0.7, "Z": 0.7}]


@pytest.mark.parametrize(
    ("quantity", "function"),
    [*zip(["monotone", "witness", "robustness"], THREE, strict=True), ("y2", magic_witness_y)],
)
def test_a_batch_gives_each_states_own_result(quantity, function):
    wanted = pytest.approx([function(state).value for state in BATCH])
    assert [result.value for result in magic_batch(iter(BATCH), quantity)] == wanted
    with ThreadPoolExecutor(2) as executor:
        assert [
            result.value for result in magic_batch(BATCH, quantity, executor=executor)
        ] == wanted


def test_a_batch_on_dask_survives_a_killed_worker():
    distributed = pytest.importorskip("distributed")
    states, seen = BATCH * 4, []

    def kill_once(*bounds):
        if not seen:
            psutil.Process(victim).kill()
        seen.append(bounds)

    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        (victim,) = client.run(os.getpid).values()
        results = magic_batch(states, executor=client.get_executor(), progress=kill_once)
    assert seen
    assert [r.value for r in results] == pytest.approx([r.value for r in magic_batch(states)])
    assert all(result.verify() for result in results[:4])


class Faulty:
    """Runs each task at once, except those whose number is given an error."""

    def __init__(self, errors):
        self.errors, self.count = errors, itertools.count()

    def submit(self, function, *arguments):
        future, error = Future(), self.errors.get(next(self.count))
        future.set_exception(error) if error else future.set_result(function(*arguments))
        return future


def test_a_lost_task_is_run_again_or_named():
    assert all(r.converged for r in magic_batch(BATCH, executor=Faulty({1: OSError("lost")})))
    with pytest.raises(WorkerError, match="lost"):
        magic_batch(BATCH, executor=Faulty(dict.fromkeys(range(1, 99), OSError("lost"))))


def test_an_interrupted_batch_keeps_what_was_finished():
    for options in {"progress": interrupt_after(2)}, {"executor": Faulty({2: KeyboardInterrupt()})}:
        with pytest.warns(MagicWarning, match="interrupted"):
            results = magic_batch([t_gates(2)] * 3, **options)
        assert [result.status for result in results] == ["converged", "converged", "interrupted"]
        assert results[2].lower <= results[0].value <= results[2].upper


def test_a_batch_is_checked_before_any_work():
    with pytest.raises(LimitError, match="state 1: 7 qubits"):
        magic_batch([t_gates(1), t_gates(7)], progress=pytest.fail)
    with pytest.raises(InputError, match="list of states"):
        magic_batch(t_gates(2))
    with pytest.raises(InputError, match="quantity"):
        magic_batch([t_gates(1)], "M")
    assert magic_batch([]) == []
    assert [r.num_qubits for r in magic_batch(BATCH[:2], qubits=iter([1]))] == [1, 1]


def test_a_checkpoint_is_written_and_needs_its_folder(tmp_path):
    state, path = random_density_matrix(8, seed=1), tmp_path / "solve.npz"
    first = magic_monotone(state, checkpoint=path)
    assert magic_monotone(state, checkpoint=path, time_limit=0).lower == pytest.approx(first.lower)
    with pytest.raises(InputError, match="no folder"):
        magic_monotone(state, checkpoint=tmp_path / "absent" / "solve.npz")
