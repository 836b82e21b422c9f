import io
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import random_density_matrix

from qiskit_magic import __version__
from qiskit_magic.cli import main
from qiskit_magic.cli.options import build_parser
from qiskit_magic.estimation.choice import AnalysisChoice

DOCS = Path(__file__).resolve().parents[2] / "docs"
COMMAND = [sys.executable, "-m", "qiskit_magic"]


def test_help_and_version(run):
    assert run("--version").out == f"qiskit-magic {__version__}\n"
    done = run("--help")
    assert (done.status, done.err) == (0, "")
    assert "basis,outcome,count" in done.out


def test_the_manual_names_only_flags_that_exist():
    manual = (DOCS / "command.md").read_text()
    options = set(re.findall(r"--[a-z][a-z-]+", build_parser().format_help()))
    assert set(re.findall(r"(?<=[` ])--[a-z][a-z-]+", manual)) <= options


def test_a_new_option_becomes_a_flag(monkeypatch, record):
    field = AnalysisChoice.__dataclass_fields__["resamples"]
    assert record("simulated_counts.csv --resamples 77")["resamples"] == 77
    monkeypatch.setattr(field, "metadata", {"flag": {}})
    assert "--resamples" not in build_parser().format_help()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "name at least one FILE"),
        ("ghz_t.qasm --nois depolarizing=0.1", "unrecognized"),
        ("ghz_t.qasm --noise 0.01", "such as depolarizing=0.01"),
        ("ghz_t.qasm --noise depolarizing=2", "probabilities"),
        ("ghz_t.qasm --noise depolarizing=0,01", "decimal point"),
        ("ghz_t.qasm --noise dephasing=0.1 --backend manila", "do not go together"),
        ("ghz_t.qasm --qubits 0,0", "twice"),
        ("ghz_t.qasm --qubits 3", "ghz_t.qasm: --qubits names qubit 3"),
        ("ghz_t.qasm --shots 1.5", "whole number"),
        ("ghz_t.qasm --time-limit nan", "above 0"),
        ("ghz_t.qasm --tol 2", "--tol must be"),
        ("ghz_t.qasm --also mana", "not one of robustness"),
        ("ghz_t.qasm --mitigate", "add --shots"),
        ("ghz_t.qasm --resume", "--resume needs --save"),
        ("ghz_t.qasm --plot magic.txt", "such as magic.png"),
        ("ghz_t.qasm --plot absent/magic.png", "there is no folder 'absent'"),
        ("ghz_t.qasm --shots 10 --save ghz_t.qasm", "it is an input"),
        ("simulated_counts.csv --confidence 95", "--confidence must be"),
        ("simulated_counts.csv --noise depolarizing=0.1", "does not apply to measured data"),
        ("simulated_counts.csv --calibration absent", "'absent': No such file"),
    ],
)
def test_a_bad_option_is_refused_in_one_line(refusal, line, cause):
    assert cause in refusal(line)


def test_bad_files_do_not_stop_the_others(run):
    Path("bad.csv").write_text("basis,outcome,count\nX,0,5\nX,1,-3\n")
    done = run("bad.csv absent ghz_t.qasm --json")
    assert done.status == 2
    assert [found["file"] for found in done.records] == ["ghz_t.qasm"]
    first, second = done.err.splitlines()
    assert first.startswith("qiskit-magic: error: bad.csv: line 3: the count is negative")
    assert second.startswith("qiskit-magic: error: absent: ")


def test_an_option_for_one_kind_of_file_is_passed_over_aloud_for_another(run):
    done = run("ghz_t.qasm simulated_counts.csv --noise depolarizing=0.5 --verdict-only")
    assert done.status == 0
    assert done.out.startswith("ghz_t.qasm: no magic\nsimulated_counts.csv: magic")
    assert "simulated_counts.csv: --noise does not apply" in done.err


def test_a_fault_of_the_program_is_not_blamed_on_the_input(run, monkeypatch):
    monkeypatch.setattr("qiskit_magic.cli.batch.analyze_data", lambda *_: 1 / 0)
    done = run("simulated_counts.csv")
    assert (done.status, done.err.count("\n")) == (1, 1)
    assert "Traceback" in run("simulated_counts.csv --traceback").err


@pytest.mark.skipif(os.name == "nt", reason="Windows forbids such names")
def test_names_and_cells_cannot_steer_the_terminal(run):
    Path("ghz_t.qasm").rename(good := "-a\x1b[2J\nb")
    Path(bad := "c\x1b[2J").write_text("basis,outcome,count\n\x1b[2J,0,5\n")
    done = run("--", good, bad)
    assert done.out.startswith("-a\\x1b[2J\\nb")
    assert "\x1b" not in done.out + done.err
    assert run("--json --", good).records[0]["file"] == good


def test_an_ascii_terminal(monkeypatch):
    Path("ghz_t.qasm").rename("zustand-ä.qasm")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written := io.BytesIO(), "ascii"))
    assert main(["zustand-ä.qasm"]) == 0
    assert written.getvalue().startswith(b"zustand-\\xe4.qasm")


def test_a_closed_pipe_ends_the_command_quietly(monkeypatch, capsys):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        assert main(["ghz_t.qasm"]) == 141
    assert not capsys.readouterr().err


def test_progress_stays_off_standard_output(run):
    line = "simulated_counts.csv ghz_t.qasm"
    watched, quiet = run(f"{line} --progress"), run(line)
    assert (watched.out, quiet.err) == (quiet.out, "")
    assert "between" in watched.err


def test_each_file_gets_its_picture(run):
    Path("ghz_t.qasm").rename("$_^{.qasm")
    done = run("simulated_counts.csv '$_^{.qasm' --plot magic.png")
    assert (done.status, done.err) == (0, "")
    for name in ("magic-simulated_counts.png", "magic-$_^{.png"):
        assert Path(name).read_bytes().startswith(b"\x89PNG")
    assert run("'$_^{.qasm' --qubits 0 --verdict-only --plot {}.pdf").status == 0
    assert Path("$_^{.pdf").read_bytes().startswith(b"%PDF")


def test_counts_are_analysed_without_the_slow_imports():
    script = (
        "import sys; from qiskit_magic.cli import main; main(['simulated_counts.csv']); "
        "print(*{'qiskit', 'qiskit_aer', 'matplotlib', 'pandas', 'scipy.optimize', 'scipy.stats'}"
        " & sys.modules.keys(), file=sys.stderr, end='')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "9,000 shots" in done.stdout


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGINT for one process")
def test_ctrl_c_prints_true_bounds_and_skips_the_other_files():
    np.save("six.npy", random_density_matrix(64, seed=1).data)
    with subprocess.Popen(
        [*COMMAND, "six.npy", "ghz_t.qasm", "--json", "--progress"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        # A test run in the background of a shell would pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        seen = b""
        while seen.count(b"between") < 2 and (more := process.stderr.read1()):
            seen += more
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert process.returncode == 130
    assert b"Traceback" not in err
    found = json.loads(out)["monotone"]
    assert found["status"] == "interrupted"
    assert found["lower"] <= 1.767091 <= found["upper"]
