"""Executors, forks, and processors other than this one."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numba.core.codegen import get_host_cpu_features
from qiskit.quantum_info import random_density_matrix

from qiskit_magic import magic_batch
from qiskit_magic.errors import WorkerError
from qiskit_magic.parallel.control import Control
from qiskit_magic.parallel.tasks import run_tasks
from qiskit_magic.polytope import best_states, support

A = np.random.default_rng(6).standard_normal(4**6)


class Lethal:
    """Passes tasks on to an executor, and makes one of them kill its worker once."""

    def __init__(self, executor, marker, victim):
        self.executor, self.marker, self.victim, self.count = executor, marker, victim, 0

    def submit(self, function, *arguments):
        self.count += 1
        marker, doomed = str(self.marker), self.count == self.victim

        def task(*arguments):
            if doomed and not os.path.exists(marker):
                os.mkdir(marker)
                os._exit(1)
            return function(*arguments)

        return self.executor.submit(task, *arguments)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=True, **options) as client:
        yield client.get_executor()


def test_dask_gives_the_same_scan_although_a_worker_dies(cluster, tmp_path):
    expected = best_states(A, 30)[0]
    assert np.array_equal(best_states(A, 30, control=Control(executor=cluster))[0], expected)
    lethal = Lethal(cluster, tmp_path / "died", victim=1)
    assert np.array_equal(best_states(A, 30, control=Control(executor=lethal))[0], expected)
    assert lethal.marker.exists()


def test_dask_gives_the_same_batch_although_a_worker_dies(cluster, tmp_path):
    states = [random_density_matrix(8, seed=seed) for seed in range(4)]
    lethal = Lethal(cluster, tmp_path / "died", victim=2)
    results = magic_batch(states, executor=lethal)
    assert lethal.marker.exists()
    assert [r.value for r in results] == pytest.approx([r.value for r in magic_batch(states)])


def test_a_task_that_fails_on_dask_really_runs_again(cluster, tmp_path):
    def flaky(marker):
        if not os.path.exists(marker):
            os.mkdir(marker)
            raise OSError("the first try fails")
        return "done"

    markers = [(str(tmp_path / str(task)),) for task in range(4)]
    assert run_tasks(cluster, flaky, markers) == ["done"] * 4


def test_a_pool_that_cannot_recover_gives_a_clear_error():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(WorkerError, match="start a new one"),
    ):
        run_tasks(pool, os._exit, [(1,)])


def test_a_task_that_always_fails_gives_a_clear_error():
    with ThreadPoolExecutor(1) as pool, pytest.raises(WorkerError, match="ZeroDivisionError"):
        run_tasks(pool, divmod, [(1, 1), (1, 0)])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_a_forked_child_can_scan():
    expected = support(A)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert pool.submit(support, A).result(timeout=120) == expected


def run_python(code, **environment):
    command, env = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("name", ["generic", "haswell"])
def test_a_processor_with_narrower_vectors_gets_the_same_numbers(name):
    """The other tests run the widest vectors that this machine has, such as AVX-512."""
    if name == "haswell" and "+avx2" not in get_host_cpu_features():
        pytest.skip("this processor has no AVX2")
    code = """
from functools import reduce
import numpy as np
from qiskit_magic.polytope import Program, solve, support
"""
    if name == "generic":
        code += "state = reduce(np.kron, [[1, 0.5**0.5, 0.5**0.5, 0]] * 4)\n"
        code += "print(solve(Program.scale(state), tol=1e-7).lower)"
        expected = [3.060660]
    else:
        code += "a = np.random.default_rng(6).standard_normal(4**6)\n"
        code += "print(support(a), support(a[:1024]))"
        expected = [support(A), support(A[:1024])]
    printed = run_python(code, NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES="")
    assert list(map(float, printed.split())) == pytest.approx(expected, abs=1e-6)


def test_importing_everything_compiles_nothing():
    code = """
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    from qiskit_magic import *
    from qiskit_magic.polytope import *
    from qiskit_magic.geometry import *
print(len(recorder.buffer), magic_monotone.__name__)
"""
    assert run_python(code).split() == ["0", "magic_monotone"]
