"""Each notebook runs from top to bottom, draws its pictures and shows the known values."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
# The number of pictures, and what the printed text must hold.
EXPECTED = {
    "1_circuit": (1, [r"M = 2\.656854", r"M = 2\.2487, W = 1\.2487"]),
    "2_noise_study": (3, [r"vanishes at noise strength between 0\.20"]),
    "3_ibm_device": (1, [r"M = 2\.657", r"any-shots bound .*: magic \(", "magic shown: False"]),
    "4_counts_file": (1, [r"M +1\.5\d, 95% interval", "Only 8 of the 15 Paulis"]),
    "5_polytope": (3, ["22320 in all", r"value over bound = 2\.0000"]),
    "6_paper_figures": (
        3,
        [
            r"(bounds -3 and 1, 33 states.*\s+){4}",
            r"\(a\).* monotone (0\.55)  witness \1  robustness \1  stabilizer_norm 0\.80",
            r"\(b\).* monotone (0\.55)  witness \1  robustness \1  stabilizer_norm 0\.55",
            r"\(c\).* monotone (0\.15)  witness \1  robustness \1  stabilizer_norm 0\.85",
            r"\(d\).* monotone (0\.25)  witness \1  robustness \1  stabilizer_norm 0\.40",
        ],
    ),
    "7_encoded_t_state": (
        1,
        [
            r"seven qubits: M = 24\.943, acceptance = 0\.866",
            r"logical: M = 1\.396, acceptance = 0\.818",
            "magic shown: True; exact M inside: True",
        ],
    ),
    "8_wide_device": (
        2,
        [
            r"all 20 qubits have magic: True; qubits 8 and 9 should have M = 1\.6",
            r"certified from \d bases: True",
            r"8 +9 +1\.[5-7]\d+ \[.*\] +yes",
            "testing 7 parts at once",
        ],
    ),
    "9_shot_budget": (
        1,
        [
            r"mitigate=True: M should be shown to be at least 2\.[34]",
            r"exact M inside: True\njobs as planned: True",
            r"a precision of 0\.1 takes 1\d\d,\d+ shots",
        ],
    ),
    "10_noise_budget": (
        3,
        [
            r"without noise, M = 2\.956\s+on the device, M = 2\.5",
            r"loss +M without it +magic\s+cx +0\.3",
            r"Magic survives 9\.\d+ times this noise",
            r"tuned, M = 3\.[4-9]",
            "the gain is shown: True",
        ],
    ),
    "11_distillation": (
        1,
        [
            r"acceptance 0\.860090, M = 1\.414111\nerror rate 3\.609e-05",
            r"p = 1\.0e-04: rate / p³ = 35\.01",
            r"helps below p = 0\.141",
        ],
    ),
}


@pytest.fixture(scope="module")
def kernel():
    """One kernel for all the notebooks, since its imports take longer than most of them."""
    manager = AsyncKernelManager()
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)  # The kernel's own shows pictures.
        run_sync(manager.start_kernel)()
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_tutorial(path, tmp_path, kernel):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "store it without outputs"
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (folder := tmp_path / "tutorials").mkdir()
    fresh_start = f"%reset -f\n__import__('os').chdir({str(folder)!r})"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(fresh_start))
    client = NotebookClient(notebook, kernel, timeout=900)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.get("data", {}) for output in outputs]
    text = "".join(output.get("text", "") for output in outputs)
    text += "\n".join(data.get("text/plain", "") for data in shown)
    pictures, patterns = EXPECTED[path.stem]
    assert sum("image/png" in data for data in shown) == pictures
    assert "MagicWarning" not in text
    for pattern in patterns:
        assert re.search(pattern, text), pattern
