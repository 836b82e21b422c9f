"""The work on a circuit: exact values, simulated shots, a plan, or the circuits to run."""

import io
import os
import random
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm3, qpy

from .. import estimation, execution
from ..atomic import write_atomically
from ..circuits.reading import Reading
from ..errors import InputError, MagicWarning
from ..estimation.choice import PlanChoice
from ..execution.choice import ShotChoice
from ..measurements.data import CODE_DRAWS
from ..measurements.readers.circuits import acted_on
from ..measurements.readers.loading import load_measurements
from ..plain import printable
from ..states.choice import Effort, StateChoice
from ..states.codes import StabilizerCode
from .results import analysis_keywords, report_bounds, report_estimate, report_map
from .simulation import Simulation, fake_backend
from .task import CIRCUIT, PLAN, SHOTS, WRITING, Report, Task


def analyze_circuit(task: Task, circuit: QuantumCircuit, own_qubits: list[int] | None) -> Report:
    """Do with a circuit what the options ask. ``own_qubits`` leaves out a device's spare ones."""
    options = task.options
    work = WRITING if options.write_circuits else SHOTS if options.shots else None
    work = work or (PLAN if options.plan else CIRCUIT)
    task.begin(work)
    channels = options.noise or []
    if work != SHOTS and any(channel[0] == "readout" for channel in channels):
        task.warn("readout error acts on shots and not on the state, so it was not used")
        channels = [channel for channel in channels if channel[0] != "readout"]
    if work == WRITING and not options.plan:
        for name in filter(vars(options).get, ("noise", "twirl")):
            task.warn(f"--{name} is not written into the circuits")
    device = fake_backend(options.backend) if options.backend else None
    simulation = Simulation(circuit, channels, device, *_choose(task, circuit, own_qubits))

    plan = _plan(task, simulation) if options.plan else None
    if options.map:
        report = _map(task, simulation, work == SHOTS)
    elif work == CIRCUIT:
        report = report_bounds(task, *simulation.exact(Effort(**task.keywords(Effort))))
    elif work == SHOTS:
        report = _take_shots(task, simulation, plan)
    elif work == WRITING:
        report = _write(task, simulation, plan)
    else:
        report = Report(str(plan), {})

    conditions = [f"{name}={p:g}" + ("" if p2 == p else f",{p2:g}") for name, p, p2 in channels]
    setting = f"with noise {' '.join(conditions)}" if conditions else "without noise"
    if device:
        setting = f"with the {'noise' if work == SHOTS else 'gate noise'} of {device.name}"
    if options.twirl:
        setting += ", twirled"
    setting = "" if work == WRITING else f"simulated {setting}"
    record = report.record | {"noise": conditions, "backend": device.name if device else None}
    if plan is not None:
        record["plan"] = plan.to_dict()
    code = simulation.choice.code or getattr(plan, "code", None)
    return replace(report, record=record, setting=setting).about("circuit", code)


def _choose(
    task: Task, circuit: QuantumCircuit, own_qubits: list[int] | None
) -> tuple[StateChoice, Reading]:
    """Return the options that choose the state, with its qubits named, and the reading."""
    options = task.options
    registers = {r.name: [circuit.find_bit(bit).index for bit in r] for r in circuit.cregs}
    choice = StateChoice(**task.keywords(StateChoice), postselect=task.postselect(registers))
    # The warning below takes the place of the library's, which advises on a Python object.
    warnings.filterwarnings("ignore", ".* qubits are idle, and each idle", MagicWarning)
    reading = choice.read(circuit)
    if own_qubits and not options.qubits:
        options.qubits = sorted(set(reading.qubits) & set(own_qubits))
        reading = reading.on(options.qubits)
    # Files often declare a whole device's register, and M and W depend on the width.
    if not (options.qubits or options.map or options.code):
        touched = set(acted_on(circuit, ("barrier", "delay", "measure")))
        used = [q for q, wire in zip(reading.qubits, reading.kept, strict=True) if wire in touched]
        if 0 < len(used) < len(reading.kept):
            task.warn(
                f"no gate acts on {len(reading.kept) - len(used)} of the {len(reading.kept)} "
                "qubits, and each idle qubit doubles M - 1 and W; to leave them out, add "
                f"--qubits {','.join(map(str, used))}"
            )
    selected: dict[str, Any] = {"qubits": reading.qubits, "postselect": choice.postselect}
    code = task.code(lambda: StabilizerCode.from_circuit(circuit, **selected))
    return choice.replace(qubits=reading.qubits, code=code), reading


def _plan(task: Task, simulation: Simulation) -> Any:
    state, choice = simulation.exact(Effort()) if simulation.white else simulation.numbered()
    return estimation.plan_measurements(state, **choice.given(), **task.keywords(PlanChoice))


