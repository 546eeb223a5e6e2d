"""Machines and installations that differ from the developer's."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import rspace_kernels

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LINUX = {"sys_platform": "linux", "platform_machine": "x86_64"}
INTEL_MAC = {"sys_platform": "darwin", "platform_machine": "x86_64"}


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # A file in the place of each folder stops even the superuser.
    copy, blocked = tmp_path / "rspace_kernels", tmp_path / "blocked"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(rspace_kernels.__file__).parent, copy, ignore=skipped)
    (copy / "__pycache__").touch()
    blocked.touch()
    folders = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    program = (
        "import numpy, rspace; from rspace_kernels import jit, vectors\n"
        "print(jit.cache_folder(), vectors.dot(numpy.ones(3), numpy.ones(3)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=os.environ | dict.fromkeys(folders, str(blocked)),
        capture_output=True,
        text=True,
    )
    assert done.stdout.split() == ["None", "3.0"], done.stderr


def test_a_new_kernel_can_call_one_from_the_cache(tmp_path):
    (tmp_path / "pair.py").write_text(
        "from rspace_kernels.jit import kernel\n"
        "@kernel\ndef inner(x): return 3 * x\n"
        "@kernel\ndef outer(x): return inner(x) + 1\n"
    )

    def run(call):
        hits = "[len(f.stats.cache_hits) for f in (inner, outer)]"
        done = subprocess.run(
            [sys.executable, "-c", f"from pair import inner, outer; print({call}, *{hits})"],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    assert run("inner(2.0)") == ["6.0", "0", "0"]
    assert run("outer(2.0)") == ["7.0", "1", "0"]
    assert run("outer(3.0)") == ["10.0", "0", "1"]


@pytest.mark.parametrize(
    ("package", "version", "machine", "allowed"),
    [
        ("h5py", "3.11.0", LINUX, False),  # has no `fill_time`
        ("typer", "0.15.1", LINUX, False),  # breaks with Click 8.2
        ("scipy", "1.14.1", LINUX, False),  # has no `dsytrs`
        ("cupy-cuda12x", "15.0.0", LINUX, False),  # we call its private bindings
        ("numba", "0.63.0", INTEL_MAC, False),  # has no wheel
        ("numba", "0.62.1", INTEL_MAC, True),
        ("numba", "0.68.0", LINUX, True),
    ],
)
def test_versions_that_cannot_work_are_ruled_out(package, version, machine, allowed):
    listed = map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["cuda"])
    applying = [need for need in listed if need.marker is None or need.marker.evaluate(machine)]
    assert all(version in need.specifier for need in applying if need.name == package) == allowed


def test_no_message_assumes_a_clone():
    sources = (ROOT / "rspace").rglob("*.py")
    local = re.compile(r"""pip install (-e )?\\?["']?\.""")
    assert [path.name for path in sources if local.search(path.read_text(encoding="utf-8"))] == []
