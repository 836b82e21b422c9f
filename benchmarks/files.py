"""Time and memory of the file readers, and the speed of refusals.

Run ``python benchmarks/files.py``. Times are CPU seconds, the best of three, so other work on the
machine matters little. Memory is the peak that Python allocates.
"""

import base64
import contextlib
import gc
import io
import itertools
import json
import tempfile
import time
import tracemalloc
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.io import savemat

from qiskit_magic import LimitError, Measurements, load_circuit, load_measurements, load_state

QUBITS = 8
BASES = ["".join(letters) for letters in itertools.product("XYZ", repeat=QUBITS)]
OUTCOMES = [f"{value:0{QUBITS}b}" for value in range(2**QUBITS)]
HEADER = "basis,outcome,count\n"
PHOTONS = {"Z0": "H", "Z1": "V", "X0": "D", "X1": "A", "Y0": "R", "Y1": "L"}
SIZES = (10, 100)

Make = Callable[[int], str | bytes]


def counts(size: int) -> dict[str, dict[str, int]]:
    """Return counts of ``size`` bases."""
    return {
        basis: {outcome: 1000 + index + int(outcome, 2) for outcome in OUTCOMES}
        for index, basis in enumerate(BASES[:size])
    }


def entries(size: int) -> Iterator[tuple[str, str, int]]:
    """Yield the basis, the outcome and the count of each entry."""
    return ((basis, *entry) for basis, row in counts(size).items() for entry in row.items())


def long_table(row: Callable[[str, str, int], str], header: str = HEADER) -> Make:
    """Return the maker of a table with a row for each outcome."""
    return lambda size: header + "".join(row(*entry) + "\n" for entry in entries(size))


def wide_table(size: int) -> str:
    """Return a table with a row for each basis."""
    rows = ([basis, *map(str, row.values())] for basis, row in counts(size).items())
    return "\n".join(map(",".join, [["basis", *OUTCOMES], *rows]))


def paulis(number: int) -> list[str]:
    """Return some Pauli labels."""
    return [*map("".join, itertools.islice(itertools.product("XYZI", repeat=QUBITS), number))]


def value_table(spell: Callable[[str], str]) -> Make:
    """Return the maker of a table of expectation values."""
    header = "pauli,value,std_error\n"
    return lambda size: header + "".join(f"{spell(p)},0.125,0.01\n" for p in paulis(64 * size))


def covariance(size: int) -> str:
    """Return values with a covariance matrix of ``1000 * size`` entries."""
    labels = paulis(int((1000 * size) ** 0.5))
    matrix = (np.eye(len(labels)) * 1e-4 + 1e-6).round(6).tolist()
    return json.dumps({"paulis": labels, "values": [0.125] * len(labels), "covariance": matrix})


def photons(basis: str, outcome: str) -> str:
    """Return the polarizations of an outcome."""
    return "".join(PHOTONS[axis + bit] for axis, bit in zip(basis, outcome, strict=True))


