"""The memory that a process may take."""

import psutil
import pytest

from rspace import machine


@pytest.mark.skipif(not psutil.LINUX, reason="needs Linux's limits")
@pytest.mark.parametrize(("name", "measure"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_free_memory_keeps_within_a_ulimit(name, measure):
    process, kind = psutil.Process(), getattr(psutil, name)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), measure) + 200_000_000, before[1]))
    try:
        free = machine.free_memory()
    finally:
        process.rlimit(kind, before)
    assert free == pytest.approx(2e8, rel=0.1)


@pytest.mark.parametrize(
    ("groups", "files", "limits"),
    [
        ("0::/", {"memory.max": "5\n"}, [5]),
        ("0::/job/step", {"job/step/memory.max": "max\n", "job/memory.max": "7\n"}, [7]),
        ("5:cpu,cpuacct:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "9\n"}, [9]),
        ("4:memory:/unmounted", {"memory/memory.limit_in_bytes": "3\n"}, [3]),
        ("0::/mine", {"other/memory.max": "1\n"}, []),
    ],
)
def test_the_limits_of_control_groups_are_found(tmp_path, groups, files, limits):
    assert list(machine._group_limits(tmp_path)) == []
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(machine._group_limits(tmp_path)) == limits
