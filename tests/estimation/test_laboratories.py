import json

import pytest

from qiskit_magic import analyze_measurements

# Real bases do disagree a little.
pytestmark = pytest.mark.filterwarnings("ignore::qiskit_magic.MagicWarning")


def test_plug_in_values_and_verdicts(lab_data):
    references = json.loads((lab_data / "plug-in-values.json").read_text())
    results = {name: analyze_measurements(lab_data / name) for name in references}
    for name, reference in references.items():
        found = results[name]
        assert found.monotone.plug_in == pytest.approx(reference["plug_in_scale"], abs=1e-6), name
        if "plug_in_witness" in reference:
            assert found.witness.plug_in == pytest.approx(reference["plug_in_witness"], abs=1e-6)
        assert found.is_lower_bound == name.startswith("rigetti/h2")
    assert [results[name].is_magic for name in results if "photons" in name] == [True] * 6
    assert not results["ion-trap/a1.json"].is_magic
