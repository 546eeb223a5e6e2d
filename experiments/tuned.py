"""The default solve beside Ipopt at its best settings, in turns in one process."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import rspace
from experiments import solves
from experiments.command import main
from experiments.harness import Experiment, Task
from experiments.store import Row
from experiments.timing import sample, sample_in_turns

CASES = [
    "case1354pegase",
    "case_ACTIVSg2000",
    "case2869pegase",
    "case9241pegase",
    "pglib_opf_case9591_goc",
    "case_ACTIVSg10k",
]
_UNSCALED: dict[str, Any] = {"mumps_permuting_scaling": 0, "mumps_scaling": 0}
#: Ipopt's options. The faster of the two counts on each case.
TUNINGS: dict[str, dict[str, Any]] = {
    "AMD": _UNSCALED | {"mumps_pivot_order": 0},
    "AMF, probing": _UNSCALED
    | {
        "mumps_pivot_order": 2,
        "mu_strategy": "adaptive",
        "mu_oracle": "probing",
        "min_refinement_steps": 0,
    },
}
_OUR_REPEATS, _BUDGET = 5, 90.0


def measure(case: str, repeats: int, time_limit: float) -> Row:
    from experiments.ipopt import Ipopt

    grid = rspace.load_case(case)

    def ours() -> Row:
        return sample(lambda: solves.solve(grid, time_limit=time_limit), _OUR_REPEATS)

    def peer(tuning: str) -> Callable[[], Row]:
        ipopt = Ipopt(grid, max_wall_time=time_limit, **TUNINGS[tuning])
        return lambda: ipopt.solve()._asdict() | {"tuning": tuning}

    row, *peers = sample_in_turns([ours, *map(peer, TUNINGS)], repeats, _BUDGET)
    best = min(peers, key=lambda run: (run["status"] != "optimal", run["seconds"]))
    kept = ("status", "objective", "iterations", "seconds", "tuning")
    return row | {"buses": len(grid.bus)} | {f"ipopt_{name}": best[name] for name in kept}


def tasks(cases: Sequence[str], **effort: float) -> Iterator[Task]:
    for case in cases:
        yield Task("tuned", measure, {"case": case}, effort, fresh=True)


EXPERIMENT = Experiment(
    __doc__,
    tasks,
    full={"cases": CASES, "repeats": 5, "time_limit": 3600.0},
    quick={"cases": ["case118"], "repeats": 1},
)

if __name__ == "__main__":
    main(EXPERIMENT)
