"""What the commands share: flags, messages on standard error, and exit codes."""

import json
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from rspace.case.atomic import PathName, user_path
from rspace.case.names import find_case
from rspace.case.write import check_writable
from rspace.errors import InputError, RspaceError, RspaceWarning
from rspace.options import CHOICES, Options
from rspace.report.text import printable

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2
DEFAULTS = Options()


def solver_flag(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Solver")


def file_flag(help: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=help)


def _choice(name: str, help: str) -> Any:
    return solver_flag(f"--{name}", metavar="NAME", help=f"{help}: {', '.join(CHOICES[name])}.")


CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or a name such as case118.")
]
Output = Annotated[
    str | None, file_flag("Save the result as .m, .mat, .json, .h5 or .csv.", "--output", "-o")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

# One annotation for each field of Options, which validates them. DEFAULTS has the defaults.
Method = Annotated[str, _choice("method", "Algorithm")]
Device = Annotated[str, _choice("device", "Where the kernels run")]
Kkt = Annotated[str, _choice("kkt", "Linear system of redlin")]
Barrier = Annotated[str, _choice("barrier", "Barrier update")]
Start = Annotated[str, _choice("start", "Starting point")]
Tol = Annotated[float, solver_flag(metavar="T", help="Tolerance of the stopping test.")]
MaxIter = Annotated[int, solver_flag(metavar="N", help="Stop after this many iterations.")]
TimeLimit = Annotated[float | None, solver_flag(metavar="S", help="Stop after this many seconds.")]
BatchSize = Annotated[int | None, solver_flag(metavar="N", help="Columns reduced at a time.")]
Threads = Annotated[int | None, solver_flag(metavar="N", help="CPU threads to use.")]
DcLines = Annotated[
    bool | None,
    solver_flag("--dclines/--no-dclines", help="Model DC lines. By default the case decides."),
]
Condition = Annotated[
    bool, solver_flag("--condition", help="Record the reduced matrix's condition number.")
]


def check_output(output: str | None, case: str) -> None:
    """Refuse now an `--output` that could not be written after the solve, or that is the input."""
    if output is not None:
        check_distinct("--output", check_writable(output), {"CASE": find_case(case)})


def check_distinct(flag: str, target: Path, others: Mapping[str, PathName | None]) -> None:
    """Refuse to write `target` over a file that another argument names."""
    for other_flag, other in others.items():
        if other is not None and user_path(other).resolve() == target.resolve():
            raise InputError(f"{flag} and {other_flag} name the same file, {target}")


def notice(text: str) -> None:
    """Write `text` to standard error as it stands."""
    print(printable(text), file=sys.stderr, flush=True)


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False), flush=True)


@contextmanager
def guard() -> Iterator[None]:
    """Run a command's body: one line for each warning, and a message and exit code for an error."""
    try:
        with _plain_warnings(), _compilation_notice():
            yield
    except (typer.Exit, typer.Abort, typer.BadParameter, BrokenPipeError):
        raise
    except (Exception, KeyboardInterrupt) as error:
        notice("\n".join([f"error: {_explain(error)}", *getattr(error, "__notes__", ())]))
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NOT_SOLVED) from None


def _explain(error: BaseException) -> str:
    if isinstance(error, RspaceError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}".strip()
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}, line {frame.lineno}"
    return f"unexpected {type(error).__name__} in {place}: {error}"


@contextmanager
def _plain_warnings() -> Iterator[None]:
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            notice(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", RspaceWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _compilation_notice() -> Iterator[None]:
    from numba.core import event

    class FirstCompilation(event.Listener):
        """Numba sends this event only for a kernel that is not in its cache."""

        announced = False

        def on_start(self, _: event.Event) -> None:
            if not self.announced:
                self.announced = True
                notice("Compiling kernels for this machine. Later runs take them from the cache.")

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", FirstCompilation()):
        yield
