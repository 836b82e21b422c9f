"""The file that a run is saved to as it goes. It never replaces data that it did not write."""

import os
from pathlib import Path
from typing import Any

from ..errors import InputError, warn_user
from ..measurements.checks import shown
from ..measurements.data import Measurements


def checked_path(path: Any, name: str) -> Path:
    """Return the path of a ``save`` or ``resume`` argument, fixed against a change of folder."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"{name} must be the path of a file, not {shown(path)}")
    return Path(os.path.realpath(Path(path).expanduser()))


def stamp(path: Path) -> tuple[int, ...] | None:
    """Return something that changes whenever the file is written or replaced."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


class RunFile:
    """A file that belongs to one run.

    Attributes:
        path: Where the run is saved.
        is_current: Whether the file holds the last data that it was given.
    """

    def __init__(self, path: Path, data: Measurements, resumed: tuple[int, ...] | None) -> None:
        """Take the file and write ``data`` to it, which shows that it can be written.

        Args:
            path: The file.
            data: What the run starts from.
            resumed: The file's stamp when ``data`` was read from it; None if it must be new.

        Raises:
            InputError: The file holds other data, or cannot be written.
        """
        self.path, self.is_current = path, True
        self._is_new = resumed is None
        try:
            if resumed is None:
                self._claim()
            elif stamp(path) != resumed:
                raise InputError(f"{str(path)!r} is being written by another run")
            elif not os.access(path, os.W_OK):
                raise PermissionError(13, "Permission denied")
            data.save(path)
        except OSError as error:
            raise InputError(f"cannot save to {str(path)!r}: {error.strerror}") from error
        self._stamp = stamp(path)

    def _claim(self) -> None:
        try:
            self.path.touch(exist_ok=False)
        except FileExistsError:
            if not self.path.is_file():
                raise InputError(f"save needs a file, and {str(self.path)!r} is none") from None
            if self.path.stat().st_size:
                raise InputError(
                    f"{str(self.path)!r} exists and is left as it is; pass resume=True to go on "
                    "with the run in it, or save to another file"
                ) from None

    def write(self, data: Measurements) -> None:
        """Save the data. Trouble with the file is a warning: the shots are still in memory."""
        was_current, self.is_current = self.is_current, False
        note = None
        if stamp(self.path) not in (self._stamp, None):
            taken = self.path
            self.path = taken.with_stem(f"{taken.stem}-{os.urandom(4).hex()}")
            note = f"something else changed {str(taken)!r}; saving to {str(self.path)!r} instead"
        try:
            data.save(self.path)
            self.is_current = True
        except OSError as error:
            if was_current:
                note = f"cannot save to {str(self.path)!r} ({error.strerror}); the run goes on"
        finally:
            self._stamp = stamp(self.path)
        if note:
            warn_user(note)

    def release(self) -> None:
        """Remove a file that was made for a run that never sent a job."""
        if self._is_new and stamp(self.path) == self._stamp:
            self.path.unlink(missing_ok=True)
