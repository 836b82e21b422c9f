"""The package's one pool of threads.

Kernels release the GIL and run on plain threads: numba's own threading layer does not survive the
fork of Qiskit's process pool. BLAS is held to one thread during a solve and called from this pool,
so that its idle threads never spin on the cores that a scan needs.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any

from ..errors import InputError


@cache
def thread_count() -> int:
    """Return ``QISKIT_MAGIC_THREADS``, or else the number of cores that this process may use."""
    setting = os.environ.get("QISKIT_MAGIC_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"QISKIT_MAGIC_THREADS must be a positive integer, not {setting!r}")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the pool of a process. A forked child has none of its parent's threads."""
    return ThreadPoolExecutor(max(1, thread_count() - 1), "qiskit-magic")


def on_threads(work: Callable[[int], object], count: int) -> None:
    """Call ``work(0)`` here, and ``work(1)`` to ``work(count - 1)`` on the pool.

    The calls must draw their tasks from one queue: those that have not begun when the first
    returns are dropped.
    """
    futures = [_pool(os.getpid()).submit(work, thread) for thread in range(1, count)]
    try:
        work(0)
    finally:
        begun = [future for future in futures if not future.cancel()]
        if begun:
            wait(begun)
    for future in begun:
        future.result()


@cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """Counts the solves under way, so that the last to end gives BLAS its threads back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limiter: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limiter = _blas_libraries().limit(limits=1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limiter.restore_original_limits()


single_threaded_blas = _BlasLimit()
