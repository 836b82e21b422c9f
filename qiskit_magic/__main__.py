"""``python -m qiskit_magic`` is the ``qiskit-magic`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
