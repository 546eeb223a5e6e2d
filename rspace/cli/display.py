"""What the commands put on standard output: iterations as they happen, and the result."""

import json
import sys
from collections.abc import Mapping
from typing import Any

from rspace.ipm.record import Iteration
from rspace.powerflow import PowerFlowResult
from rspace.report.summary import describe_result
from rspace.report.text import printable
from rspace.result import Result

_HEADER = "iter        objective    primal      dual   barrier    step    shift"


def show(text: str, style: str | None = None) -> None:
    """Print `text` as it stands, in `style` on a terminal."""
    if style and sys.stdout.isatty():
        from rich.console import Console

        Console().out(printable(text), style=style, highlight=False)
    else:
        print(printable(text), flush=True)


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False), flush=True)


def show_iteration(record: Iteration) -> None:
    if record.iteration == 0:
        show(_HEADER, "bold")
    if record.note:
        show(f"     {record.note}", "yellow")
    step = f"{record.step_primal:.3g}" if record.iteration else "-"
    shift = f"{record.regularization:.1e}" if record.regularization else "-"
    show(
        f"{record.iteration:4d}{'r' if record.mode == 'restoration' else ' '}"
        f"{record.objective:16.8e}{record.primal_infeasibility:10.2e}"
        f"{record.dual_infeasibility:10.2e}{record.barrier:10.2e} {step:>7} {shift:>8}"
    )


def show_result(result: Result | PowerFlowResult, solved: bool, as_json: bool) -> None:
    summary = result.summary()
    if as_json:
        print_json(summary)
        return
    headline, _, body = describe_result(result.case, summary).partition("\n")
    show(headline, "bold green" if solved else "bold red")
    show(body)
