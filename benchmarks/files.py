"""Time and memory of the file readers, and the speed of refusals.

Run ``python benchmarks/files.py``. Times are CPU seconds, the best of three, so other work on the
machine matters little. Memory is the peak that Python allocates.
"""

import contextlib
import itertools
import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from qiskit_magic import LimitError, Measurements, load_measurements

QUBITS = 8
BASES = ["".join(letters) for letters in itertools.product("XYZ", repeat=QUBITS)]
OUTCOMES = [f"{value:0{QUBITS}b}" for value in range(2**QUBITS)]
HEADER = "basis,outcome,count\n"


def counts(size: int) -> dict[str, dict[str, int]]:
    """Return counts of ``size`` bases."""
    return {basis: {o: 1000 + int(o, 2) for o in OUTCOMES} for basis in BASES[:size]}


def long_table(size: int, row: str = "{},{},{}\n", header: str = HEADER) -> str:
    """Return a table with a row for each outcome."""
    return header + "".join(
        row.format(basis, *entry) for basis, own in counts(size).items() for entry in own.items()
    )


def wide_table(size: int) -> str:
    """Return a table with a row for each basis."""
    rows = ([basis, *map(str, row.values())] for basis, row in counts(size).items())
    return "\n".join(map(",".join, [["basis", *OUTCOMES], *rows]))


def value_table(size: int) -> str:
    """Return a table of expectation values."""
    labels = itertools.islice(itertools.product("XYZI", repeat=QUBITS), 64 * size)
    return "pauli,value,std_error\n" + "".join(f"{''.join(p)},0.125,0.01\n" for p in labels)


FORMS: dict[str, Callable[[int], str]] = {
    "CSV, a row for each outcome": long_table,
    "CSV, quoted, decimal commas": lambda size: long_table(
        size, '"{}";"{}";{},0\n', HEADER.replace(",", ";")
    ),
    "CSV, a row for each basis": wide_table,
    "CSV of values": value_table,
    "JSON": lambda size: json.dumps(counts(size)),
    "saved file": lambda size: json.dumps(Measurements(counts(size)).to_dict()),
}


def seconds(path: Path) -> float:
    """Return the CPU time of reading or refusing a file."""
    times = []
    for _ in range(3):
        start = time.process_time()
        with contextlib.suppress(LimitError):
            load_measurements(path)
        times.append(time.process_time() - start)
    return min(times)


def peak_bytes(path: Path) -> int:
    """Return the most memory that reading a file holds at once."""
    tracemalloc.start()
    load_measurements(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling(path: Path) -> None:
    """Compare each form of file with one ten times as large."""
    print("| form | MB | seconds | time, 10x larger | memory, 10x larger |\n|---|---|---|---|---|")
    for name, make in FORMS.items():
        figures = []
        for size in (60, 600):
            path.write_text(make(size))
            figures.append((seconds(path), peak_bytes(path)))
        (small_time, small_peak), (large_time, large_peak) = figures
        print(
            f"| {name} | {path.stat().st_size / 1e6:.1f} | {large_time:.2f} "
            f"| {large_time / small_time:.1f}x | {large_peak / small_peak:.1f}x |"
        )


def refusals(path: Path) -> None:
    """Time the refusal of files that are past a limit, and as large as the size limit allows."""
    print("\n| refused file | seconds |\n|---|---|")
    for name, start, unit, end, megabytes in (
        ("257 MB", HEADER, "XX,00,1\n", "", 257),
        ("255 MB of CSV on 9 qubits", HEADER, f"{'X' * 9},{'0' * 9},1\r\n", "", 255),
        ("255 MB of JSON on 9 qubits", "{", f'"{"X" * 9}": {{"{"0" * 9}": 1}},', "", 255),
        ("255 MB of opening brackets", "", "[", "", 255),
        ("255 MB of JSON, too deep at its end", '{"XX": {', '"00": 1024, ', "[" * 99, 255),
    ):
        with open(path, "w", newline="") as file:
            file.write(start)
            file.writelines(itertools.repeat(unit * (2**20 // len(unit)), megabytes))
            file.write(end)
        try:
            load_measurements(path)
        except LimitError:
            print(f"| {name} | {seconds(path):.2f} |")
        else:
            raise SystemExit(f"not refused: {name}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        scaling(Path(folder, "data"))
        refusals(Path(folder, "data"))