def kwiat(size: int) -> str:
    """Return the JSON of Quantum-Tomography."""
    data = [{"basis": [*photons(b, o)], "counts": [count]} for b, o, count in entries(size // 2)]
    return json.dumps({"n_qubits": QUBITS, "data": data})


def backend_result(size: int) -> str:
    """Return a backend's saved result."""
    results = [
        {
            "data": {"counts": {hex(int(outcome, 2)): count for outcome, count in row.items()}},
            "header": {"memory_slots": QUBITS, "metadata": {"basis": basis}},
        }
        for basis, row in counts(size).items()
    ]
    return json.dumps({"success": True, "results": results})


def runtime_result(size: int) -> str:
    """Return a Sampler's result as the runtime's encoder writes it."""

    def typed(name: str, value: object) -> dict[str, object]:
        return {"__type__": name, "__value__": value}

    pubs, rng = [], np.random.default_rng(1)
    for basis in BASES[:size]:
        shots = zlib.compress(saved(np.save, rng.integers(0, 256, (4000, 1), dtype=np.uint8)))
        array = typed("ndarray", base64.b64encode(shots).decode())
        fields = {"meas": typed("BitArray", {"array": array, "num_bits": QUBITS})}
        data = typed("DataBin", {"field_names": ["meas"], "shape": [], "fields": fields})
        metadata = {"circuit_metadata": {"basis": basis}}
        pubs.append(typed("SamplerPubResult", {"data": data, "metadata": metadata}))
    return json.dumps(typed("PrimitiveResult", {"pub_results": pubs}))


def saved(save: Callable[..., None], *arrays: object, **named: object) -> bytes:
    """Return the file that a function of NumPy or SciPy writes."""
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


def shadow(shots: int) -> dict[str, np.ndarray]:
    """Return the bits and the recipes of a shadow of 50 qubits."""
    draw = np.random.default_rng(1).integers
    return {"bits": draw(0, 2, (shots, 50), np.uint8), "recipes": draw(0, 3, (shots, 50), np.uint8)}


def shadow_text(shots: int) -> bytes:
    """Return a shadow of 50 qubits as text."""
    arrays = shadow(shots)
    words = np.array([f"{axis} {sign} " for axis in "XYZ" for sign in (1, -1)], dtype="S5")
    rows = words[2 * arrays["recipes"] + arrays["bits"]].view(np.uint8).reshape(shots, -1)
    lines = np.column_stack([rows, np.full(shots, ord("\n"), np.uint8)])
    return b"50\n" + lines.tobytes().replace(b"\0", b"")


def stack(size: int) -> np.ndarray:
    """Return ``size`` density matrices of five qubits."""
    return np.array([np.eye(32, dtype=complex) / 32] * size)


def program(start: str, gates: str) -> Make:
    """Return the maker of an OpenQASM program."""
    return lambda size: f"{start}\nqreg q[2];\n" + f"{gates}\n" * 3 * size


MEASUREMENTS: dict[str, Make] = {
    "a row for each outcome": long_table("{},{},{}".format),
    "quoted, decimal commas": long_table('"{}";"{}";{},0'.format, HEADER.replace(",", ";")),
    "a row for each basis": wide_table,
    "counts in cells": lambda size: (
        "basis,counts\n" + "".join(f'{basis},"{row}"\n' for basis, row in counts(size).items())
    ),
    "outcomes of ±1": long_table(
        lambda b, o, count: f"{b},{o.replace('1', '-1 ').replace('0', '1 ')},{count}"
    ),
    "outcomes as 1.1E+01": long_table(lambda b, o, count: f"{b},{int(o):.7E},{count}"),
    "a second register": long_table(lambda b, o, count: f"{b},{count % 2} {o},{count}"),
    "photon counts": long_table(lambda b, o, n: f"{photons(b, o)},{n}", "projector,counts\n"),
    "Quantum-Tomography": kwiat,
    "values": value_table(str),
    "values by X0Z1": value_table(lambda p: "".join(f"{x}{q}" for q, x in enumerate(p))),
    "values with a covariance": covariance,
    "JSON": lambda size: json.dumps(counts(size)),
    "JSON among metadata": lambda size: json.dumps({"name": "run", "data": counts(size)}),
    "saved file": lambda size: json.dumps(Measurements(counts(size)).to_dict()),
    "backend's result": backend_result,
    "Sampler's result": runtime_result,
    "shadow as text": lambda size: shadow_text(300 * size),
    "shadow as .npz": lambda size: saved(np.savez, **shadow(1000 * size)),
    "shadow as JSON": lambda size: json.dumps(shadow(30 * size), default=np.ndarray.tolist),
}
STATES: dict[str, Make] = {
    "stack as .npy": lambda size: saved(np.save, stack(size)),
    "stack as .npz": lambda size: saved(np.savez_compressed, stack(size)),
    "stack as .mat": lambda size: saved(savemat, {"rho": stack(size).T}),
}
CIRCUITS: dict[str, Make] = {
    "Braket's OpenQASM": program("OPENQASM 3.0;", "gpi2(0.3) q[0]; cnot q[0], q[1];"),
    "Quantinuum's OpenQASM": program(
        'OPENQASM 2.0;\ninclude "hqslib1.inc";', "U1q(0.5*pi, 0.1) q[0]; ZZ q[0], q[1];"
    ),
}


def ket_text(size: int) -> bytes:
    """Return a ket as text. Its length is a power of 2, so ten times the size is eight times."""
    length = 2 ** (8 + int(np.log2(size) + 0.2))
    return saved(np.savetxt, np.full(length, 1j * length**-0.5))


def seconds(load: Callable[[Path], object], path: Path) -> float:
    """Return the CPU time of reading or refusing a file."""
    times = []
    for _ in range(3):
        gc.collect()
        start = time.process_time()
        with contextlib.suppress(LimitError):
            load(path)
        times.append(time.process_time() - start)
    return min(times)


def peak_bytes(load: Callable[[Path], object], path: Path) -> int:
    """Return the most memory that reading a file holds at once."""
    gc.collect()
    tracemalloc.start()
    load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def write(path: Path, content: str | bytes) -> int:
    """Write a file, and return its size."""
    return path.write_bytes(content.encode() if isinstance(content, str) else content)


def scaling(path: Path) -> None:
    """Compare each form of file with one about ten times as large."""
    print("| form | MB | seconds | ratio of sizes | of times | of memory |\n" + "|---" * 6 + "|")
    for load, forms in (
        (load_measurements, MEASUREMENTS),
        (lambda path: load_state(path, 0), STATES),
        (load_state, {"ket as text": ket_text}),
        (load_circuit, CIRCUITS),
    ):
        for name, make in forms.items():
            small, large = (
                np.array([write(path, make(size)), seconds(load, path), peak_bytes(load, path)])
                for size in SIZES
            )
            ratios = " | ".join(f"{ratio:.1f}" for ratio in large / small)
            print(f"| {name} | {large[0] / 1e6:.2f} | {large[1]:.2f} | {ratios} |", flush=True)


def large_shadows(path: Path) -> None:
    """Time the loading of a million shots of 50 qubits."""
    print("\n| a million shots of 50 qubits | MB | seconds |\n|---|---|---|")
    for name, make in (("text", shadow_text), (".npz", lambda n: saved(np.savez, **shadow(n)))):
        size = write(path, make(10**6))
        print(f"| {name} | {size / 1e6:.0f} | {seconds(load_measurements, path):.2f} |")


def refusals(path: Path) -> None:
    """Time the refusal of files that are past a limit, and as large as the size limit allows."""
    print("\n| refused file | seconds |\n|---|---|")
    label, bits = "X" * 4097, "0" * 4097
    for name, start, unit, end, megabytes in (
        ("257 MB", HEADER, "XX,00,1\n", "", 257),
        ("255 MB of CSV on 4,097 qubits", HEADER, f"{label},{bits},1\r\n", "", 255),
        ("255 MB of JSON on 4,097 qubits", "{", f'"{label}": {{"{bits}": 1}},', "", 255),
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
            print(f"| {name} | {seconds(load_measurements, path):.2f} |")
        else:
            raise SystemExit(f"not refused: {name}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for part in (scaling, large_shadows, refusals):
            part(Path(folder, "data"))
