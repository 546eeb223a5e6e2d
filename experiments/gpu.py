"""Count what the CUDA back end launches, moves and allocates, and update docs/gpu.md.

No GPU is used and nothing is timed. `linred` solves the case on the test suite's emulator, and
ptxas gives the registers. It needs the `test` extra and takes a few minutes.
"""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

import rspace
from rspace.ipm.record import Iteration

PAGE = Path(__file__).parent.parent / "docs" / "gpu.md"
_BLOCK = re.compile(r"(?<=<!-- counts -->\n).*(?=<!-- /counts -->)", re.DOTALL)


def measure(case: str) -> Iterator[str]:
    """Yield the paragraphs of the report."""
    from tests.cuda import compiler, emulator

    totals: list[Counter[Any]] = []

    def record(step: Iteration) -> None:
        print(f"iteration {step.iteration}, cost {step.objective:.4f}", file=sys.stderr)
        totals.append(gpu.counts.copy())

    with emulator.emulated(shuffle=False) as gpu:
        solver = rspace.Solver(case, method="linred", device="cuda")
        ready = gpu.used
        result = solver.solve(callback=record)
    reference = rspace.solve(case, method="full", device="cpu").objective
    steps = [after - before for before, after in pairwise(totals)]
    yield (
        f"`linred` on {case} ended {result.status} after {result.iterations} iterations, with a "
        f"relative difference of {abs(result.objective / reference - 1):.0e} from the CPU's cost."
    )
    counted: dict[str, list[float]] = {
        "Kernel launches": [step["launches"] for step in steps],
        "Batches of the reduction": [step["launches", "seed"] for step in steps],
        "Copies between host and device": [step["copies"] for step in steps],
        "MB sent to the device": [step["sent"] / 1e6 for step in steps],
        "MB received from it": [step["received"] / 1e6 for step in steps],
    }
    yield _table(
        ["Per iteration", "Least", "Median", "Most"],
        (
            [name, *(f"{x:,.4g}" for x in np.percentile(v, [0, 50, 100]))]
            for name, v in counted.items()
        ),
    )
    method: Any = solver._method
    system = method._method._kkt
    schedule, batch = system.lu.schedule, system.reduction.batch
    with emulator.stand_in(emulator.View, lambda *_: None) as idle:
        system.reduction.run_batch(system.curvature, 0)
    yield _table(
        ["Over the solve", "Count"],
        [
            ["Controls; columns in a batch", f"{system.split.controls:,}; {batch}"],
            ["Levels of a triangular sweep", str(len(schedule.sizes))],
            ["Launches of a sweep, for a batch", str(len(schedule.launches(batch)))],
            ["Launches of a sweep, for one vector", str(len(schedule.launches(1)))],
            ["Launches per batch", str(idle.counts["launches"])],
            ["Device memory after set-up, MB", f"{ready / 1e6:.0f}"],
            ["Device memory at the peak, MB", f"{gpu.peak / 1e6:.0f}"],
            ["Largest copy, MB", f"{gpu.largest / 1e6:.2f}"],
        ],
    )
    rows = []
    for (kernel, _), args in gpu.samples.items():
        compiled = compiler.compile_kernel(kernel, args)
        built = [compiler.assemble(compiled, capability) for capability in compiler.CAPABILITIES]
        launches = np.median([step["launches", kernel.name] for step in steps])
        figures = [*(b.registers for b in built), max(b.spills for b in built)]
        rows.append([f"`{kernel.name}`", f"{launches:g}", *map(str, figures)])
    targets = [f"Registers, sm_{major}{minor}" for major, minor in compiler.CAPABILITIES]
    yield _table(["Kernel", "Launches, median", *targets, "Bytes spilled"], rows)


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["--:"] * (len(head) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", help="print the counts of this case, and leave the page alone")
    case = parser.parse_args().case
    report = "\n\n".join(measure(case or "case9241pegase")) + "\n"
    print(report)
    if case is None:
        PAGE.write_text(_BLOCK.sub(lambda _: report, PAGE.read_text()))


if __name__ == "__main__":
    main()
