"""Repeat a measurement, and take the median."""

from collections.abc import Callable
from time import perf_counter

from experiments.store import Row


def sample(run: Callable[[], Row], repeats: int, budget: float = 4.0) -> Row:
    """Repeat `run` until `repeats` runs or `budget` seconds are over, and return the median run.

    A run during which Numba compiled does not count. Of two middle runs the slower is taken.
    """
    from numba.core.event import install_recorder

    runs: list[Row] = []
    spent, compiling = 0.0, 0
    while len(runs) < repeats and spent < budget:
        started = perf_counter()
        with install_recorder("numba:compile") as compiled:
            row = run()
        if compiled.buffer and compiling < 2:
            compiling += 1
        else:
            runs.append(row)
            spent += perf_counter() - started
    runs.sort(key=lambda row: row["seconds"])
    return runs[len(runs) // 2] | {
        "repeats": len(runs),
        "spread": runs[-1]["seconds"] / runs[0]["seconds"],
    }


def time_call(function: Callable[[], object], repeats: int, budget: float = 1.0) -> float:
    """Return the seconds of the median call."""

    def run() -> Row:
        started = perf_counter()
        function()
        return {"seconds": perf_counter() - started}

    return sample(run, repeats, budget)["seconds"]
