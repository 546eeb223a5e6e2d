"""Load scenarios a second: rspace.solve_batch beside loops over Ipopt on as many cores.

ipopt starts each scenario from the file's point, and ipopt-warm from the base case's optimum, as
rspace does. Unless --samples is given, there are fewer scenarios for a larger case. Ipopt solves
the first hundredth of them, and at least two for each worker.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import h5py
import numpy as np

import rspace
from experiments import solves
from experiments.command import main
from experiments.harness import Experiment, Task, processes
from experiments.store import Row
from experiments.timing import sample_in_turns
from rspace.batch.scenarios import RandomScenarios

SPREAD, SEED = 0.1, 0
PEERS = ("ipopt", "ipopt-warm")
_BUS_SCENARIOS = 2_000_000  # buses times scenarios
_KEPT = 200  # objectives, to compare the solvers by


class _Contest:
    """Measures all the rows of one case in turns, when the first is asked for."""

    def __init__(self, keys: list[dict[str, Any]], samples: int | None, repeats: int) -> None:
        self._keys, self._samples, self._repeats = keys, samples, repeats

    def measure(self, **key: Any) -> Row:
        return self._rows[self._keys.index(key)]

    @cached_property
    def _rows(self) -> list[Row]:
        runs = [_prepare(samples=self._samples, **key) for key in self._keys]
        return sample_in_turns(runs, self._repeats, budget=400.0)


def _prepare(
    case: str, method: str, workers: int, samples: int | None, **way: Any
) -> Callable[[], Row]:
    grid = rspace.load_case(case)
    samples = samples or max(100, _BUS_SCENARIOS // max(100, len(grid.bus)))
    if method in PEERS:
        count = workers * max(2, samples // 100 // workers)
        return partial(_loops, grid, count, workers, warm=method == "ipopt-warm")
    options = solves.options(method, **way)
    rspace.solve(grid, warm_start=rspace.solve(grid, **options), **options)  # fills the cache
    return partial(_batch, grid, samples, workers, options)


def _batch(case: rspace.Case, samples: int, workers: int, options: dict[str, Any]) -> Row:
    with TemporaryDirectory() as folder:
        path, started = Path(folder, "batch.h5"), perf_counter()
        summary = rspace.solve_batch(
            case, path, samples=samples, spread=SPREAD, seed=SEED, workers=workers, **options
        )
        seconds = perf_counter() - started
        with h5py.File(path) as file:
            objectives, iterations = file["objective"][:], file["iterations"][:]
    return _row(seconds, summary.counts.get("optimal", 0), objectives, iterations)


def _loops(case: rspace.Case, samples: int, workers: int, warm: bool) -> Row:
    """Count the workers' mean time inside Ipopt, as if their shares were perfectly balanced."""
    loads = RandomScenarios(case, samples, SPREAD, SEED).loads(range(samples))
    with processes(workers) as pool:
        shares = list(pool.map(partial(_loop, case, warm), np.split(loads, workers)))
    statuses, objectives, iterations, seconds = zip(*(o for s in shares for o in s), strict=True)
    return _row(sum(seconds) / workers, statuses.count("optimal"), objectives, iterations)


def _loop(case: rspace.Case, warm: bool, scenarios: np.ndarray) -> list[tuple[Any, ...]]:
    from experiments.ipopt import WARM, Ipopt

    peer = Ipopt(case)
    base = peer.solve()
    peer, start = (Ipopt(case, **WARM), base) if warm else (peer, None)
    return [peer.solve(loads, start)[:4] for loads in scenarios]


def _row(seconds: float, optimal: int, objectives: Any, iterations: Any) -> Row:
    return {
        "seconds": seconds,
        "samples": len(objectives),
        "optimal": optimal,
        "median_iterations": np.median(iterations),
        "objectives": np.array(objectives[:_KEPT]),
    }


def tasks(
    cases: Sequence[str],
    methods: Sequence[str],
    workers: Sequence[int],
    device: str,
    batch_sizes: Sequence[int | None],
    **effort: Any,
) -> Iterator[Task]:
    for case in cases:
        keys = [
            {"case": case, **key, "workers": count}
            for count, method in product(workers, methods)
            for key in solves.variants(method, device, batch_sizes)
        ]
        contest = _Contest(keys, **effort)
        yield from (Task("throughput", contest.measure, key) for key in keys)


EXPERIMENT = Experiment(
    __doc__,
    tasks,
    full={
        "cases": ["case118", "pglib_opf_case1354_pegase"],
        "methods": ["auto", *PEERS],
        "workers": [1, 2],
        "samples": None,
        "device": "cpu",
        "batch_sizes": [None],
        "repeats": 5,
    },
    quick={"cases": ["case14"], "workers": [1], "samples": 10, "repeats": 1},
    methods=[*solves.METHODS, *PEERS],
)

if __name__ == "__main__":
    main(EXPERIMENT)
