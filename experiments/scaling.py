"""Load time, time per iteration and peak memory, from 7,000 to 70,000 buses."""

from experiments import solves
from experiments.command import main
from experiments.harness import Experiment
from experiments.paper import CASES, PAPER

LARGE = ["pglib_opf_case7336_epigrids", *(case for case in CASES if PAPER[case]["buses"] > 7000)]

EXPERIMENT = Experiment(
    __doc__,
    solves.tasks,
    full=solves.FULL | {"cases": LARGE, "methods": ["full", "redlin"], "settings": ["default"]},
    quick=solves.QUICK,
    methods=["ipopt", *solves.METHODS],
)

if __name__ == "__main__":
    main(EXPERIMENT)
