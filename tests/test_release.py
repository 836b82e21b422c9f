"""The two promises: programs written against a release keep working, and what it stored opens."""

import inspect
import json
import pickle
import pickletools
import shutil
import zipfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import qiskit
from qiskit.primitives import StatevectorSampler

import qiskit_magic as qm
from qiskit_magic import visualization
from tests.oracles import pauli_values
from tests.quantifiers.named_states import mixture_of
from tests.release import record

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_magic.errors.MagicWarning")


class Release:
    """What ``record.py`` wrote down for one released commit."""

    def __init__(self, folder):
        self.folder = folder
        self.offered = json.loads((folder / "interface.json").read_text())
        with zipfile.ZipFile(folder / "pickles.zip") as archive:
            self.pickles = {name: archive.read(name) for name in archive.namelist()}
        self.expected = json.loads(self.pickles.pop("expected.json"))
        self.same_qiskit = (
            qiskit.__version__.split(".")[:2] == self.offered["qiskit"].split(".")[:2]
        )

    def load(self, name):
        content = self.pickles[name if "." in name else f"{name}.fresh"]
        words = (word for _, word, _ in pickletools.genops(content) if isinstance(word, str))
        if not self.same_qiskit and any(w.startswith(("qiskit.", "qiskit_aer.")) for w in words):
            pytest.skip("it holds Qiskit's own objects, which only their own version unpickles")
        return pickle.loads(content)


RELEASES = [Release(Path(__file__).parent / "release" / name) for name in ("6401439", "98e18f4")]


@pytest.fixture(params=RELEASES, ids=lambda release: release.folder.name)
def release(request):
    return request.param


def for_each(names):
    """Run a test on each release, with each of the names that a function finds in it."""
    cases = [pytest.param(r, n, id=f"{r.folder.name}-{n}") for r in RELEASES for n in names(r)]
    return pytest.mark.parametrize(("release", "name"), cases)


def find(path):
    module, names = path.split(":")
    found = import_module(f"qiskit_magic{module}")
    for name in names.split("."):
        found = getattr(found, name)
    return found


def differences(old, new, where="", tolerance=1e-9):
    """Yield each place where something released is missing or has changed. More is allowed."""
    if old == "any" or where.endswith(("format_version", ".version")):
        return
    if where.endswith(".decomposition") and isinstance(old, list) and isinstance(new, list):
        # It is not stored, and the processor's rounding picks one of many that are equally good.
        # ``test_a_pickled_result_still_decomposes`` holds it to its definition.
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key in new:
                yield from differences(old[key], new[key], f"{where}.{key}", tolerance)
            else:
                yield f"{where}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(new) >= len(old):
        for index, pair in enumerate(zip(old, new, strict=False)):
            yield from differences(*pair, f"{where}[{index}]", tolerance)
    elif new != (pytest.approx(old, abs=tolerance, nan_ok=True) if type(old) is float else old):
        yield f"{where} was {old!r:.80}, and is {new!r:.80}"


def test_every_name_is_still_exported(release):
    for module, names in release.offered["names"].items():
        assert [name for name in names if not find(f"{module}:{name}")] == []
        if module in ("", ".geometry", ".visualization"):
            assert set(names) <= set(find(f"{module}:__all__"))


def test_every_class_keeps_its_attributes(release):
    def has(kind, name):
        return hasattr(kind, name) or name in record.attributes(kind)

    classes = release.offered["classes"].items()
    assert [f"{path}.{n}" for path, names in classes for n in names if not has(find(path), n)] == []
    assert issubclass(qm.LimitError, qm.InputError)
    assert issubclass(qm.InputError, ValueError)
    assert issubclass(qm.RunError, RuntimeError)


def broken_calls(old, function):
    new = record.parameters(function)
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    open_ended = any(kind == "VAR_KEYWORD" for _, kind, _ in new)
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in (kind for _, kind, _ in new):
                yield f"takes no {name} any more"
        elif name not in by_name:
            yield f"lost {name}" + " (or hides it in **keywords)" * open_ended
        elif kind != "KEYWORD_ONLY" and by_name[name][:2] != (place, kind):
            yield f"moved {name}"
        elif default not in (None, by_name[name][2]):
            yield f"changed the default of {name} from {default} to {by_name[name][2]}"
    for name, kind, default in new:
        if default is None and not kind.startswith("VAR_") and name not in [p[0] for p in old]:
            yield f"now needs {name}"


