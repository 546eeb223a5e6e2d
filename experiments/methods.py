"""Ipopt, full and linred on the paper's cases: time by phase, iterations and memory."""

from experiments import solves
from experiments.command import main
from experiments.harness import Experiment

EXPERIMENT = Experiment(
    __doc__,
    solves.tasks,
    full=solves.FULL | {"methods": ["ipopt", "full", "linred"]},
    quick=solves.QUICK,
    methods=["ipopt", *solves.METHODS],
)

if __name__ == "__main__":
    main(EXPERIMENT)
