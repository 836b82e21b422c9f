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
from ..circuits.layout import idle_wires
from ..circuits.operations import kind_of
from ..circuits.placement import instructions
from ..circuits.reading import Reading
from ..errors import InputError, MagicWarning
from ..estimation.choice import PlanChoice
from ..execution.choice import ShotChoice
from ..measurements.data import CODE_DRAWS
from ..measurements.readers.loading import InputFile, load_measurements
from ..plain import printable
from ..quantifiers.error_rate import Compared, noiseless
from ..states.choice import Effort, StateChoice
from ..states.codes import StabilizerCode
from .results import analysis_keywords, report_bounds, report_detection, report_estimate
from .selection import code_of, postselect_of
from .simulation import Simulation, fake_backend
from .studies import report_map, report_study
from .task import BUDGET, CIRCUIT, GRADIENT, PLAN, SHOTS, SWEEP, THRESHOLD, WRITING, Report, Task

# The flags that ask for another kind of work than exact values. The first one given decides.
_WORK = {
    "noise_budget": BUDGET,
    "sweep_noise": SWEEP,
    "noise_threshold": THRESHOLD,
    "gradient": GRADIENT,
    "write_circuits": WRITING,
    "shots": SHOTS,
    "plan": PLAN,
    "total_shots": SHOTS,
    "precision": SHOTS,
}


def analyze_circuit(task: Task, file: InputFile) -> Report:
    """Do with a circuit what the options ask."""
    options = task.options
    work = next((x for name, x in _WORK.items() if getattr(options, name) is not None), CIRCUIT)
    task.begin(work)
    circuit, own_qubits = file.circuit()
    channels = options.noise or []
    if work != SHOTS and not options.plan and any(each[0] == "readout" for each in channels):
        task.warn("readout error acts on shots and not on the state, so it was not used")
        channels = [channel for channel in channels if channel[0] != "readout"]
    if work == WRITING and not options.plan:
        for name in filter(vars(options).get, ("noise", "twirl")):
            task.warn(f"--{name} is not written into the circuits")

    from_stim = {register.name for register in circuit.cregs} if "Stim" in file.form.name else set()
    if "detectors" in from_stim and options.postselect is None:
        options.postselect = [("detectors", 0)]
    is_rate = "observables" in from_stim and not options.target
    is_unnamed = from_stim & {"detectors", "observables"} and not any(
        getattr(options, name) for name in ("qubits", "code", "logical_x", "map", "target")
    )
    if is_unnamed and _needs_no_state(task, is_rate):
        simulation = Simulation(circuit, channels, *_choose(task, circuit, [0]))
        noisy = simulation.without_white("error detection")
        report_on = report_detection if work == CIRCUIT else report_study
        report, plan = report_on(task, noisy, simulation.choice, is_rate), None
    else:
        if is_unnamed:
            task.warn(
                "no logical qubit is named, so this is about all the qubits that are left; name "
                "one with --qubits, or with --logical-x and --logical-z"
            )
        simulation = Simulation(circuit, channels, *_choose(task, circuit, None, own_qubits))
        plan = _plan(task, simulation) if options.plan else None
        report = _report(task, simulation, plan, is_rate)

    device = getattr(simulation.choice.backend, "name", None)
    conditions = [f"{name}={p:g}" + ("" if p2 == p else f",{p2:g}") for name, p, p2 in channels]
    record = report.record | {"noise": conditions, "backend": device}
    if plan is not None:
        record["plan"] = plan.to_dict()
    setting = "" if work == WRITING else _setting(task, circuit, conditions, device)
    code = simulation.choice.code or getattr(plan, "code", None)
    return replace(report, record=record, setting=setting).about("circuit", code)


def _needs_no_state(task: Task, is_rate: bool) -> bool:
    """Whether the flags ask for no more than a Stim file's detectors and observables give."""
    options = task.options
    asked = {*(options.also or ()), *filter(None, [options.quantity])}
    if asked - ({"infidelity"} if is_rate else set()):
        return False
    if task.work == CIRCUIT:
        return not (options.plot or options.verdict_only or options.checkpoint)
    return is_rate and task.work in (BUDGET, SWEEP)


