"""What all experiments share: the command line, resuming, fresh processes and the record.

An experiment lists tasks. Each task measures one row of a results file, and is skipped if the file
has that row. Experiments that need the same measurement list the same task, so it runs once.
"""

import argparse
import math
import multiprocessing
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from threading import Thread
from time import perf_counter
from typing import Any, NamedTuple

import rspace
from experiments import store
from experiments.store import Row, Rows
from rspace.case.atomic import write_errors
from rspace.case.names import find_case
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
    full: dict[str, Any]  # the default of each of its flags; see FLAGS
    quick: dict[str, Any]  # what --quick changes
    methods: Sequence[str] = ()  # the choices of --methods

    def plan(self, quick: bool = False, **chosen: Any) -> list[Task]:
        return list(self.tasks(**self.full | (self.quick if quick else {}) | chosen))


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def moment(text: str) -> str:
    when = datetime.now(UTC) if text == "now" else datetime.fromisoformat(text)
    return when.replace(tzinfo=when.tzinfo or UTC).astimezone(UTC).isoformat("T", "milliseconds")


FLAGS: dict[str, dict[str, Any]] = {
    "cases": {"nargs": "+", "metavar": "CASE", "help": "names or paths"},
    "methods": {"nargs": "+", "help": "what to run"},
    "device": {"choices": ("cpu", "cuda"), "help": "where rspace runs"},
    "batch_sizes": {"nargs": "+", "type": positive, "metavar": "N", "help": "of the reduction"},
    "repeats": {"type": positive, "metavar": "N", "help": "runs of a measurement, while short"},
    "settings": {"nargs": "+", "choices": ("default", "paper"), "help": "barrier and start"},
    "paper_limit": {"type": positive, "metavar": "BUSES", "help": "for the paper's setting"},
    "time_limit": {"type": seconds, "metavar": "S", "help": "for one solve"},
    "workers": {"nargs": "+", "type": positive, "metavar": "N", "help": "processes"},
    "samples": {"type": positive, "metavar": "N", "help": "load scenarios"},
    "runs": {"nargs": "+", "choices": ("first", "later"), "help": "with an empty or a full cache"},
}


def main(experiment: Experiment) -> None:
    """Run an experiment from the command line."""
    parser = make_parser(experiment.about)
    for name, default in experiment.full.items():
        flag = FLAGS[name].copy()
        if name == "methods":
            flag["choices"] = experiment.methods
        flag["help"] += f" (default: {_spell(default)})"
        parser.add_argument("--" + name.replace("_", "-"), default=argparse.SUPPRESS, **flag)
    arguments = parser.parse_args()
    chosen = {name: value for name, value in vars(arguments).items() if name in experiment.full}
    execute(parser, arguments, lambda: experiment.plan(arguments.quick, **chosen))


def make_parser(about: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=f"python -m {_module()}",
        description=about,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--quick", action="store_true", help="a small run, written to quick/ in the results folder")
    add("--results", type=Path, default=store.RESULTS, metavar="FOLDER", help="default: results/")
    add("--list", action="store_true", help="list what would be measured, and stop")
    redo = "measure stored rows again: all, or those older than TIME (ISO 8601, UTC unless stated)"
    add("--redo", nargs="?", const="now", type=moment, default=None, metavar="TIME", help=redo)
    return parser


def execute(
    parser: argparse.ArgumentParser,
    arguments: argparse.Namespace,
    plan: Callable[[], list[Task]],
) -> None:
    """Measure what is pending. Exit with 1 if a measurement raised, and 2 for bad input."""
    folder = arguments.results / "quick" if arguments.quick else arguments.results
    try:
        if not (tasks := plan()):
            parser.error("these flags leave nothing to measure")
        for case in {task.key["case"] for task in tasks if "case" in task.key}:
            find_case(case)
        pending = _pending(tasks, folder, moment("now") if arguments.quick else arguments.redo)
        if arguments.list:
            sys.stdout.writelines(f"{task}\n" for task in pending)
            return
        if any(task.key.get("device") == "cuda" for task in pending):
            rspace.Solver("case9", method="linred", device="cuda")  # says what is missing
        errors = _run(pending, folder)
        for file, verdict in {task.file: task.verdict for task in tasks if task.verdict}.items():
            stored = store.load(file, folder)
            print(verdict(Rows(stored.one(**task.key) for task in tasks if task.file == file)))
        sys.exit(1 if errors else 0)
    except rspace.InputError as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "\nStopped. The finished rows are stored.\n")


