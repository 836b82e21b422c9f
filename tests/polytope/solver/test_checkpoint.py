import io
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qiskit_magic.errors import InputError, MagicWarning, WorkerError
from qiskit_magic.parallel.control import Control
from qiskit_magic.polytope import Program, solve, support
from qiskit_magic.polytope.scan.support import Scanner
from qiskit_magic.polytope.solver import checkpoint, pricing
from tests.polytope.solver.test_solver import proven, random_values

POINT = random_values(4, 1)
VALUE = 1.488751


def ctrl_c_at(call):
    calls = iter(range(call, -1, -1))

    def listen(*_):
        if not next(calls):
            raise KeyboardInterrupt

    return Control(on_bounds=listen)


def work(solution):
    return solution.timings.get("rounds", 0) + solution.timings.get("steps", 0)


@pytest.mark.parametrize("kind", ["scale", "witness", "robustness"])
@pytest.mark.parametrize("wide", [False, True])
def test_a_solve_goes_on_where_it_stopped(request, tmp_path, kind, wide):
    if wide:
        request.getfixturevalue("wide_stages")
    program, path = getattr(Program, kind)(POINT), tmp_path / "progress"
    whole = solve(program)
    first = solve(program, control=ctrl_c_at(9), checkpoint=path)
    assert first.status == "interrupted"
    kept = solve(program, control=Control(0), checkpoint=path)
    assert proven(kept) == pytest.approx(proven(first), abs=1e-12)
    rest = solve(program, checkpoint=path)
    assert proven(rest) == pytest.approx(proven(whole), rel=2e-6)
    assert work(rest) < work(whole)
    assert work(solve(program, checkpoint=path)) == 0
    lower, upper = proven(solve(program, tol=1e-8, checkpoint=path))
    assert upper - lower <= 1e-8 * upper


