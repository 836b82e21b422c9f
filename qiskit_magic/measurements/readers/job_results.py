"""The shots in a job's result: a Sampler's, an Executor's or a backend's, live or as JSON.

Results are recognised by their attributes, so that Qiskit is not imported. The runtime's own JSON
decoder imports modules and builds classes that the file names, so it is not used.
"""

import base64
import io
import math
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import InputError, LimitError, Remedy
from ..checks import check_count, check_mapping, shown
from ..counts import Bytes
from .arrays import read_arrays
from .text import MAX_BYTES, naming

#: No circuit has more classical bits or qubits than this.
MAX_BITS = 100_000
_JOB_RESULTS = ("PrimitiveResult", "QuantumProgramResult")
_FLIPS = "measurement_flips."

# A register's shots as in a ``BitArray``: bytes of shape (..., shots, bytes), the most significant
# first, and the number of bits. It is None if the register holds something else.
_Register = tuple[Bytes, int] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class CircuitShots:
    """The result of one circuit, or of one of its parameter sets.

    Attributes:
        counts: By outcome, which is a number that holds all the classical bits.
        registers: The bits of each register in that number, if the result names them.
        by_register: Whether each register begins at a whole byte, as a Sampler packs them.
            Otherwise bit k of an outcome is the circuit's classical bit k.
        metadata: The circuit's metadata.
        failure: The status of a circuit that failed.
        parameter_set: Its index among the ``parameter_sets`` of its pub.
        shares_frames: Whether it was twirled with several shots in each random frame.
        origin: The part of the result that it came from.
        packed: A Sampler's single shots, as ``[shot, byte]``.
        memory: A backend's single shots, as it wrote them.
    """

    counts: Mapping[int, int] = field(default_factory=dict)
    registers: Mapping[str, range] = field(default_factory=dict)
    by_register: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict)
    failure: str | None = None
    parameter_set: int = 0
    parameter_sets: int = 1
    shares_frames: bool = False
    origin: object = None
    packed: Bytes | None = None
    memory: Sequence[str] = ()

    def in_order(self, bits: range) -> Bytes | None:
        """Return one register of each shot as ``[shot, byte]``, if single shots are known."""
        size = -(-len(bits) // 8)
        if self.packed is not None:
            end = self.packed.shape[1] - bits.start // 8
            return self.packed[:, end - size : end]
        if not self.memory:
            return None
        codes = {key: _cut(outcome_number(key), bits).to_bytes(size) for key in set(self.memory)}
        joined = b"".join(map(codes.__getitem__, self.memory))
        return np.frombuffer(joined, np.uint8).reshape(-1, size)

    def bit_strings(self) -> Mapping[str, int]:
        """Return the counts as Qiskit's ``get_counts`` writes them, the last register first."""
        if not self.registers:
            return {hex(number): count for number, count in self.counts.items()}
        groups = [(bits, f"0{len(bits)}b") for bits in reversed([*self.registers.values()])]
        width, largest = groups[0][0].stop, max(self.counts, default=0)
        if largest >> width and not self.by_register:
            raise InputError(
                f"outcome {shown(hex(largest))} has more than the circuit's {width} bit(s)"
            )
        counts: dict[str, int] = {}
        for number, count in self.counts.items():
            key = " ".join([format(_cut(number, bits), spec) for bits, spec in groups])
            counts[key] = counts.get(key, 0) + count
        return counts


def decode(*results: Any, settings: int | None = None) -> tuple[list[CircuitShots], list[str]]:
    """Return the circuits and the job ids of jobs, results, pubs, counts and lists of these.

    ``settings`` is how many each item of an Executor's result measured, if that is known.
    """
    circuits: list[CircuitShots] = []
    job_ids: list[str] = []
    for result in results:
        job_id = job_id_of(result)
        if callable(getattr(result, "result", None)):
            result = result.result()
        if _saved_type(result) == "Result":
            result = result.get("__value__")
        if isinstance(result, CircuitShots):
            circuits.append(result)
        elif _is_backend_result(result):
            circuits += _backend_shots(result)
            job_id = job_id or job_id_of(result)
        elif _saved_type(result) == "PrimitiveResult":
            circuits += _saved_sampler_shots(_saved_value(result).get("pub_results"))
        elif _is_saved_pubs(result):
            circuits += _saved_sampler_shots(result)
        elif _is(result, "QuantumProgramItemResult"):
            circuits += _executor_shots(result, settings)
        elif is_sampled(result):
            circuits += _sampler_shots(result)
        elif isinstance(result, Mapping):
            circuits.append(counted_shots(result, origin=result))
        elif isinstance(result, list | tuple) or _is(result, *_JOB_RESULTS):
            inner, inner_ids = decode(*result, settings=settings)
            circuits += inner
            job_ids += inner_ids
        else:
            raise InputError(f"expected a job or the result of one, found {shown(result)}")
        job_ids += [job_id] if job_id else []
    return circuits, job_ids


def is_result(data: Any) -> bool:
    """Whether this is the whole result of a job, live or saved."""
    saved = _saved_type(data) in ("PrimitiveResult", "Result") or _is_saved_pubs(data)
    return saved or _is(data, *_JOB_RESULTS) or _is_backend_result(data)


def is_sampled(data: Any) -> bool:
    """Whether this is a ``BitArray``, a result for one pub, or that result's data."""
    return hasattr(data, "num_bits") or _is(
        data, "PubResult", "DataBin", "QuantumProgramItemResult"
    )


def job_id_of(job: object) -> str | None:
    """Return the id of a job or of a backend's result, if it has one."""
    job_id = _entry(job, "job_id")
    job_id = job_id() if callable(job_id) else job_id
    return str(job_id) if job_id else None


def outcome_number(key: Any) -> int:
    """Return the number of an outcome that Qiskit wrote in bits, in hexadecimal or as a number."""
    try:
        text = key.replace(" ", "") if isinstance(key, str) else hex(key)
        number = int(text, 16 if text.startswith("0x") else 2)
    except (TypeError, ValueError):
        number = -1
    if number < 0:
        raise InputError(f"{shown(key)} is no outcome: it is not a bit string")
    return number


def counted_shots(counts: Any, sizes: Mapping[str, int] = {}, **facts: Any) -> CircuitShots:
    """Read counts by outcome. Without the registers' sizes, bit strings of one shape show them."""
    numbers: dict[int, int] = {}
    for key, count in check_mapping(counts, "counts (meas_level=2)").items():
        number = outcome_number(key)
        numbers[number] = numbers.get(number, 0) + check_count(count, "a count")
    if not sizes:
        shapes = {key.replace("1", "0") if isinstance(key, str) else "x" for key in counts}
        groups = shapes.pop().split() if len(shapes) == 1 else []
        if not "".join(groups).strip("0"):
            sizes = {f"c{index}": len(group) for index, group in enumerate(reversed(groups))}
    return CircuitShots(counts=numbers, registers=_side_by_side(sizes.items(), 1), **facts)


def _cut(number: int, bits: range) -> int:
    return number >> bits.start & (1 << len(bits)) - 1


def _side_by_side(sizes: Iterable[tuple[str, int]], alignment: int) -> dict[str, range]:
    """Return the bits of registers, each of which begins at a multiple of ``alignment``."""
    registers, start = {}, 0
    for name, size in sizes:
        registers[name] = range(start, start + size)
        start += size + -size % alignment
    return registers


def _is(value: Any, *class_names: str) -> bool:
    return any(kind.__name__ in class_names for kind in type(value).__mro__)


def _entry(owner: Any, name: str, default: Any = None) -> Any:
    """Return an attribute of a live object, or the same entry of a saved one."""
    return owner.get(name, default) if isinstance(owner, Mapping) else getattr(owner, name, default)


def _metadata(found: Any) -> Mapping[str, Any]:
    return found if isinstance(found, Mapping) else {}


def _is_backend_result(data: Any) -> bool:
    if not isinstance(data, Mapping):
        return hasattr(data, "results") and hasattr(data, "get_counts")
    results = data.get("results")
    listed = isinstance(results, list) and len(results) > 0
    return listed and all(isinstance(each, Mapping) and "data" in each for each in data["results"])


def _backend_shots(result: Any) -> list[CircuitShots]:
    """Read the ``Result`` of ``backend.run``, or its ``to_dict()``."""
    experiments, circuits = _entry(result, "results"), []
    if not experiments and not result.success:
        return [CircuitShots(failure=str(result.status), origin=result)]
    for index, experiment in enumerate(experiments):
        header = _entry(experiment, "header")
        facts = {"metadata": _metadata(_entry(header, "metadata")), "origin": experiment}
        # Braket gives None for a task that failed.
        if experiment is None or not _entry(experiment, "success", True):
            status = _entry(experiment, "status", "it returned no result")
            circuits.append(CircuitShots(failure=str(status), **facts))
            continue
        with naming(f"circuit {index}"):
            saved = isinstance(experiment, Mapping)
            data = check_mapping(experiment["data"] if saved else result.data(index), "data")
            counts, memory = data.get("counts"), data.get("memory")
            if isinstance(memory, list) and {*map(type, memory)} == {str}:
                counts, facts["memory"] = Counter(memory), memory
            circuits.append(counted_shots(counts, _register_sizes(header), **facts))
    return circuits


def _register_sizes(header: Any) -> dict[str, int]:
    slots = check_count(_entry(header, "memory_slots") or 0, "memory_slots")
    if slots > MAX_BITS:
        raise InputError(f"memory_slots is {slots}, and no circuit has that many bits")
    listed = _entry(header, "creg_sizes") or ()
    try:
        sizes = {str(name): check_count(size, "a register's size") for name, size in listed}
    except (TypeError, ValueError):
        raise InputError(f"creg_sizes is {shown(listed)}, not names and sizes") from None
    sizes = sizes if sum(sizes.values()) == slots else {"c": slots}
    return {name: size for name, size in sizes.items() if size}


def _sampler_shots(pub: Any) -> list[CircuitShots]:
    if hasattr(pub, "num_bits"):
        return _pub_shots({"c": (pub.array, pub.num_bits)}, {}, pub)
    data, metadata = (pub, {}) if _is(pub, "DataBin") else (pub.data, pub.metadata)
    registers = {
        name: (bits.array, bits.num_bits) if hasattr(bits, "num_bits") else None
        for name, bits in data.items()
    }
    return _pub_shots(registers, metadata, pub)


def _executor_shots(item: Any, settings: int | None) -> list[CircuitShots]:
    """Read Boolean arrays of shape (..., shots, bits), and undo the flips of their twirls.

    The first axes run over settings and over random frames, in an order that the user chose.
    """
    if np.any(item.get("pauli_signs", False)):
        raise InputError(
            "the shots have pauli_signs, from injected noise, and are not those of one state; "
            "give each Pauli's corrected value and error"
        )
    names = [x for x in item if not x.startswith(_FLIPS) and x != "pauli_signs"]
    arrays = {name: np.asarray(item[name]) for name in names}
    if not names or any(x.dtype != bool or x.ndim < 2 for x in arrays.values()):
        raise InputError("the result does not hold bits in each of its registers")
    *axes, shots, _ = arrays[names[0]].shape
    total, is_twirled = math.prod(axes), len(names) < len(item)
    settings = settings or (math.prod(axes[1:]) if is_twirled else total)
    swept = [axis for axis, size in enumerate(axes) if size == settings]
    if settings not in (1, total) and len(swept) != 1:
        raise InputError(
            f"an item has the shape {tuple(axes)}, so it is open which axis runs over its "
            f"{settings} bases; give the frames another number, or each basis an item of its own"
        )
    fields = {}
    for name, bits in arrays.items():
        bits = bits ^ np.asarray(item.get(_FLIPS + name, False), dtype=bool)
        bits = bits if settings in (1, total) else np.moveaxis(bits, swept[0], 0)
        packed = np.packbits(bits, axis=-1, bitorder="little")[..., ::-1]
        fields[name] = packed.reshape(settings, total // settings * shots, -1), bits.shape[-1]
    frames = total // settings if is_twirled or total > settings else 0
    return _pub_shots(fields, {"num_randomizations": frames}, item)


def _pub_shots(
    fields: Mapping[str, _Register], metadata: Mapping[str, Any], origin: object
) -> list[CircuitShots]:
    """Count the shots of each parameter set of one pub."""
    if "evs" in fields:
        raise InputError(
            "this is an Estimator's result, which does not name its Paulis",
            Remedy("pass {pauli: (value, std_error)}"),
            Remedy("let {} run the Estimator", "estimate_magic"),
        )
    filled = {name: bits for name, bits in fields.items() if bits and bits[1]}
    if not filled or not all(fields.values()):
        raise InputError("the result does not hold bits in each of its registers")
    arrays = [array for array, _ in reversed(filled.values())]
    if not all(array.shape[:-1] == arrays[0].shape[:-1] and array.size for array in arrays):
        raise InputError("the result holds no shots, or its registers differ in their shots")
    packed = np.concatenate(arrays, axis=-1)
    sets = np.ascontiguousarray(packed).reshape(-1, *packed.shape[-2:])
    frames = metadata.get("num_randomizations")
    return [
        CircuitShots(
            counts=_tally(shots),
            registers=_side_by_side(((name, size) for name, (_, size) in filled.items()), 8),
            by_register=True,
            metadata=_metadata(metadata.get("circuit_metadata")),
            parameter_set=index,
            parameter_sets=len(sets),
            shares_frames=isinstance(frames, int) and 0 < frames < len(shots),
            origin=origin,
            packed=shots,
        )
        for index, shots in enumerate(sets)
    ]


def _tally(shots: Bytes) -> dict[int, int]:
    size = shots.shape[1]
    items, counts = np.unique(
        shots.view(f"V{size}" if size > 2 else f"u{size}"), return_counts=True
    )
    numbers = map(int.from_bytes, items.view(f"V{size}").tolist())
    return dict(zip(numbers, counts.tolist(), strict=True))


def _saved_type(data: Any) -> Any:
    return data.get("__type__") if isinstance(data, Mapping) else None


def _saved_value(saved: Any) -> Mapping[str, Any]:
    return check_mapping(check_mapping(saved, "a saved object").get("__value__"), "a __value__")


def _is_saved_pubs(data: Any) -> bool:
    return isinstance(data, list) and bool(data) and _saved_type(data[0]) == "SamplerPubResult"


def _saved_sampler_shots(pubs: Any) -> list[CircuitShots]:
    """Read what ``json.dump(list(result), file, cls=RuntimeEncoder)`` writes."""
    circuits, room = [], MAX_BYTES
    if not isinstance(pubs, list):
        raise InputError("the result has no list of pub_results")
    for index, pub in enumerate(pubs):
        with naming(f"pub {index}"):
            saved = _saved_value(_saved_value(pub).get("data"))
            fields = check_mapping(saved.get("fields"), "the fields of a DataBin")
            # The names' list keeps the registers' order, where a rewritten file has sorted keys.
            names = saved.get("field_names")
            if not isinstance(names, list) or sorted(map(str, names)) != sorted(fields):
                raise InputError("field_names does not list the fields")
            registers = {}
            for name in map(str, names):
                registers[name] = bits = _saved_register(fields[name], room)
                room -= bits[0].nbytes if bits else 0
            circuits += _pub_shots(registers, _metadata(_saved_value(pub).get("metadata")), pub)
    return circuits


def _saved_register(saved: Any, room: int) -> _Register:
    if _saved_type(saved) != "BitArray":
        return None
    size = check_count(_saved_value(saved).get("num_bits"), "num_bits")
    array = saved_array(_saved_value(saved).get("array"), room)
    if array.dtype != np.uint8 or array.ndim < 2 or not 0 <= 8 * array.shape[-1] - size < 8:
        raise InputError(f"the shots are not an array of {size} bit(s)")
    return array, size


def saved_array(saved: Any, room: int) -> np.ndarray:
    """Unpack a .npy file of at most ``room`` bytes, compressed with zlib and written in Base64."""
    text = check_mapping(saved, "a saved array").get("__value__")
    try:
        unpacker = zlib.decompressobj()
        content = unpacker.decompress(base64.b64decode(text or "", validate=True), room + 1)
    except (TypeError, ValueError, zlib.error):
        raise InputError("the shots are damaged") from None
    if len(content) > room:
        raise LimitError(f"the shots unpack to more than the limit of {MAX_BYTES >> 20} MB")
    if not unpacker.eof:
        raise InputError("the shots are cut short")
    return read_arrays(io.BytesIO(content), len(content), "npy")[""]
