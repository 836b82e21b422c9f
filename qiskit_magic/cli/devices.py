"""The simulated devices of ``--backend``."""

import difflib
import re
from functools import cache
from typing import Any

from ..errors import InputError


@cache
def fake_backend(name: str) -> Any:
    """Return the fake IBM device called ``manila``, ``fake_manila`` or ``FakeManilaV2``."""
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError:
        raise InputError("--backend needs IBM's devices: pip install qiskit-ibm-runtime") from None

    def short(text: str) -> str:
        return re.sub("^fake|v2$", "", re.sub("[^a-z0-9]", "", text.lower()))

    devices = {
        short(title): device
        for title, device in vars(fake_provider).items()
        if isinstance(device, type) and getattr(device, "backend_name", None)
    }
    if (wanted := short(name)) in devices:
        return devices[wanted]()
    if wanted.startswith("ibm"):
        raise InputError(
            f"--backend takes simulated devices, and {name!r} names a real one; leave out the "
            "prefix to simulate it, or use --write-circuits or estimate_magic to run on it"
        )
    close = difflib.get_close_matches(wanted, devices, 1, 0.75)
    hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(sorted(devices))}"
    raise InputError(f"there is no device {name!r} for --backend; {hint}")
