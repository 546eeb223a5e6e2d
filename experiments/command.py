"""The command line that every experiment has."""

import argparse
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rspace
from experiments import store
from experiments.harness import Experiment, Task, find_pending, run_tasks
from experiments.stamp import moment
from experiments.store import Rows
from rspace.case.names import find_case


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def seconds(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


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
        pending = find_pending(tasks, folder, moment("now") if arguments.quick else arguments.redo)
        if arguments.list:
            sys.stdout.writelines(f"{task}\n" for task in pending)
            return
        if any(task.key.get("device") == "cuda" for task in pending):
            rspace.Solver("case9", method="linred", device="cuda")  # says what is missing
        errors = run_tasks(pending, folder)
        for file, verdict in {task.file: task.verdict for task in tasks if task.verdict}.items():
            stored = store.load(file, folder)
            print(verdict(Rows(stored.one(**task.key) for task in tasks if task.file == file)))
        sys.exit(1 if errors else 0)
    except rspace.InputError as error:
        parser.exit(2, f"error: {error}\n")
    except KeyboardInterrupt:
        parser.exit(130, "\nStopped. The finished rows are stored.\n")


def _module() -> str:
    spec = sys.modules["__main__"].__spec__
    return spec.name.removesuffix(".__main__") if spec else "experiments"


def _spell(default: Any) -> str:
    if not isinstance(default, list | tuple):
        return "automatic" if default is None else str(default)
    return f"{len(default)} of them" if len(default) > 9 else " ".join(map(_spell, default))
