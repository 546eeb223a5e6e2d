"""The time of `rspace solve` as a whole process: the first run, which compiles, and later ones.

--quick leaves out the first run.
"""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from itertools import product
from tempfile import TemporaryDirectory

from experiments.command import main
from experiments.harness import Experiment, Task
from experiments.store import Row
from experiments.timing import time_call
from rspace.options import CHOICES


def measure(case: str, method: str, device: str, run: str, repeats: int) -> Row:
    command = [
        sys.executable,
        "-m",
        "rspace",
        "solve",
        case,
        "--method",
        method,
        "--device",
        device,
    ]
    with TemporaryDirectory() as empty:
        environment = os.environ | ({"NUMBA_CACHE_DIR": empty} if run == "first" else {})

        def solve() -> None:
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(f"exit code {done.returncode}: {done.stderr.strip()}")

        if run == "later":
            solve()
        return {"seconds": time_call(solve, repeats if run == "later" else 1, budget=10.0)}


def tasks(
    cases: Sequence[str], methods: Sequence[str], runs: Sequence[str], device: str, repeats: int
) -> Iterator[Task]:
    for run, case, method in product(runs, cases, methods):
        key = {"case": case, "method": method, "device": device, "run": run}
        yield Task("startup", measure, key, {"repeats": repeats})


EXPERIMENT = Experiment(
    __doc__,
    tasks,
    full={
        "cases": ["case118", "case1354pegase"],
        "methods": ["auto", "linred"],
        "runs": ["later", "first"],
        "device": "cpu",
        "repeats": 3,
    },
    quick={"cases": ["case118"], "methods": ["auto"], "runs": ["later"], "repeats": 1},
    methods=CHOICES["method"],
)

if __name__ == "__main__":
    main(EXPERIMENT)