def sample(run: Callable[[], Row], repeats: int, budget: float = 4.0) -> Row:
    """Repeat `run` until `repeats` runs or `budget` seconds are over, and return the median run.

    A run during which Numba compiled does not count. Of two middle runs the slower is taken.
    """
    from numba.core.event import install_recorder

    runs: list[Row] = []
    spent, compiling = 0.0, 0
    while len(runs) < repeats and spent < budget:
        started = perf_counter()
        with install_recorder("numba:compile") as compiled:
            row = run()
        if compiled.buffer and compiling < 2:
            compiling += 1
        else:
            runs.append(row)
            spent += perf_counter() - started
    runs.sort(key=lambda row: row["seconds"])
    return runs[len(runs) // 2] | {
        "repeats": len(runs),
        "spread": runs[-1]["seconds"] / runs[0]["seconds"],
    }


def time_call(function: Callable[[], object], repeats: int, budget: float = 1.0) -> float:
    """Return the seconds of the median call."""

    def run() -> Row:
        started = perf_counter()
        function()
        return {"seconds": perf_counter() - started}

    return sample(run, repeats, budget)["seconds"]


def processes(count: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _end_with_parent)


def _end_with_parent() -> None:
    """The worker of a killed run would otherwise go on, and disturb the next run's times."""

    def watch(parent: Any) -> None:
        parent.join()
        os._exit(1)

    Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()


def _pending(tasks: list[Task], folder: Path, redo: str | None) -> list[Task]:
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


def _run(tasks: list[Task], folder: Path) -> int:
    """Measure and store each task, and return how many raised."""
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    started, errors = perf_counter(), 0
    for number, task in enumerate(tasks, 1):
        clock = "{:02}:{:02}".format(*divmod(int(perf_counter() - started), 60))
        print(f"[{clock} {number}/{len(tasks)}] {task}", end=" ", flush=True)
        stamp = {"commit": _commit(), "machine": _machine(task.key.get("device", "cpu"))}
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
    with warnings.catch_warnings(action="ignore", category=rspace.RspaceWarning):
        row = task.measure(**task.key, **task.effort)
    if row.get("status") == "interrupted":
        raise KeyboardInterrupt
    return row


def _brief(row: Row) -> str:
    if row.get("status") == "error":
        return row["message"]
    forms = {"status": "{}", "iterations": "{} iterations", "seconds": "{:.3g} s"}
    return (
        ", ".join(form.format(row[name]) for name, form in forms.items() if name in row) or "done"
    )


def _commit() -> str:
    """Return the last commit of the solver's source, with a + if that has been edited since."""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", *arguments, "--", "rspace", "kernels"]
        return subprocess.check_output(command, cwd=store.ROOT, stderr=subprocess.PIPE, text=True)

    with suppress(OSError, subprocess.SubprocessError):
        return git("log", "-1", "--format=%h").strip() + "+" * bool(git("status", "--porcelain"))
    return "unknown"


@cache
def _machine(device: str) -> dict[str, str]:
    machine = describe_machine()
    with suppress(metadata.PackageNotFoundError):
        machine["casadi"] = metadata.version("casadi")
    if device == "cuda":
        import cupy

        machine["gpu"] = cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()
        machine["cupy"] = cupy.__version__
    return machine


def _module() -> str:
    spec = sys.modules["__main__"].__spec__
    return spec.name.removesuffix(".__main__") if spec else "experiments"


def _spell(default: Any) -> str:
    if not isinstance(default, list | tuple):
        return "automatic" if default is None else str(default)
    return f"{len(default)} of them" if len(default) > 9 else " ".join(map(_spell, default))
