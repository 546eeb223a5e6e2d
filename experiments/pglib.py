"""Solve all of PGLib-OPF with default options, and name every miss.

A case is a miss unless it ends optimal, with mismatch and violation under 1e-6 p.u. and an
objective at most 1e-4 above that in the library's BASELINE.md.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from typing import Any

import rspace
from experiments import solves
from experiments.command import main
from experiments.harness import Experiment, Task
from experiments.store import Row, Rows
from experiments.timing import sample
from rspace.case.names import find_case

FEASIBLE, ABOVE_BASELINE = 1e-6, 1e-4


@cache
def baseline() -> dict[str, float]:
    """Return the AC objective of each case, smallest case first."""
    lines = find_case("pglib_opf_case3_lmbd").with_name("BASELINE.md").read_text().splitlines()
    rows = [line.split("|")[1:] for line in lines if line.startswith("| pglib_opf_")]
    return {row[0].strip(): float(row[4]) for row in sorted(rows, key=lambda row: int(row[1]))}


def faults(row: Row) -> list[str]:
    """Return each criterion that a row misses, in words."""
    if row["status"] == "error":
        return [row["message"]]
    found = [] if row["status"] == "optimal" else [f"status {row['status']}"]
    found += [
        f"{name} {row[name]:.1e}" for name in ("mismatch", "violation") if not row[name] < FEASIBLE
    ]
    if not (excess := row["objective"] / row["baseline"] - 1) <= ABOVE_BASELINE:
        found.append(f"objective {excess:.1e} above the baseline")
    return found


def verdict(rows: Rows) -> str:
    misses = [f"MISS {row['case']}: {', '.join(faults(row))}" for row in rows if faults(row)]
    return "\n".join([*misses, f"{len(rows) - len(misses)} of {len(rows)} meet the criteria."])


def measure(case: str, repeats: int, time_limit: float, **key: Any) -> Row:
    grid, options = rspace.load_case(case), solves.options(**key)
    rspace.solve("case9", **options)  # loads the kernels
    row = sample(lambda: solves.solve(grid, time_limit=time_limit, **options), repeats)
    return row | {"buses": len(grid.bus), "baseline": baseline()[case]}


def tasks(
    cases: Sequence[str] | None,
    methods: Sequence[str],
    device: str,
    batch_sizes: Sequence[int | None],
    **effort: Any,
) -> Iterator[Task]:
    for case, method in product(cases or baseline(), methods):
        if case not in baseline():
            raise rspace.InputError(f"{case} is not a PGLib name such as pglib_opf_case14_ieee")
        for key in solves.variants(method, device, batch_sizes):
            yield Task("pglib", measure, {"case": case, **key}, effort, verdict=verdict)


EXPERIMENT = Experiment(
    __doc__,
    tasks,
    full={
        "cases": None,
        "methods": ["auto"],
        "device": "cpu",
        "batch_sizes": [None],
        "repeats": 1,
        "time_limit": 120.0,
    },
    quick={"cases": [f"pglib_opf_case30_ieee{kind}" for kind in ("", "__api", "__sad")]},
    methods=list(solves.METHODS),
)

if __name__ == "__main__":
    main(EXPERIMENT)
