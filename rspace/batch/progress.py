"""A batch's progress on standard error: a bar on a terminal, an occasional line in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from time import monotonic

_LOG_SECONDS = 10.0

#: Takes the number of scenarios finished so far, and how many of them are not optimal.
Report = Callable[[int, int], None]


@contextmanager
def progress_report(total: int, done: int, shown: bool) -> Iterator[Report]:
    if not shown:
        yield lambda done, bad: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not (find_spec("ipywidgets") if console.is_jupyter else console.is_terminal):
        yield _log_lines(total)
        return
    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        progress.TextColumn("{task.description}"),
    )
    with progress.Progress(
        *columns, console=console, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda done, bad: bar.update(
            task, completed=done, description=f"{bad} not optimal" if bad else ""
        )


def _log_lines(total: int) -> Report:
    due = 0.0

    def report(done: int, bad: int) -> None:
        nonlocal due
        if done == total or monotonic() >= due:
            due = monotonic() + _LOG_SECONDS
            print(f"{done}/{total} scenarios, {bad} not optimal", file=sys.stderr, flush=True)

    return report
