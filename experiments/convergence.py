"""Each iteration of linred and redlin: infeasibilities and the reduced matrix's condition."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import rspace
from experiments import solves
from experiments.command import main
from experiments.harness import Experiment, Task
from experiments.store import Row

COLUMNS = ("objective", "primal_infeasibility", "dual_infeasibility", "barrier", "condition")


def measure(case: str, **key: Any) -> Row:
    with TemporaryDirectory() as folder:
        path = Path(folder, "trace.h5")
        result = rspace.solve(case, trace=path, condition=True, **solves.options(**key))
        trace = rspace.load_trace(path)
    columns = {name: getattr(trace, name) for name in COLUMNS}
    return {"status": result.status, "iterations": result.iterations, **columns}


def tasks(
    cases: Sequence[str], methods: Sequence[str], settings: Sequence[str], **way: Any
) -> Iterator[Task]:
    for case, setting, method in product(cases, settings, methods):
        for key in solves.variants(method, **way):
            yield Task("convergence", measure, {"case": case, **key, "setting": setting})


EXPERIMENT = Experiment(
    __doc__,
    tasks,
    full={
        "cases": ["case1354pegase"],
        "methods": solves.REDUCING,
        "settings": ["paper", "default"],
        "device": "cpu",
        "batch_sizes": [None],
    },
    quick={"cases": ["case118"]},
    methods=list(solves.METHODS),
)

if __name__ == "__main__":
    main(EXPERIMENT)
