"""Repeat a measurement, and take the median."""

from collections.abc import Callable, Sequence
from time import perf_counter

from experiments.store import Row


def sample(run: Callable[[], Row], repeats: int, budget: float = 4.0) -> Row:
    """Repeat `run` until `repeats` runs or `budget` seconds are over, and return the median run."""
    return sample_in_turns([run], repeats, budget)[0]


def sample_in_turns(runs: Sequence[Callable[[], Row]], repeats: int, budget: float) -> list[Row]:
    """Sample several runs in rounds, so that a drift in the machine's speed reaches all alike.

    A round during which Numba compiled does not count. Of two middle runs the slower is taken.
    """
    from numba.core.event import install_recorder

    rounds: list[list[Row]] = []
    spent, compiling = 0.0, 0
    while len(rounds) < repeats and spent < budget:
        started = perf_counter()
        with install_recorder("numba:compile") as compiled:
            rows = [run() for run in runs]
        if compiled.buffer and compiling < 2:
            compiling += 1
        else:
            rounds.append(rows)
            spent += perf_counter() - started
    return [_median(rows) for rows in zip(*rounds, strict=True)]


def _median(rows: Sequence[Row]) -> Row:
    rows = sorted(rows, key=lambda row: row["seconds"])
    spread = rows[-1]["seconds"] / rows[0]["seconds"]
    return rows[len(rows) // 2] | {"repeats": len(rows), "spread": spread}


def time_call(function: Callable[[], object], repeats: int, budget: float = 1.0) -> float:
    """Return the seconds of the median call."""

    def run() -> Row:
        started = perf_counter()
        function()
        return {"seconds": perf_counter() - started}

    return sample(run, repeats, budget)["seconds"]
