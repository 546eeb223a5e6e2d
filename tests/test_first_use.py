"""Imports and compilation are not on the clock, and Ctrl-C ends a compilation cleanly."""

import gc
import signal
import subprocess
import sys

import numba
import pytest
from numba.extending import overload

import rspace

#: Makes each import that a solve starts seem to take an hour.
SLOW_IMPORTS = """
import sys, time

real, skipped = time.perf_counter, 0.0
time.perf_counter = lambda: real() + skipped

class Slow:
    def find_spec(self, *_):
        global skipped
        skipped += 3600.0

import rspace

sys.meta_path.insert(0, Slow())
result = rspace.solve("case14", time_limit=3000, {options})
print(result.status, skipped > 0, result.seconds < 3000)
"""


@pytest.mark.parametrize("options", ["", "method='linred'"])
def test_imports_are_not_on_the_clock(options, tmp_path):
    command = [sys.executable, "-c", SLOW_IMPORTS.format(options=options)]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert run.stdout == "optimal True True\n", run.stderr


@pytest.fixture
def ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_ctrl_c_inside_the_code_generator_ends_the_solve_cleanly(ctrl_c, monkeypatch, capfd):
    solver, compiled = rspace.Solver("case9"), numba.njit(lambda x: x + 1)
    solver.solve()
    engine = compiled.targetctx.codegen()._engine._ee
    notify = engine._object_cache_notify  # LLVM calls this from C, with each new piece of code
    monkeypatch.setattr(engine, "_object_cache_notify", lambda *new: (ctrl_c(), notify(*new)))
    result = solver.solve(callback=lambda step: step.iteration == 2 and compiled(1))
    monkeypatch.undo()
    assert (result.status, result.iterations) == ("interrupted", 2)
    assert compiled(1) == 2 and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("enabled", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(enabled):
    seen = []

    def noted():
        pass

    @overload(noted)
    def note():
        seen.append(gc.isenabled())
        return lambda: None

    try:
        (gc.enable if enabled else gc.disable)()
        numba.njit(lambda: noted())()
        assert (any(seen), bool(seen), gc.isenabled()) == (False, True, enabled)
    finally:
        gc.enable()
