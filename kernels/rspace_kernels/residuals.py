"""Size up the residual of a state equation."""

import math

from rspace_kernels.jit import Floats, Ints, kernel


@kernel
def gather(c: Floats, rows: Ints, rounding: Floats, tol: float, out: Floats) -> tuple[float, float]:
    """Write c[rows] to out, and return its size and its roughness.

    The size is the 2-norm of what exceeds `rounding`, so that noise in stiff rows does not hide
    the progress of the others; it is NaN if an entry is. The roughness is the largest ratio to
    `rounding` among the entries above `tol`, or 0 if there is none.
    """
    square = roughness = 0.0
    for k in range(len(rows)):
        out[k] = c[rows[k]]
        size = abs(out[k])
        square += 0.0 if size <= rounding[k] else (size - rounding[k]) ** 2
        if not size <= tol and not size <= roughness * rounding[k]:
            roughness = size / rounding[k] if size < math.inf else math.inf
    return math.sqrt(square), roughness
