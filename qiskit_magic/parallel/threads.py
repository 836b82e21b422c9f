"""The package's one pool of threads.

Kernels release the GIL and run on plain threads: numba's own threading layer does not survive the
fork of Qiskit's process pool. BLAS is kept on the calling thread, since its idle threads would spin
on the cores that a scan needs.
"""

import itertools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from ..errors import InputError

_POLL_SECONDS = 0.05

_blas_lock, _blas_limits, _blas_users = threading.Lock(), ExitStack(), 0
_controller = cache(ThreadpoolController)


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
    return ThreadPoolExecutor(thread_count(), "qiskit-magic")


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


def watched(
    work: Callable[[int], object], check: Callable[[], object], stop: Callable[[], object]
) -> None:
    """Call ``work`` on each thread of the pool, while this one stays free for ``check`` and Ctrl-C.

    If either raises, ``stop`` must make the work return soon.
    """
    futures = [_pool(os.getpid()).submit(work, thread) for thread in range(thread_count())]
    try:
        while wait(futures, _POLL_SECONDS).not_done:
            check()
    finally:
        stop()
        wait([future for future in futures if not future.cancel()])
    for future in futures:
        future.result()


def for_each(work: Callable[[int], object], count: int, threads: int) -> None:
    """Call ``work(0)`` to ``work(count - 1)``, each on whichever thread is free first."""
    tickets = itertools.count()
    failed = False

    def draw(_: int) -> None:
        nonlocal failed
        try:
            while not failed and (task := next(tickets)) < count:
                work(task)
        except BaseException:
            failed = True
            raise

    on_threads(draw, min(threads, count))


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS, which is a setting of the whole process, until the last solve has ended."""
    global _blas_users
    with _blas_lock:
        if not _blas_users:
            _blas_limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if not _blas_users:
                _blas_limits.close()
