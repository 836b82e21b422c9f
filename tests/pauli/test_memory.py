import subprocess
import sys

import pytest

from qiskit_magic.pauli.dense import cgroup_room


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_the_guard_heeds_the_limits_of_the_process(limit):
    code = f"""
import resource
from qiskit_magic.pauli.dense import require_memory
resource.setrlimit(resource.{limit}, (2**31, 2**31))
require_memory(2**28, "a little")
require_memory(2**31 - 2**20, "too much")
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "LimitError: too much needs 2.0 GB" in run.stderr


def test_the_limits_of_a_control_group_and_its_ancestors_are_read(tmp_path):
    assert list(cgroup_room(tmp_path)) == []
    for name, text in {
        "proc/self/cgroup": "5:cpu:/other\n4:memory:/unmounted\n0::/job/step\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": "500\n",
        "sys/fs/cgroup/memory/memory.usage_in_bytes": "100\n",
        "sys/fs/cgroup/memory/memory.stat": "inactive_file 1\ntotal_inactive_file 7\n",
        "sys/fs/cgroup/job/step/memory.max": "max\n",
        "sys/fs/cgroup/job/memory.max": "1000\n",
        "sys/fs/cgroup/job/memory.current": "300\n",
        "sys/fs/cgroup/job/memory.stat": "anon 250\ninactive_file 50\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(cgroup_room(tmp_path)) == [407, 750]
