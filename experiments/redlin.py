"""redlin beside full and linred.

In the default setting, redlin with the sparse system runs beside full. In the paper's, redlin with
the reduced system runs beside linred. --methods runs the given methods in each setting instead.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from experiments import solves
from experiments.command import main
from experiments.harness import Experiment, Task

PAIRS = {"default": ["full", "redlin"], "paper": ["linred", "redlin-reduced"]}


def tasks(settings: Sequence[str], methods: Sequence[str] | None, **rest: Any) -> Iterator[Task]:
    for setting in settings:
        yield from solves.tasks(methods=methods or PAIRS[setting], settings=[setting], **rest)


EXPERIMENT = Experiment(
    __doc__,
    tasks,
    full=solves.FULL | {"methods": None},
    quick=solves.QUICK,
    methods=list(solves.METHODS),
)

if __name__ == "__main__":
    main(EXPERIMENT)
