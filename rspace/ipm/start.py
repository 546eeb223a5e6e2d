"""Turn a guess into a point that the interior-point loop can start from."""

import numpy as np

from rspace.ipm.problem import Problem, Start
from rspace_kernels import vectors
from rspace_kernels.jit import Floats

FIRST_BARRIER = 0.1


def cold_start(problem: Problem, w: Floats, weight: float, push: float) -> Start:
    """Move w inside its bounds by the fraction `push`, with no multipliers on the rows."""
    z = np.empty_like(problem.bounds)
    vectors.push_inside(problem.bounds, push, w, z)
    return Start(w, np.zeros(problem.rows), z, weight, FIRST_BARRIER)


def warm_start(
    problem: Problem, w: Floats, y: Floats, z: Floats, weight: float, mu: float
) -> Start:
    """Move a solution of a nearby problem until each gap times its multiplier is at least mu."""
    w, z = w.copy(), z.copy()
    vectors.recentre(problem.bounds, mu, w, z)
    return Start(w, y.copy(), z, weight, mu)