def _shot_keywords(task: Task, plan: Any) -> dict[str, Any]:
    """Return the options of taking shots. Those that a plan has followed are spent."""
    keywords = task.keywords(ShotChoice)
    if plan is None:
        return keywords
    return {name: x for name, x in keywords.items() if name != "max_bases"} | {"plan": plan}


def _write(task: Task, simulation: Simulation, plan: Any) -> Report:
    options, path = task.options, task.outputs["write_circuits"]
    if options.seed is not None and not options.code:
        task.warn(f"--seed does not apply to {WRITING}, and was not used")
    made = execution.measurement_circuits(
        simulation.circuit,
        simulation.device,
        paulis=options.paulis,
        seed=options.seed or 0,
        **simulation.choice.replace(twirl=False).given(),
        **_shot_keywords(task, plan),
    )
    draws = made._label.get("metadata", {}).get(CODE_DRAWS)
    if draws and not draws["exhaustive"] and path.suffix.lower() != ".qpy":
        raise InputError(
            "this code's bases are drawn at random, and their analysis needs the record of the "
            "draw, which OpenQASM cannot hold; write a .qpy file, and save the job's whole result"
        )
    _write_files(made, path)
    text = (
        f"Wrote {len(made.settings)} circuits to {printable(str(path))}. "
        f"Run each with {made.shots:,} shots, and do not transpile them with optimisation."
    )
    written = {"path": str(path), "settings": list(made.settings), "shots": made.shots}
    return Report(f"{plan}\n{text}" if plan else text, {"circuits": written})


def _write_files(made: "execution.MeasurementCircuits", path: Path) -> None:
    """Write the circuits as one QPY file, or as a folder of OpenQASM 3 files."""
    if path.suffix.lower() == ".qpy":
        buffer = io.BytesIO()
        qpy.dump(made.circuits, buffer)
        write_atomically(path, buffer.getvalue())
        return
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"--write-circuits needs a .qpy file or a new folder, not {str(path)!r}")
    texts = [qasm3.dumps(circuit) for circuit in made.circuits]
    path.mkdir(exist_ok=True)
    times: Counter[str] = Counter()
    for setting, text in zip(made.settings, texts, strict=True):
        times[setting] += 1
        name = setting if setting.isalpha() else f"prepared-{setting}"
        name += f"-{times[setting]}" if times[setting] > 1 else ""
        write_atomically(path / f"{name}.qasm", text.encode())


def _experiment(
    task: Task, simulation: Simulation, plan: Any = None
) -> tuple[QuantumCircuit, dict[str, Any]]:
    """Return the circuit to measure, and the library's options with the seeded simulator."""
    resumed, path = None, task.outputs.get("save")
    if task.options.resume and path and path.is_file() and path.stat().st_size:
        resumed = load_measurements(path).metadata.get("circuit")
    circuit, runner, choice = simulation.for_shots(resumed)
    # Aer's seeds s and s + 1 share their random numbers, so neighbours are scattered.
    runner.set_options(seed_simulator=random.Random(task.options.seed or 0).randrange(2**30))
    keywords = choice.given() | analysis_keywords(task) | _shot_keywords(task, plan)
    return circuit, keywords | {"runner": runner, "save": path}


def _take_shots(task: Task, simulation: Simulation, plan: Any) -> Report:
    circuit, keywords = _experiment(task, simulation, plan)
    with _keeping_shots(task):
        return report_estimate(task, estimation.estimate_magic(circuit, **keywords))


def _map(task: Task, simulation: Simulation, measured: bool) -> Report:
    if simulation.white:
        raise InputError("--map does not take white noise; depolarizing noise acts on each gate")
    if measured:
        circuit, keywords = _experiment(task, simulation)
    else:
        circuit, choice = simulation.numbered()
        keywords = choice.given()
    with _keeping_shots(task):
        return report_map(task, circuit, simulation.reading.num_qubits, keywords)


@contextmanager
def _keeping_shots(task: Task) -> Iterator[None]:
    """Put the shots of a run that fails in a file, and say how to go on from the command."""
    try:
        yield
    except BaseException as error:
        data, path = getattr(error, "measurements", None), task.outputs.get("save")
        if data is None:
            raise
        if data.counts:
            if path is None or not path.exists():
                handle, name = tempfile.mkstemp(prefix="qiskit-magic-", suffix=".json")
                os.close(handle)
                path = Path(name)
                data.save(path)
            task.warn(f"the finished shots are kept; go on with --save {str(path)!r} --resume")
        raise (error.__cause__ or error) from None
