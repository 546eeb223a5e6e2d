"""Resuming, redoing, the results format and the command line."""

import os
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

import rspace
from experiments import __main__ as everything
from experiments import command, harness, methods, store, timing
from experiments.harness import Experiment, Task
from experiments.paper import CASES
from tests.experiments.support import exit_code

SAMPLE = Path(__file__).parents[1] / "samples" / "experiment_v1.h5"


class Counter:
    """An experiment whose rows hold the number of the call that measured them."""

    def __init__(self, folder):
        self.folder, self.calls, self.faults = folder, 0, {}

    def measure(self, case):
        self.calls += 1
        if case in self.faults:
            raise self.faults.pop(case)
        return {"call": self.calls, "array": np.arange(3.0)}

    def run(self, *flags):
        def tasks(cases):
            return (Task("counts", self.measure, {"case": case}) for case in cases)

        full, quick = {"cases": ["case9", "case14", "case9"]}, {"cases": ["case9"]}
        experiment = Experiment("Count.", tasks, full, quick)
        return exit_code(lambda: command.main(experiment), "--results", self.folder, *flags)

    def stored(self):
        return {row["case"]: row.get("call") for row in store.load("counts", self.folder)}


@pytest.fixture
def counter(tmp_path):
    return Counter(tmp_path)


def test_a_row_is_measured_once_and_redone_on_request(counter):
    assert counter.run() == counter.run() == 0
    assert counter.stored() == {"case9": 1, "case14": 2}
    counter.run("--redo", "--cases", "case14")
    assert counter.stored() == {"case9": 1, "case14": 3}
    counter.run("--redo", store.load("counts", counter.folder).one(case="case14")["measured"])
    assert counter.stored() == {"case9": 4, "case14": 3}


def test_an_interrupted_run_resumes(counter):
    counter.faults["case14"] = KeyboardInterrupt()
    assert (counter.run(), counter.stored()) == (130, {"case9": 1})
    assert (counter.run(), counter.stored()) == (0, {"case9": 1, "case14": 3})


def test_ctrl_c_within_a_solve_stops_the_run_and_stores_nothing(counter):
    def measure(case):
        result = rspace.solve(case, callback=lambda _: signal.raise_signal(signal.SIGINT))
        return {"call": result.iterations}

    counter.measure = measure
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert (counter.run(), counter.stored()) == (130, {})
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, inherited)


def test_an_error_is_stored_spares_the_rest_and_is_retried(counter):
    counter.faults["case9"] = MemoryError("too large")
    assert (counter.run(), counter.stored()) == (1, {"case9": None, "case14": 2})
    assert store.load("counts", counter.folder).one(case="case9")["message"].endswith("too large")
    assert (counter.run(), counter.stored()) == (0, {"case9": 3, "case14": 2})


def test_quick_leaves_the_results_alone(counter):
    counter.run()
    before = (counter.folder / "counts.h5").read_bytes()
    counter.run("--quick", "--redo")
    assert (counter.folder / "counts.h5").read_bytes() == before
    assert store.load("counts", counter.folder / "quick").distinct("call") == [3]


def test_an_unknown_case_is_refused_before_any_work(counter, capsys):
    assert counter.run("--cases", "case9", "case1118") == 2
    assert counter.calls == 0 and "case1118" in capsys.readouterr().err


def test_a_later_format_is_refused_and_kept(counter, capsys):
    path = shutil.copy(SAMPLE, counter.folder / "counts.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = store.VERSION + 1
    before = path.read_bytes()
    assert counter.run("--redo") == 2
    assert "format version" in capsys.readouterr().err and path.read_bytes() == before


def test_the_stored_sample_opens():
    (row,) = store.load(SAMPLE.stem, SAMPLE.parent)
    assert (row["case"], row["samples"], row["warm_iterations"].shape) == ("case9", 2, (2,))
    assert row["machine"]["rspace"] == "0.1.0" and row["measured"].endswith("+00:00")


def test_a_dead_process_is_an_error_row(tmp_path):
    task = Task("deaths", os._exit, {"status": 3}, fresh=True)
    assert harness.run_tasks([task], tmp_path) == 1
    assert "BrokenProcessPool" in store.load("deaths", tmp_path)[0]["message"]


def test_sample_takes_the_median_and_keeps_to_its_budget():
    times = iter([3.0, 1.0, 9.0])
    assert timing.sample(lambda: {"seconds": next(times)}, 3) == {
        "seconds": 3.0,
        "repeats": 3,
        "spread": 9.0,
    }
    assert timing.sample(lambda: {"seconds": 1.0}, 5, budget=1e-12)["repeats"] == 1


def test_sample_drops_a_run_that_compiles():
    import numba

    kernel, times = numba.njit(lambda: 0.0), iter([50.0, 1.0])
    assert timing.sample(lambda: {"seconds": kernel() + next(times)}, 1)["seconds"] == 1.0


def test_the_whole_plan_holds_each_script_and_the_papers_cases():
    def rows(tasks):
        return {(task.file, *sorted(task.key.items())) for task in tasks}

    plan = everything.plan()
    assert rows(plan) == rows(task for m in everything.NAMES for task in m.EXPERIMENT.plan())
    for method in ("ipopt", "full", "linred", "redlin"):
        wanted = {"method": method, "setting": "default"}.items()
        solved = {t.key["case"] for t in plan if t.file == "solves" and wanted <= t.key.items()}
        assert solved >= set(CASES)
    assert len(rows(task for task in plan if task.file == "pglib")) == 198


def test_only_the_reduced_methods_move_to_the_gpu_or_have_batch_sizes():
    plan = methods.EXPERIMENT.plan(quick=True, device="cuda", batch_sizes=[8, 16])
    ways = {(task.key["method"], task.key["device"], task.key["batch_size"]) for task in plan}
    assert ways == {
        ("ipopt", "cpu", 0),
        ("full", "cpu", 0),
        ("linred", "cuda", 8),
        ("linred", "cuda", 16),
    }


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "solves.h5").write_bytes(SAMPLE.read_bytes()[:500])
    with pytest.raises(rspace.InputError, match=r"solves\.h5"):
        store.load("solves", tmp_path)


def test_runs_in_turns_share_a_drift():
    clock = iter(range(1, 7))
    runs = [lambda: {"seconds": next(clock)}] * 2
    assert [row["seconds"] for row in timing.sample_in_turns(runs, 3, budget=60.0)] == [3, 4]


def test_measuring_again_does_not_grow_the_file(tmp_path):
    row, sizes = {"machine": {"cpu": "any"}, "values": np.arange(500.0)}, set()
    for _ in range(4):
        for number in range(5):
            store.save("any", tmp_path, {"number": number}, row)
        sizes.add((tmp_path / "any.h5").stat().st_size)
    assert len(sizes) == 1
    assert [row["number"] for row in store.load("any", tmp_path)] == list(range(5))


def test_a_save_keeps_what_else_the_file_holds(tmp_path):
    row = {"machine": {"cpu": "any"}}
    store.save("any", tmp_path, {"number": 0}, row)
    with h5py.File(tmp_path / "any.h5", "r+") as file:
        file.attrs["remark"], file["extra"] = "mine", [1, 2]
    store.save("any", tmp_path, {"number": 0}, row)
    with h5py.File(tmp_path / "any.h5") as file:
        assert (file.attrs["remark"], list(file["extra"])) == ("mine", [1, 2])
