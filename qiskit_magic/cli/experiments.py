"""The work on a circuit: exact values, simulated shots, a plan, or the circuits to run."""

import os
import random
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit.circuit import QuantumCircuit

from ..circuits.layout import physical_qubits
from ..plain import printable
from ..states.prepare import prepare_state
from . import noise
from .circuits import acted_on, write_circuits
from .exact import solve_state
from .options import given
from .task import CIRCUIT, PLAN, SHOTS, WRITING, Report, Task


def analyze_circuit(task: Task, circuit: QuantumCircuit) -> Report:
    """Do with a circuit what the options ask."""
    options = task.options
    work = WRITING if options.write_circuits else SHOTS if options.shots else None
    work = work or (PLAN if options.plan else CIRCUIT)
    task.check_options(work)
    channels = options.noise or []
    if work != SHOTS and any(channel[0] == "readout" for channel in channels):
        task.warn("readout error acts on shots and not on the state, so it was not used")
        channels = [channel for channel in channels if channel[0] != "readout"]
    if work == WRITING and channels and not options.plan:
        task.warn("--noise is not written into the circuits")
    device = noise.fake_backend(options.backend) if options.backend else None
    noisy = noise.with_gate_noise(circuit, channels)
    conditions = [f"{name}={p:g}" + f",{p2:g}" * (p2 != p) for name, p, p2 in channels]
    setting = f"with noise {' '.join(conditions)}" if conditions else "without noise"
    if device:
        setting = f"with the {'noise' if work == SHOTS else 'gate noise'} of {device.name}"
    _warn_if_idle(task, circuit)

    plan = _plan(task, noisy, device) if options.plan else None
    if work == CIRCUIT:
        report = solve_state(task, "circuit", **_state(task, noisy, device))
    elif work == SHOTS:
        report = _take_shots(task, noisy, device, plan)
    elif work == WRITING:
        report = _write(task, circuit, device, plan)
    else:
        report = Report(str(plan), {"kind": "circuit"})
    record = report.record | {"noise": conditions, "backend": device.name if device else None}
    if plan is not None:
        record["plan"] = plan.to_dict()
    return replace(report, record=record, setting="" if work == WRITING else f"simulated {setting}")


def _warn_if_idle(task: Task, circuit: QuantumCircuit) -> None:
    """Files often declare a whole device's register, and M and W depend on the width."""
    if task.options.qubits:
        return
    touched = set(acted_on(circuit, ("barrier", "delay", "measure")))
    places = physical_qubits(circuit)
    used = [str(qubit) for qubit, place in enumerate(places) if place in touched]
    if 0 < len(used) < len(places):
        task.warn(
            f"no gate acts on {len(places) - len(used)} of the {len(places)} qubits, and each idle "
            f"qubit doubles M - 1 and W; to leave them out, add --qubits {','.join(used)}"
        )


def _state(task: Task, circuit: QuantumCircuit, device: Any) -> dict[str, Any]:
    """Return the arguments of ``prepare_state`` for a circuit, placed on the device if any."""
    if device is None:
        # Naming every qubit keeps the library from warning of idle ones a second time.
        qubits = task.options.qubits or range(len(physical_qubits(circuit)))
        return {"state": circuit, "qubits": qubits}
    circuit, qubits, model = noise.on_device(circuit, task.options.qubits, device)
    return {"state": circuit, "qubits": qubits, "noise_model": model, "physical": True}


def _plan(task: Task, circuit: QuantumCircuit, device: Any) -> Any:
    from ..estimation.planning import plan_measurements

    settings = given(task.options, "max_bases", "confidence", "progress")
    return plan_measurements(prepare_state(**_state(task, circuit, device)), **settings)


def _write(task: Task, circuit: QuantumCircuit, device: Any, plan: Any) -> Report:
    from ..execution.exported_circuits import measurement_circuits

    path = task.outputs["write_circuits"]
    settings = given(task.options, "shots", "qubits", "paulis", "mitigate")
    made = measurement_circuits(circuit, device, plan=plan, **settings)
    write_circuits(made, path)
    text = (
        f"Wrote {len(made.settings)} circuits to {printable(str(path))}. "
        f"Run each with {made.shots:,} shots, and do not transpile them with optimisation."
    )
    written = {"path": str(path), "settings": list(made.settings), "shots": made.shots}
    return Report(f"{plan}\n{text}" if plan else text, {"kind": "circuit", "circuits": written})


def _take_shots(task: Task, circuit: QuantumCircuit, device: Any, plan: Any) -> Report:
    from ..estimation.experiment import estimate_magic
    from .measured import analysis_options, report_estimate

    options = task.options
    runner = noise.simulator(circuit, options.noise or (), device)
    # Aer's seeds s and s + 1 share their random numbers, so neighbours are scattered.
    runner.set_options(seed_simulator=random.Random(options.seed or 0).randrange(2**30))
    settings = analysis_options(options, None) | given(options, "shots", "qubits", "resume")
    path = task.outputs.get("save")
    try:
        estimate = estimate_magic(circuit, runner, plan=plan, save=path, **settings)
    except BaseException as error:
        if (data := getattr(error, "measurements", None)) is None:
            raise
        if data.counts:
            if path is None or not path.exists():
                handle, name = tempfile.mkstemp(prefix="qiskit-magic-", suffix=".json")
                os.close(handle)
                data.save(path := Path(name))
            task.warn(f"the finished shots are kept; go on with --save {str(path)!r} --resume")
        # The library's own message tells how to go on from Python.
        raise (error.__cause__ or error) from None
    return report_estimate(task, estimate, "circuit")
