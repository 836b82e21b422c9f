"""A solve's progress in a file, from which another process can go on.

The file is a NumPy ``.npz`` archive of plain arrays. Each name starts with its part: ``program``,
the ``best`` proofs, the solver's ``iterate``, and the exact ``scan`` that was under way.
Version 1 lacks ``program.subject``.
"""

import io
import os
import time
import zipfile
from pathlib import Path

import numpy as np

from ...atomic import StrPath, write_atomically
from ...errors import YOURS, InputError, Remedy, warn_user
from ..stabilizers import as_states
from .program import checked_sum
from .solution import BestProofs

Arrays = dict[str, np.ndarray]

_FORMAT, _VERSION = "qiskit-magic solver checkpoint", 2
_SECONDS_BETWEEN_SAVES = 20.0
#: Two simulations of one state differ by rounding. The bounds are taken against the new values.
_SAME = 1e-10
#: A damaged archive can lose its last entries and still open. These are the last of their parts.
_LAST_KEYS = {"iterate": "clock", "scan": "peaks"}


class Checkpoint:
    """Reads a file into the bounds, or starts it. With no path, it only holds the arrays.

    Attributes:
        iterate: What the solver needs to take its next step, or nothing.
        scan: How far an exact scan has come, or nothing.

    Raises:
        InputError: If the file is not a checkpoint of this program. It is left as it is.
        OSError: If it cannot be read or written.
    """

    def __init__(self, path: StrPath | None, bounds: BestProofs, subject: str) -> None:
        self.path, self._bounds, self._saved_at = path, bounds, time.monotonic()
        self._subject = subject
        self.iterate: Arrays = {}
        self.scan: Arrays = {}
        if path is None:
            return
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}")
        file = Path(path)
        if not file.exists() or (file.is_file() and not file.stat().st_size):
            self._write(path)
            return
        content = file.read_bytes() if file.is_file() else b""
        try:
            self._read(io.BytesIO(content))
        except InputError:
            raise
        except Exception:  # zipfile and its decompressors raise nearly every kind.
            raise self._refusal("is not a checkpoint of qiskit-magic, or is damaged") from None

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"{self.path} {cause}. It was left as it is",
            Remedy("name another file with {}", checkpoint=YOURS),
        )

    def _read(self, file: io.BytesIO) -> None:
        if zipfile.ZipFile(file).testzip():
            raise zipfile.BadZipFile
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            if str(archive["format"]) != _FORMAT:
                raise LookupError
            version = int(archive["version"])
            if version not in (1, _VERSION):
                raise self._refusal(f"has format version {version}, and this release {_VERSION}")
            parts: dict[str, Arrays] = {"program": {}, "best": {}, "iterate": {}, "scan": {}}
            for name in set(archive.files) - {"format", "version"}:
                part, _, key = name.partition(".")
                parts[part][key] = archive[name]
        if any(parts[part] and key not in parts[part] for part, key in _LAST_KEYS.items()):
            raise LookupError
        program, saved, best = self._bounds.program, parts["program"], parts["best"]
        ends = np.array([program.low, program.high])
        if not (
            (str(saved["kind"]), float(saved["norm"])) == (program.kind, program.norm)
            and saved["ends"].shape == ends.shape
            and np.allclose(saved["ends"], ends, rtol=0, atol=_SAME)
        ):
            if self._subject and str(saved.get("subject")) == self._subject:
                return
            raise self._refusal("is the checkpoint of another state or quantity")
        states, weights = as_states(best["states"]), best["weights"]
        symmetry = tuple(map(tuple, best["symmetry"].tolist()))
        point, _ = checked_sum(program, states, weights, symmetry)
        self._bounds.offer_weights(states, weights, point, symmetry)
        self._bounds.offer_hyperplane(best["coefficients"], *map(float, best["range"]))
        self.iterate, self.scan = parts["iterate"], parts["scan"]

    def _write(self, path: StrPath) -> None:
        program, best = self._bounds.program, self._bounds.best
        parts: dict[str, dict[str, object]] = {
            "program": {
                "kind": program.kind,
                "norm": program.norm,
                "ends": [program.low, program.high],
                "subject": self._subject,
            },
            "best": {
                "coefficients": best.coefficients,
                "range": [best.bound, best.floor],
                "states": best.states,
                "weights": best.weights,
                "symmetry": np.array(best.symmetry, dtype=np.int64),
            },
            "iterate": {**self.iterate},
            "scan": {**self.scan},
        }
        arrays = {f"{part}.{key}": value for part in parts for key, value in parts[part].items()}
        content = io.BytesIO()
        np.savez(content, format=_FORMAT, version=_VERSION, **arrays)  # type: ignore[arg-type]
        write_atomically(path, content.getvalue())

    def save(self) -> None:
        """Write the file. A failure only warns, since the work in memory is worth more."""
        if self.path is not None:
            self._saved_at = time.monotonic()
            try:
                self._write(self.path)
            except OSError as error:
                warn_user(f"the checkpoint could not be saved ({error}); the solve goes on")

    def save_if_due(self) -> None:
        """Write the file, unless that was done a short while ago."""
        if time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
            self.save()