def _report(task: Task, simulation: Simulation, plan: Any, is_rate: bool) -> Report:
    if task.options.map:
        return _map(task, simulation)
    if task.work == CIRCUIT:
        state, choice = simulation.exact(Effort(**task.keywords(Effort)))
        if (
            simulation.white
            and not task.options.target
            and "infidelity" in (task.options.also or ())
        ):
            state = Compared(state, noiseless(simulation.reading, simulation.choice))
        return report_bounds(task, state, choice, is_rate=is_rate and not simulation.white)
    if task.work == SHOTS:
        return _take_shots(task, simulation, plan)
    if task.work == WRITING:
        return _write(task, simulation, plan)
    if task.work == PLAN:
        return Report(task.summary(*plan.summary()), {})
    return report_study(task, simulation.without_white(str(task.work)), simulation.choice, False)


def _setting(task: Task, circuit: QuantumCircuit, conditions: list[str], device: str | None) -> str:
    """Say under which noise the circuit was simulated."""
    sources = []
    if any(kind_of(step.operation) == "channel" for step, _ in instructions(circuit)):
        sources.append("its own noise")
    if conditions:
        sources.append(f"noise {' '.join(conditions)}")
    if device:
        sources.append(f"the {'noise' if task.work in (SHOTS, PLAN) else 'gate noise'} of {device}")
    setting = f"simulated with {' and '.join(sources)}" if sources else "simulated without noise"
    return f"{setting}, twirled" if task.options.twirl else setting


def _choose(
    task: Task, circuit: QuantumCircuit, stand_in: list[int] | None, own: list[int] | None = None
) -> tuple[StateChoice, Reading]:
    """Return the choice of the state, with its qubits named, and the reading without the device.

    Args:
        task: The work.
        circuit: The circuit of the file.
        stand_in: The qubits to keep, where only classical bits are of interest.
        own: The qubits that are not a device's spare ones, if the file tells.
    """
    options = task.options
    registers = {r.name: [circuit.find_bit(bit).index for bit in r] for r in circuit.cregs}
    keywords: dict[str, Any] = {"qubits": stand_in} | task.keywords(StateChoice)
    choice = StateChoice(**keywords, postselect=postselect_of(options, registers))
    # The warning below takes the place of the library's, which advises on a Python object.
    warnings.filterwarnings("ignore", ".* qubits are idle, and each idle", MagicWarning)
    reading = choice.read(circuit)
    if own and not options.qubits:
        options.qubits = sorted(set(reading.qubits) & set(own))
        reading = reading.on(options.qubits)
    # Files often declare a whole device's register, and M and W depend on the width.
    if not (stand_in or options.qubits or options.map or options.code or options.logical_x):
        idle = idle_wires(circuit, reading.kept)
        used = [q for q, wire in zip(reading.qubits, reading.kept, strict=True) if wire not in idle]
        if idle and used:
            task.warn(
                f"no gate acts on {len(idle)} of the {len(reading.kept)} qubits, and each idle "
                f"qubit doubles M - 1 and W; to leave them out, add "
                f"--qubits {','.join(map(str, used))}"
            )
    selected: dict[str, Any] = {"qubits": reading.qubits, "postselect": choice.postselect}
    code = code_of(options, lambda: StabilizerCode.from_circuit(circuit, **selected))
    device = fake_backend(options.backend) if options.backend else None
    return choice.replace(qubits=reading.qubits, code=code, backend=device), reading


def _plan(task: Task, simulation: Simulation) -> Any:
    state, choice = simulation.exact(Effort())
    if not simulation.white:
        choice = choice.replace(noise_model=simulation.readout_model())
    return estimation.plan_measurements(state, **choice.given(), **task.keywords(PlanChoice))


def _shot_keywords(task: Task, plan: Any) -> dict[str, Any]:
    """Return the options of taking shots, but for those that a plan has already followed."""
    keywords = task.keywords(ShotChoice) | {"expected": task.state_in("expected")}
    if plan is None:
        return keywords
    followed = ("max_bases", "total_shots", "precision")
    return {name: x for name, x in keywords.items() if name not in followed} | {"plan": plan}


def _write(task: Task, simulation: Simulation, plan: Any) -> Report:
    options, path = task.options, task.outputs["write_circuits"]
    if options.seed is not None and not simulation.choice.code:
        task.warn(f"--seed does not apply to {WRITING}, and was not used")
    made = execution.measurement_circuits(
        simulation.circuit,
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


def _map(task: Task, simulation: Simulation) -> Report:
    circuit, keywords = simulation.without_white("--map"), simulation.choice.given()
    if task.work == SHOTS:
        circuit, keywords = _experiment(task, simulation)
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
