"""The measurement of one solve, for solves.h5: time, phases, memory and convergence."""

import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import rspace
from experiments.harness import Task
from experiments.paper import CASES, PAPER, SETTINGS
from experiments.store import Row
from experiments.timing import sample
from rspace.ipm.record import PHASES

#: The options of `rspace.solve` for each name in a results file.
METHODS: dict[str, dict[str, str]] = {
    "auto": {},
    "full": {"method": "full"},
    "linred": {"method": "linred"},
    "redlin": {"method": "redlin", "kkt": "sparse"},
    "redlin-reduced": {"method": "redlin", "kkt": "reduced"},
}
#: The methods that form the reduced matrix. Only they have a batch size, and run on a GPU.
REDUCING = ("linred", "redlin-reduced")
#: The defaults of the flags that `tasks` takes, apart from the methods.
FULL = {
    "cases": CASES,
    "settings": list(SETTINGS),
    "paper_limit": 10_000,
    "device": "cpu",
    "batch_sizes": [None],
    "repeats": 5,
    "time_limit": 3600.0,
}
QUICK = {"cases": ["case118"], "repeats": 1}
_WARM_UP = "case118"


def tasks(
    cases: Sequence[str],
    methods: Sequence[str],
    settings: Sequence[str],
    paper_limit: int,
    device: str,
    batch_sizes: Sequence[int | None],
    **effort: Any,
) -> Iterator[Task]:
    """Ipopt has only its own setting. The paper's is for cases of up to `paper_limit` buses."""
    for setting in settings:
        for case in cases:
            if setting == "paper" and _buses(case) > paper_limit:
                continue
            for method in methods:
                if method != "ipopt" or setting == "default":
                    for key in variants(method, device, batch_sizes):
                        key = {"case": case, **key, "setting": setting}
                        yield Task("solves", measure, key, effort, fresh=True)


def variants(method: str, device: str, batch_sizes: Sequence[int | None]) -> list[dict[str, Any]]:
    """Return a key for each way to run `method`. A batch size of 0 leaves it to the solver."""
    if method not in (*REDUCING, "auto"):
        device, batch_sizes = "cpu", [None]
    return [{"method": method, "device": device, "batch_size": size or 0} for size in batch_sizes]


def options(method: str, device: str, batch_size: int, setting: str = "default") -> dict[str, Any]:
    return {
        **METHODS[method],
        **SETTINGS[setting],
        "device": device,
        "batch_size": batch_size or None,
    }


def solve(case: rspace.Case, **keywords: Any) -> Row:
    """Time one whole call of `rspace.solve`."""
    started = perf_counter()
    result = rspace.solve(case, **keywords)
    seconds = perf_counter() - started
    summary = result.summary()
    phases = np.reshape([record.seconds for record in result.history], (-1, len(PHASES))).sum(0)
    phases[PHASES.index("other")] += seconds - phases.sum()
    return {
        **{name: summary[name] for name in ("status", "message", "iterations")},
        **{name: getattr(result, name) for name in ("objective", "mismatch", "violation")},
        **{f"seconds_{phase}": spent for phase, spent in zip(PHASES, phases, strict=True)},
        "seconds": seconds,
        "notes": "; ".join(result.notes),
        "chosen_method": result.method,
    }


def measure(case: str, method: str, repeats: int, time_limit: float, **key: Any) -> Row:
    """Warm up, load and solve. The peak memory means something only in a fresh process."""

    def prepare(grid: rspace.Case) -> Callable[[], Row]:
        if method == "ipopt":
            return _ipopt(grid, time_limit)
        return lambda: solve(grid, time_limit=time_limit, **options(method, **key))

    prepare(rspace.load_case(_WARM_UP))()
    started = perf_counter()
    grid = rspace.load_case(case)
    loading = perf_counter() - started
    run, peaks = prepare(grid), []

    def watched() -> Row:
        row = run()
        peaks.append(peak_memory())
        return row

    row = sample(watched, repeats)
    return row | {"buses": len(grid.bus), "load_seconds": loading, "peak_bytes": peaks[0]}


def peak_memory() -> int:
    """Return the most bytes that this process has had resident."""
    if sys.platform == "linux":  # getrusage would count the parent's memory too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    elif sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    else:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _ipopt(case: rspace.Case, time_limit: float) -> Callable[[], Row]:
    from experiments.ipopt import Ipopt

    started = perf_counter()
    peer = Ipopt(case, max_wall_time=time_limit)
    building = perf_counter() - started

    def run() -> Row:
        row = peer.solve()._asdict()
        del row["point"]
        return row | {"build_seconds": building}

    return run


def _buses(case: str) -> int:
    return PAPER[case]["buses"] if case in PAPER else len(rspace.load_case(case).bus)
