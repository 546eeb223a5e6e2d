"""Warm beside cold starts, after each load has changed at random by up to 1%."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

import rspace
from experiments import solves
from experiments.command import main
from experiments.harness import Experiment, Task
from experiments.store import Row
from rspace.batch.scenarios import RandomScenarios

SPREAD = 0.01


def measure(case: str, samples: int, **key: Any) -> Row:
    grid = rspace.load_case(case)
    solver = rspace.Solver(grid, **solves.options(**key))
    base = solver.solve()
    solver.solve(warm_start=base)  # loads the kernels
    scenarios = RandomScenarios(grid, samples, SPREAD, seed=0).loads(range(samples))
    row: Row = {"samples": samples}
    for name, start in (("cold", None), ("warm", base)):
        results = [solver.solve(pd=pd, qd=qd, warm_start=start) for pd, qd in scenarios]
        row[f"{name}_optimal"] = sum(result.status == "optimal" for result in results)
        for figure in ("iterations", "objective", "seconds"):
            row[f"{name}_{figure}"] = np.array([getattr(result, figure) for result in results])
    return row


def tasks(cases: Sequence[str], methods: Sequence[str], samples: int, **way: Any) -> Iterator[Task]:
    for case, method in product(cases, methods):
        for key in solves.variants(method, **way):
            yield Task("warm", measure, {"case": case, **key}, {"samples": samples})


EXPERIMENT = Experiment(
    __doc__,
    tasks,
    full={
        "cases": ["case118", "pglib_opf_case1354_pegase"],
        "methods": ["auto"],
        "device": "cpu",
        "batch_sizes": [None],
        "samples": 30,
    },
    quick={"cases": ["case118"], "samples": 3},
    methods=list(solves.METHODS),
)

if __name__ == "__main__":
    main(EXPERIMENT)
