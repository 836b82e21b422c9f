"""The decorator of every compiled kernel, with a disk cache that cannot stop or spoil a run."""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, overload

import numba
from numba.core import caching, serialize
from numba.extending import register_jitable

from ..errors import warn_user

Function = TypeVar("Function", bound=Callable[..., Any])


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for part in inner for name in _names(part))]


def _fingerprint(function: Callable[..., Any]) -> bytes:
    """Hash the constants and the source files that a kernel reaches within its own package.

    numba looks at the kernel's own file only, and so would keep stale copies of inlined code.
    """
    package = function.__module__.partition(".")[0]
    digest, files, seen = hashlib.sha256(numba.__version__.encode()), set(), set()

    def visit(value: Any, names: list[str]) -> None:
        if isinstance(value, int | float | str):
            digest.update(repr(value).encode())
        elif isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package:
            for name in names:
                visit(vars(value).get(name), [])
        elif callable(value) and str(getattr(value, "__module__", "")).partition(".")[0] == package:
            plain = inspect.unwrap(value)
            if inspect.isclass(plain):
                files.add(inspect.getfile(plain))
            elif inspect.isfunction(plain) and plain not in seen:
                seen.add(plain)
                files.add(plain.__code__.co_filename)
                used = _names(plain.__code__)
                for name in used:
                    visit(plain.__globals__.get(name), used)

    visit(function, [])
    for file in sorted(files):
        digest.update(Path(file).read_bytes())
    return digest.digest()


class _CheckedFiles(caching.IndexDataCacheFile):
    """Cache files in which a damaged entry counts as missing, and is therefore written again."""

    def _checksum(self, key: Any, payload: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + repr(key).encode() + payload).digest()

    def _load_index(self) -> Any:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            checksum, payload = super().load(key)
            if checksum == self._checksum(key, payload):
                return pickle.loads(payload)
        return None

    def save(self, key: Any, data: Any) -> None:
        payload = serialize.dumps(data)
        super().save(key, (self._checksum(key, payload), payload))


@cache
def _warn_uncached() -> None:
    warn_user(
        "compiled code cannot be saved, so each new process compiles it again, which takes some "
        "seconds; set NUMBA_CACHE_DIR to a writable folder"
    )


class _Cache(caching.NullCache):
    """Opens numba's cache at a kernel's first call, and does without it if it cannot be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _disk(self) -> Any:
        try:
            disk: Any = caching.FunctionCache(self._function)
            stamp = _fingerprint(self._function)
        except (RuntimeError, OSError):
            _warn_uncached()
            return caching.NullCache()
        disk._cache_file = _CheckedFiles(disk.cache_path, disk._impl.filename_base, stamp)
        return disk

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._disk.load_overload(sig, target_context)

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            self._disk.save_overload(sig, cres)
        except OSError:
            _warn_uncached()


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function with numba at its first call, release the GIL in it, and cache it.

    Use it as ``@kernel``, or as ``@kernel(fastmath=...)`` with further options of ``numba.njit``.
    """
    options = {"nogil": True, "no_cfunc_wrapper": True, **options}

    def decorate(plain: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(**options)(plain)
        compiled._cache = _Cache(plain)
        return compiled

    return decorate(function) if function else decorate


def subroutine(function: Function) -> Function:
    """Let kernels call a function that allocates nothing, and so need not count references."""
    register_jitable(_nrt=False, error_model="numpy")(function)
    return function