def test_a_killed_process_leaves_its_progress(tmp_path):
    np.save(tmp_path / "point.npy", POINT)
    code = """
import os, sys, numpy as np
from qiskit_magic.polytope import Program, solve
from qiskit_magic.polytope.solver import checkpoint
checkpoint._SECONDS_BETWEEN_SAVES = 0
os.chdir(sys.argv[1])
die = lambda lower, upper: upper - lower < 1e-2 and os._exit(0)
solve(Program.scale(np.load("point.npy")), done=die, checkpoint="progress")
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
    rest = solve(Program.scale(POINT), checkpoint=tmp_path / "progress")
    assert proven(rest) == pytest.approx((VALUE, VALUE), abs=3e-6)
    assert 0 < work(rest) < work(solve(Program.scale(POINT))) - 3


@pytest.mark.usefixtures("wide_stages")
@pytest.mark.parametrize("kind", ["scale", "robustness"])
@pytest.mark.parametrize("parts_done", [2, 11, 24])
def test_an_exact_scan_goes_on_where_it_stopped(monkeypatch, tmp_path, kind, parts_done):
    monkeypatch.setattr(pricing, "_PART_SECONDS", 1e-12)
    program, path, shares = getattr(Program, kind)(POINT), tmp_path / "progress", []
    best, parts = Scanner.best, len(Scanner(4, program.known, (), None).tasks)

    def interrupted(self, *arguments, share=slice(None), **options):
        if share == slice(parts_done, None, parts):
            raise KeyboardInterrupt
        return best(self, *arguments, share=share, **options)

    def watched(self, *arguments, share=slice(None), **options):
        shares.append(share.start)
        return best(self, *arguments, share=share, **options)

    monkeypatch.setattr(Scanner, "best", interrupted)
    first = solve(program, checkpoint=path)
    assert first.status == "interrupted"
    monkeypatch.setattr(Scanner, "best", watched)
    offered, offer = [], checkpoint.BestProofs.offer_hyperplane
    monkeypatch.setattr(
        checkpoint.BestProofs,
        "offer_hyperplane",
        lambda s, *a: (offered.append(a), offer(s, *a))[1],
    )
    with np.load(path) as saved:
        plane = saved["scan.plane"]
    proven(solve(program, checkpoint=path))
    assert shares[0] == parts_done
    coefficients, bound, floor = offered[1]
    assert np.array_equal(coefficients[1:], plane[1:])
    assert bound == pytest.approx(support(plane), abs=1e-12)
    assert kind == "scale" or floor == pytest.approx(-support(-plane), abs=1e-12)


@pytest.mark.parametrize(
    "other",
    [Program.witness(POINT), Program.scale(POINT * 1.000001), Program.scale(POINT[:64])],
)
def test_the_file_of_another_program_is_refused_and_kept(tmp_path, other):
    path = tmp_path / "progress"
    solve(Program.scale(POINT), tol=0.5, checkpoint=path)
    content = path.read_bytes()
    with pytest.raises(InputError, match="another state or quantity"):
        solve(other, checkpoint=path)
    assert path.read_bytes() == content


def archive(**arrays):
    np.savez(content := io.BytesIO(), **arrays)
    return content.getvalue()


def test_foreign_and_damaged_files_are_refused_and_kept(tmp_path):
    path, program = tmp_path / "progress", Program.scale(POINT)
    solve(program, tol=0.5, checkpoint=path)
    good = path.read_bytes()
    with np.load(path) as saved:
        arrays = dict(saved)
    middle = len(good) // 2
    for content, cause in (
        (b"my notes", "not a checkpoint"),
        (pickle.dumps(POINT), "not a checkpoint"),
        (archive(rho=POINT), "not a checkpoint"),
        (archive(format=np.array([{}], dtype=object)), "not a checkpoint"),
        (good[:middle], "damaged"),
        (good[:middle] + bytes([good[middle] ^ 1]) + good[middle + 1 :], "damaged"),
        (archive(**arrays | {"best.weights": -arrays["best.weights"]}), "damaged"),
        (archive(**arrays | {"version": 3}), "format version 3"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            solve(program, checkpoint=path)
        assert path.read_bytes() == content


def test_no_flipped_bit_gives_a_raw_error_or_a_wrong_bound(tmp_path):
    path, program = tmp_path / "progress", Program.scale(POINT[:16] * 3)
    value = solve(program).lower
    solve(program, tol=1e-2, checkpoint=path)
    good, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in random.integers(good.find(b"PK\x01\x02") - 500, len(good), 300):
        flipped = good[place] ^ 1 << random.integers(8)
        path.write_bytes(good[:place] + bytes([flipped]) + good[place + 1 :])
        try:
            assert solve(program, checkpoint=path).lower == pytest.approx(value, rel=2e-6)
        except InputError as error:
            refused += "damaged" in str(error)
    assert refused > 100


def test_another_part_of_the_same_subject_replaces_the_file(tmp_path):
    path, small, large = tmp_path / "progress", Program.scale(POINT[:16]), Program.scale(POINT)
    solve(small, checkpoint=path, subject="a ket")
    with pytest.raises(InputError, match="another state"):
        solve(large, checkpoint=path, subject="another ket")
    assert work(solve(large, checkpoint=path, subject="a ket")) > 0
    assert work(solve(large, checkpoint=path, subject="a ket")) == 0


def test_a_path_that_cannot_be_written_fails_first_and_later_only_warns(tmp_path):
    program, folder = Program.scale(POINT), tmp_path / "folder"
    with pytest.raises(OSError, match="folder"):
        solve(program, done=lambda *_: pytest.fail("it began"), checkpoint=folder / "progress")
    folder.mkdir()

    def done(lower, upper):
        if folder.exists():
            folder.rename(tmp_path / "moved")
        return upper - lower < 1e-6

    with pytest.warns(MagicWarning, match="could not be saved"):
        assert solve(program, done=done, checkpoint=folder / "progress").status == "converged"


def test_the_remedies_of_a_refused_file_and_of_a_dead_executor_work(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError) as refusal:
        solve(Program.scale(POINT), checkpoint=tmp_path / "notes")
    options = dict.fromkeys(refusal.value.remedies[0].options, tmp_path / "other")
    assert solve(Program.scale(POINT), **options).lower == pytest.approx(VALUE, abs=3e-6)

    dead, a = ThreadPoolExecutor(1), np.random.default_rng(0).standard_normal(4**6)
    dead.shutdown()
    with pytest.raises(WorkerError) as failure:
        support(a, Control(executor=dead))
    assert support(a, Control(**{"executor": dead, **failure.value.remedies[1].options})) > 0
