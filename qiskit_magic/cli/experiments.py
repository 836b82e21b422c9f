"""The work on a circuit: exact values, simulated shots, a plan, or the circuits to run."""

import os
import random
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..circuits.reading import Reading, read_circuit
from ..errors import InputError, MagicWarning
from ..measurements.data import CODE_DRAWS
from ..plain import printable
from ..states.codes import StabilizerCode
from .circuits import acted_on, write_circuits
from .devices import fake_backend
from .exact import solve_state
from .options import given
from .selection import code_option, postselect_option
from .simulation import Simulation
from .task import CIRCUIT, PLAN, SHOTS, WRITING, Report, Task, checked_for


def analyze_circuit(task: Task, circuit: QuantumCircuit, own_qubits: list[int] | None) -> Report:
    """Do with a circuit what the options ask. ``own_qubits`` leaves out a device's spare ones."""
    options = task.options
    work = WRITING if options.write_circuits else SHOTS if options.shots else None
    work = work or (PLAN if options.plan else CIRCUIT)
    task.check_options(work)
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
        report = solve_state(task, simulation.prepare)
    elif work == SHOTS:
        report = _take_shots(task, simulation, plan)
    elif work == WRITING:
        report = _write(task, simulation, plan)
    else:
        report = Report(str(plan), {})

    conditions = [f"{name}={p:g}" + f",{p2:g}" * (p2 != p) for name, p, p2 in channels]
    setting = f"with noise {' '.join(conditions)}" if conditions else "without noise"
    if device:
        setting = f"with the {'noise' if work == SHOTS else 'gate noise'} of {device.name}"
    setting = "" if work == WRITING else f"simulated {setting}" + ", twirled" * bool(options.twirl)
    record = report.record | {"noise": conditions, "backend": device.name if device else None}
    if plan is not None:
        record["plan"] = plan.to_dict()
    code = {"code": simulation.chosen.get("code") or getattr(plan, "code", None)}
    return replace(report, record=record, setting=setting).about("circuit", code)


def _choose(
    task: Task, circuit: QuantumCircuit, own_qubits: list[int] | None
) -> tuple[dict[str, Any], Reading]:
    """Return the options that choose the state, with its qubits named, and the reading."""
    options = task.options
    registers = {r.name: [circuit.find_bit(bit).index for bit in r] for r in circuit.cregs}
    selected = postselect_option(options, registers)
    # The warning below takes the place of the library's, which advises on a Python object.
    warnings.filterwarnings("ignore", ".* qubits are idle, and each idle", MagicWarning)
    reading = read_circuit(circuit, qubits=options.qubits, **selected, twirl=bool(options.twirl))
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
    chosen = {"qubits": reading.qubits, **selected}
    code = code_option(options, lambda: StabilizerCode.from_circuit(circuit, **chosen))
    return chosen | code | given(options, "twirl"), reading


def _plan(task: Task, simulation: Simulation) -> Any:
    from ..estimation.planning import plan_measurements

    settings = given(task.options, "max_bases", "confidence", "progress")
    if simulation.white:
        return plan_measurements(simulation.prepare(), **settings)
    circuit, chosen = simulation.numbered()
    return plan_measurements(circuit, **chosen, **settings)


def _write(task: Task, simulation: Simulation, plan: Any) -> Report:
    from ..execution.exported_circuits import measurement_circuits

    path = task.outputs["write_circuits"]
    settings = given(task.options, "shots", "paulis", "mitigate", "max_shots")
    if task.options.seed is not None and not task.options.code:
        task.warn(f"--seed does not apply to {WRITING}, and was not used")
    settings |= given(task.options, "seed") if task.options.code else {}
    settings |= {key: value for key, value in simulation.chosen.items() if key != "twirl"}
    settings |= {"plan": plan} if plan else given(task.options, "max_bases")
    checked_for(measurement_circuits, settings, WRITING)
    made = measurement_circuits(simulation.circuit, simulation.device, **settings)
    draws = made._label.get("metadata", {}).get(CODE_DRAWS)
    if draws and not draws["exhaustive"] and path.suffix.lower() != ".qpy":
        raise InputError(
            "this code's bases are drawn at random, and their analysis needs the record of the "
            "draw, which OpenQASM cannot hold; write a .qpy file, and save the job's whole result"
        )
    write_circuits(made, path)
    text = (
        f"Wrote {len(made.settings)} circuits to {printable(str(path))}. "
        f"Run each with {made.shots:,} shots, and do not transpile them with optimisation."
    )
    written = {"path": str(path), "settings": list(made.settings), "shots": made.shots}
    return Report(f"{plan}\n{text}" if plan else text, {"circuits": written})


def _shot_settings(task: Task, simulation: Simulation) -> tuple[QuantumCircuit, dict[str, Any]]:
    """Return the circuit to measure, and the library's options with the seeded simulator."""
    from ..measurements import load_measurements
    from .measured import analysis_options

    resumed, path = None, task.outputs.get("save")
    if task.options.resume and path and path.is_file() and path.stat().st_size:
        resumed = load_measurements(path).metadata.get("circuit")
    circuit, runner, chosen = simulation.for_shots(resumed)
    # Aer's seeds s and s + 1 share their random numbers, so neighbours are scattered.
    runner.set_options(seed_simulator=random.Random(task.options.seed or 0).randrange(2**30))
    settings = analysis_options(task) | given(task.options, "shots", "resume", "max_shots")
    settings |= {} if task.options.plan else given(task.options, "max_bases")
    settings |= {"save": path} if path else {}
    return circuit, settings | chosen | {"runner": runner}


def _take_shots(task: Task, simulation: Simulation, plan: Any) -> Report:
    from ..estimation.experiment import estimate_magic
    from .measured import report_estimate

    circuit, settings = _shot_settings(task, simulation)
    with _keeping_shots(task):
        estimate = estimate_magic(circuit, plan=plan, **settings)
    return report_estimate(task, estimate)


def _map(task: Task, simulation: Simulation, measured: bool) -> Report:
    from .maps import report_map

    if simulation.white:
        raise InputError("--map does not take white noise; depolarizing noise acts on each gate")
    circuit, settings = _shot_settings(task, simulation) if measured else simulation.numbered()
    settings = settings if measured else settings | given(task.options, "also")
    with _keeping_shots(task):
        return report_map(task, circuit, simulation.reading.num_qubits, **settings)


@contextmanager
def _keeping_shots(task: Task) -> Iterator[None]:
    """Put the shots of a run that fails in a file, and say how to go on from the command."""
    try:
        yield
    except BaseException as error:
        if (data := getattr(error, "measurements", None)) is None:
            raise
        if data.counts:
            if (path := task.outputs.get("save")) is None or not path.exists():
                handle, name = tempfile.mkstemp(prefix="qiskit-magic-", suffix=".json")
                os.close(handle)
                data.save(path := Path(name))
            task.warn(f"the finished shots are kept; go on with --save {str(path)!r} --resume")
        raise (error.__cause__ or error) from None
