"""Run the tasks of an experiment, and store their rows.

An experiment lists tasks. Each task measures one row of a results file, and is skipped if the file
has that row. Experiments that need the same measurement list the same task, so it runs once.
"""

import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from threading import Thread
from time import perf_counter
from typing import Any, NamedTuple

import rspace
from experiments import store
from experiments.stamp import machine_for, moment, solver_commit
from experiments.store import Row, Rows
from rspace.case.atomic import write_errors
from rspace.machine import describe_machine


class Task(NamedTuple):
    file: str  # the results file, without .h5
    measure: Callable[..., Row]  # called with `key` and `effort` as keywords
    key: dict[str, Any]  # what is measured
    effort: Mapping[str, Any] = {}  # how thoroughly; a change does not make a new row
    fresh: bool = False  # in a process of its own
    verdict: Callable[[Rows], str] | None = None  # on the planned rows of its file, printed last

    def __str__(self) -> str:
        named = (
            value if isinstance(value, str) else f"{name}={value}"
            for name, value in self.key.items()
            if value
        )
        return " ".join([f"{self.file}:", *named])


class Experiment(NamedTuple):
    about: str | None
    tasks: Callable[..., Iterable[Task]]  # called with the keywords of `full`
    full: dict[str, Any]  # the default of each of its flags; see command.FLAGS
    quick: dict[str, Any]  # what --quick changes
    methods: Sequence[str] = ()  # the choices of --methods

    def plan(self, quick: bool = False, **chosen: Any) -> list[Task]:
        return list(self.tasks(**self.full | (self.quick if quick else {}) | chosen))


def processes(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _end_with_parent)


def _end_with_parent() -> None:
    """The worker of a killed run would otherwise go on, and disturb the next run's times."""

    def watch(parent: Any) -> None:
        parent.join()
        os._exit(1)

    Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()


def find_pending(tasks: list[Task], folder: Path, redo: str | None) -> list[Task]:
    """Return the tasks whose rows are absent, raised, or were measured before `redo`."""
    stored = {file: store.load(file, folder) for file in {task.file for task in tasks}}
    unique = {(task.file, frozenset(task.key.items())): task for task in tasks}.values()
    pending, elsewhere = [], 0
    for task in unique:
        row = stored[task.file].one(**task.key)
        if not row or row.get("status") == "error" or row["measured"] < (redo or ""):
            pending.append(task)
        else:
            elsewhere += row["machine"]["cpu"] != describe_machine()["cpu"]
    if kept := len(unique) - len(pending):
        other = f", {elsewhere} of them from another processor" if elsewhere else ""
        print(f"Keeping {kept} stored rows{other}; --redo measures them again.", file=sys.stderr)
    return pending


def run_tasks(tasks: list[Task], folder: Path) -> int:
    """Measure and store each task, and return how many raised."""
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    started, errors = perf_counter(), 0
    for number, task in enumerate(tasks, 1):
        clock = "{:02}:{:02}".format(*divmod(int(perf_counter() - started), 60))
        print(f"[{clock} {number}/{len(tasks)}] {task}", end=" ", flush=True)
        stamp = {"commit": solver_commit(), "machine": machine_for(task.key.get("device", "cpu"))}
        try:
            if task.fresh:
                with processes(1) as pool:
                    row = pool.submit(_measure, task).result()
            else:
                row = _measure(task)
        except Exception as error:
            row = {"status": "error", "message": f"{type(error).__name__}: {error}"}
            errors += 1
        store.save(task.file, folder, task.key, row | stamp | {"measured": moment("now")})
        print("->", _brief(row), flush=True)
    return errors


def _measure(task: Task) -> Row:
    with (
        _unabsorbed_ctrl_c(),
        warnings.catch_warnings(action="ignore", category=rspace.RspaceWarning),
    ):
        return task.measure(**task.key, **task.effort)


class _Stop(BaseException):
    """Ctrl-C, in a form that the solver does not catch."""


@contextmanager
def _unabsorbed_ctrl_c() -> Iterator[None]:
    """A solve answers KeyboardInterrupt with a result, which would pass for a measurement."""

    def stop(*_: object) -> None:
        raise _Stop

    previous = signal.getsignal(signal.SIGINT)
    if previous is signal.default_int_handler:  # a background job ignores the signal
        signal.signal(signal.SIGINT, stop)
    try:
        yield
    except _Stop:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, previous)


def _brief(row: Row) -> str:
    if row.get("status") == "error":
        return row["message"]
    forms = {"status": "{}", "iterations": "{} iterations", "seconds": "{:.3g} s"}
    return (
        ", ".join(form.format(row[name]) for name, form in forms.items() if name in row) or "done"
    )