def test_every_call_still_binds_with_the_same_defaults(release):
    signatures = release.offered["signatures"].items()
    assert [f"{path} {x}" for path, old in signatures for x in broken_calls(old, find(path))] == []


def test_the_comparisons_can_fail():
    def changed(b, a, *, tol=1, extra):
        pass

    old = record.parameters(lambda a, b, *, tol=2, gone=None: None)
    assert len(list(broken_calls(old, changed))) == 5
    assert len(list(differences({"a": [1.0, 2], "b": 1}, {"a": [1.001, 2], "c": 1}))) == 2


def test_every_flag_is_still_taken(release):
    now = record.flags()
    for flag, old in release.offered["flags"].items():
        assert now[flag]["takes_value"] == old["takes_value"], flag
        assert not now[flag]["choices"] or set(old["choices"]) <= set(now[flag]["choices"]), flag


@for_each(lambda release: release.offered["commands"])
def test_the_command_gives_the_same_keys_and_values(release, name):
    assert (
        list(differences(release.offered["commands"][name], record.command(name), "", 1e-5)) == []
    )


@for_each(lambda release: release.pickles)
def test_a_pickle_opens_whole(release, name):
    value = release.load(name)
    assert list(differences(release.expected[name.split(".")[0]], record.observed(value))) == []
    assert repr(value)
    assert "<" in getattr(value, "_repr_html_", lambda: "<")()
    assert type(pickle.loads(pickle.dumps(value))) is type(value)
    # Properties that were added since must work too.
    for attribute, _ in inspect.getmembers(type(value), lambda x: isinstance(x, property)):
        if attribute in ("acceptance", "notes", "acceptance_interval", "axis_tolerance"):
            getattr(value, attribute)


def count_decompositions(seen):
    return json.dumps(seen).count('"decomposition": [')


def recorded_results(value, seen):
    """Yield each result in an object, beside what the release read from it."""
    if isinstance(seen, list):
        for item, part in zip(value, seen, strict=False):
            yield from recorded_results(item, part)
    elif isinstance(seen, dict) and "decomposition" in seen:
        yield value, seen
    elif isinstance(seen, dict):
        for key, part in seen.items():
            if count_decompositions(part):
                member = value[key] if isinstance(value, Mapping) else getattr(value, key)
                yield from recorded_results(member, part)


@for_each(lambda release: [n for n, seen in release.expected.items() if count_decompositions(seen)])
def test_a_pickled_result_still_decomposes(release, name):
    found = list(recorded_results(release.load(name), release.expected[name]))
    assert len(found) == count_decompositions(release.expected[name])
    y_dual = np.inf if name == "witness_y1" else 2
    for result, seen in found:
        weights = np.array([weight for weight, _ in result.decomposition])
        vector = qm.pauli_vector(result.state)
        miss = (pauli_values(mixture_of(result)) - vector.values)[vector.known][1:]
        if seen["name"] in ("M", "robustness"):
            assert np.abs(miss).max() < 1e-9
            proven = max(1.0, np.abs(weights).sum())
        else:
            proven = np.linalg.norm(miss, 1 if seen["name"] == "W" else y_dual)
        assert seen["name"] == "M" or weights.sum() == pytest.approx(1)
        assert seen["name"] == "robustness" or (weights > 0).all()
        assert seen["lower"] - 1e-9 <= proven <= seen["upper"] + 1e-9


@pytest.mark.parametrize(
    ("plot", "name"),
    [
        ("plot_summary", "monotone"),
        ("plot_summary", "estimate"),
        ("plot_bootstrap", "estimate"),
        ("plot_slice", "monotone"),
        ("plot_octahedron", "monotone_qubit"),
        ("plot_hyperplane", "hyperplane"),
        ("plot_study", "study_noise"),
        ("plot_magic_map", "study_map"),
    ],
)
def test_a_pickle_can_be_drawn(release, plot, name):
    figure = getattr(visualization, plot)(release.load(name))
    figure.canvas.draw()
    assert any(axes.has_data() for axes in figure.axes)
    plt.close("all")


