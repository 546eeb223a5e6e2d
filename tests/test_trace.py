"""Traces hold every iteration, however the solve ends."""

import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rspace
from rspace.case.digest import case_digest
from rspace.ipm.record import PHASES, Iteration
from rspace.options import Options
from rspace.trace import TraceWriter

notes = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8)
kinds = {int: st.integers(0, 2**40), float: st.floats(), str: notes}
records = st.builds(
    Iteration,
    **{name: kinds[kind] for name, kind in Iteration.__annotations__.items() if kind in kinds},
    seconds=st.tuples(*[st.floats(0, 1e3)] * len(PHASES)),
)


def record(k, note=""):
    blank = Iteration(**dict.fromkeys(Iteration._fields, 0))
    return blank._replace(iteration=k, mode="monotone", note=note, seconds=(k,) * len(PHASES))


def assert_holds(trace, history):
    assert len(trace) == len(history)
    for name in set(Iteration._fields) - {"seconds"}:
        np.testing.assert_equal(getattr(trace, name).tolist(), [getattr(r, name) for r in history])
    for k, phase in enumerate(PHASES):
        assert trace.seconds[phase].tolist() == [r.seconds[k] for r in history]


def stop_at(iteration, error):
    def callback(record):
        if record.iteration == iteration:
            raise error

    return callback


@settings(derandomize=True, deadline=None, max_examples=20)
@given(history=st.lists(records, max_size=4))
def test_write_then_read_is_exact(tmp_path_factory, history):
    path = tmp_path_factory.getbasetemp() / "exact.h5"
    summary = {"status": "failed", "objective": None, "seconds": 0.1, "notes": ["é", ""]}
    with TraceWriter(path, case=None, options=Options()) as writer:
        for item in history:
            writer.append(item)
        assert_holds(rspace.load_trace(path), history)
        writer.finish(summary)
    trace = rspace.load_trace(path)
    assert_holds(trace, history)
    assert trace.summary == summary
    assert Options(**trace.options) == Options()


def test_long_solves_and_long_notes_fit(tmp_path):
    history = [record(k, "é" * 500 * (k == 200)) for k in range(600)]
    with TraceWriter(tmp_path / "t.h5", case=None, options=Options()) as writer:
        for item in history:
            writer.append(item)
        assert_holds(rspace.load_trace(tmp_path / "t.h5"), history)
    assert [file.name for file in tmp_path.iterdir()] == ["t.h5"]


def test_a_solve_records_its_history_case_options_and_machine(tmp_path):
    result = rspace.solve("case9", method="full", tol=1e-7, trace=tmp_path / "t.h5")
    trace = rspace.load_trace(tmp_path / "t.h5")
    assert_holds(trace, result.history)
    assert trace.summary == result.summary()
    assert trace.case["sha256"] == case_digest(rspace.load_case("case9"))
    assert trace.options["tol"] == 1e-7
    assert trace.machine["numpy"] == np.__version__
    assert math.isclose(trace.objective[-1], result.objective, rel_tol=1e-9)


def test_an_interrupted_solve_leaves_a_trace(tmp_path):
    stop = stop_at(3, KeyboardInterrupt())
    result = rspace.solve("case9", method="full", trace=tmp_path / "t.h5", callback=stop)
    trace = rspace.load_trace(tmp_path / "t.h5")
    assert result.status == trace.summary["status"] == "interrupted"
    assert trace.iteration[:3].tolist() == [0, 1, 2]


def test_a_solve_that_raises_leaves_a_trace(tmp_path):
    stop = stop_at(3, RuntimeError("a fault in \0"))
    with pytest.raises(RuntimeError, match="a fault"):
        rspace.solve("case9", method="full", trace=tmp_path / "t.h5", callback=stop)
    trace = rspace.load_trace(tmp_path / "t.h5")
    assert trace.summary == {"status": "failed", "message": "a fault in ?"}
    assert trace.iteration[:3].tolist() == [0, 1, 2]


def test_a_killed_solve_leaves_a_trace(tmp_path):
    script = (
        "import psutil, rspace\n"
        "die = lambda record: psutil.Process().kill() if record.iteration == 3 else None\n"
        "rspace.solve('case9', method='full', trace='t.h5', callback=die)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode != 0
    trace = rspace.load_trace(tmp_path / "t.h5")
    assert trace.summary == {"status": "unfinished"}
    assert trace.iteration[:3].tolist() == [0, 1, 2]
    assert (trace.objective > 0).all()