def test_pickled_results_can_be_used_for_more_work(release):
    monotone = release.load("monotone")
    again = qm.magic_monotone(monotone.state, start=monotone)
    assert again.value == pytest.approx(monotone.value, abs=1e-5)
    assert qm.magic_witness(release.load("pauli_vector")).value == pytest.approx(
        release.load("witness").value
    )
    assert release.load("monotone_wide").state.num_qubits == 9
    assert release.load("monotone_symmetric").facet().is_facet
    assert qm.analyze_measurements(release.load("measurements"), resamples=20).is_magic
    assert release.load("measurements").marginal([1]).num_qubits == 1
    assert len(release.load("study_noise").to_csv().splitlines()) == 3
    plan = release.load("plan")
    data = qm.collect_measurements(record.ghz_t(), StatevectorSampler(seed=1), plan=plan)
    assert set(data.counts) == set(plan.bases)


def test_pickled_circuits_and_their_results_are_read(release):
    made, result = release.load("measurement_circuits"), release.load("exported_result")
    data = qm.read_results(result)
    assert data.shots == {"XX": record.SHOTS, "XY": record.SHOTS}
    assert data.calibration
    assert made.read(result).counts == data.counts
    assert qm.read_results(StatevectorSampler(seed=2).run(made.pubs)).shots == data.shots
    assert len(made.circuits) == len(made.settings)


@pytest.mark.parametrize("name", ["monotone", "witness"])
def test_a_pickled_pass_runs(release, name):
    release.load(f"pass_{name}")(record.ghz_t(), found := {})
    assert found[f"magic_{name}"].is_magic


def test_a_pickled_pass_of_layers_runs(release):
    release.load("pass_layers")(record.ghz_t(), found := {})
    assert list(found["magic_by_layer"]["is_magic"])[-1]


def holds(data, earlier):
    rows = earlier["counts"].items()
    return all(data.counts[basis][bits] >= n for basis, row in rows for bits, n in row.items())


@for_each(lambda release: [n for n in record.RUNS if (release.folder / f"{n}.json").exists()])
def test_a_saved_run_opens_and_resumes(release, name, tmp_path):
    path = shutil.copy(release.folder / f"{name}.json", tmp_path)
    saved = json.loads(Path(path).read_text())
    assert list(differences(saved, qm.load_measurements(path).to_dict())) == []
    if not release.same_qiskit and name == "device":
        pytest.skip("another Qiskit may place the circuit elsewhere")
    circuit, runner, options = record.RUNS[name]()
    # An Estimator's run cannot take more shots.
    shots = record.SHOTS * (1 if saved["tables"] else 2)
    data = qm.collect_measurements(circuit, runner, shots=shots, save=path, resume=True, **options)
    assert data.select({}).shots == dict.fromkeys(saved["counts"], shots)
    assert holds(data, saved)
    assert list(differences(saved["tables"], data.to_dict()["tables"])) == []
    assert qm.load_measurements(path) == data


@pytest.mark.parametrize("source", ["file", "exception"])
def test_a_stopped_run_is_finished(release, source, tmp_path):
    path = shutil.copy(release.folder / "stopped.json", tmp_path)
    saved = json.loads(Path(path).read_text())
    assert 0 < len(saved["counts"]) < 9
    earlier = path if source == "file" else release.load("run_error")
    data = qm.collect_measurements(
        record.ghz_t(), record.Failing(9), shots=record.SHOTS, resume=earlier
    )
    assert list(data.shots.values()) == [record.SHOTS] * 9
    assert all(data.counts[basis] == row for basis, row in saved["counts"].items())


def test_a_checkpoint_is_taken_up(tmp_path):
    path = shutil.copy(RELEASES[1].folder / "checkpoint.npz", tmp_path)
    state = record.checkpointed()
    # The file's bounds are within 10%, so a call that asks for far less still gets them.
    rough, afresh = (qm.magic_monotone(state, tol=0.9, checkpoint=file) for file in (path, None))
    assert rough.upper - rough.lower <= 0.1 * rough.upper < afresh.upper - afresh.lower
    fine = qm.magic_monotone(state, checkpoint=path)
    assert fine.value == pytest.approx(qm.magic_monotone(state).value, abs=1e-5)


def test_a_stored_code_opens():
    stored = RELEASES[1].expected["code"]["to_dict"]
    assert qm.StabilizerCode.from_dict(stored).to_dict() == RELEASES[1].load("code").to_dict()
