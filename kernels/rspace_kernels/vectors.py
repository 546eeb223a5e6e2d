"""Small kernels on whole vectors: bounds, norms and sums.

Everything is finite here: an absent bound is +-FAR, and has a multiplier of 0. bounds (2, n): lower
and upper. z (2, n): their multipliers.
"""

import math

from rspace_kernels.jit import Floats, Ints, finite_kernel
from rspace_kernels.simd import larger, smaller

FAR = 1e30
#: A bound counts as present below this size.
PRESENT = 1e20
#: Bounds no further apart than this fix their variable.
NARROW = 1e-10
#: A distance to a bound counts as at least this, should rounding have closed it.
LEAST_GAP = 1e-18


@finite_kernel
def push_inside(bounds: Floats, push: float, w: Floats, z: Floats) -> None:
    """Move w inside its bounds (Waechter and Biegler, section 3.6); set z to min(1, 1 / gap)."""
    for i in range(len(w)):
        lower, upper = bounds[0, i], bounds[1, i]
        room = upper - lower
        least = lower + push * smaller(larger(1.0, abs(lower)), room)
        most = upper - push * smaller(larger(1.0, abs(upper)), room)
        w[i] = value = smaller(larger(w[i], least), most)
        z[0, i] = 1.0 / larger(1.0, value - lower) if lower > -PRESENT and room > NARROW else 0.0
        z[1, i] = 1.0 / larger(1.0, upper - value) if upper < PRESENT and room > NARROW else 0.0


@finite_kernel
def recentre(bounds: Floats, mu: float, w: Floats, z: Floats) -> None:
    """Raise each product of a gap and its multiplier to mu, through the smaller of the two."""
    root = math.sqrt(mu)
    for i in range(len(w)):
        lower, upper = bounds[0, i], bounds[1, i]
        room = upper - lower
        least = lower + smaller(mu / larger(z[0, i], root), 0.25 * room)
        most = upper - smaller(mu / larger(z[1, i], root), 0.25 * room)
        w[i] = value = smaller(larger(w[i], least), most)
        below, above = larger(value - lower, LEAST_GAP), larger(upper - value, LEAST_GAP)
        z[0, i] = larger(z[0, i], mu / below) if lower > -PRESENT and room > NARROW else 0.0
        z[1, i] = larger(z[1, i], mu / above) if upper < PRESENT and room > NARROW else 0.0


@finite_kernel
def release(given: Floats, pinned: float, bounds: Floats, pinning: Floats) -> int:
    """Copy the bounds, but hold each fixed variable by `pinning` instead. Count those present."""
    count = 0
    for i in range(len(pinning)):
        fixed = given[1, i] - given[0, i] <= NARROW
        lower, upper = (-FAR, FAR) if fixed else (given[0, i], given[1, i])
        bounds[0, i], bounds[1, i], pinning[i] = lower, upper, pinned * fixed
        count += (abs(lower) < PRESENT) + (abs(upper) < PRESENT)
    return count


@finite_kernel
def dot(a: Floats, b: Floats) -> float:
    """Return a . b over the length of a."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@finite_kernel
def accumulate(a: Floats, weight: float, b: Floats) -> tuple[float, float]:
    """Add weight b to a, over the length of a. Return its new 1-norm and largest magnitude."""
    total = largest = 0.0
    for i in range(len(a)):
        value = a[i] + weight * b[i]
        a[i] = value
        total += abs(value)
        largest = larger(largest, abs(value))
    return total, largest


@finite_kernel
def misfit(product: Floats, rhs: Floats, fixed: Ints) -> float:
    """Subtract rhs from `product`, zero the fixed entries of both, and return the largest left."""
    for k in range(len(fixed)):
        product[fixed[k]] = rhs[fixed[k]] = 0.0
    largest = 0.0
    for i in range(len(rhs)):
        product[i] -= rhs[i]
        largest = larger(largest, abs(product[i]))
    return largest


@finite_kernel
def log_barrier(bounds: Floats, w: Floats) -> float:
    """Return the sum of the logarithms of the distances to the bounds."""
    total, product = 0.0, 1.0
    for i in range(len(w)):
        below = larger(w[i] - bounds[0, i], LEAST_GAP)
        above = larger(bounds[1, i] - w[i], LEAST_GAP)
        product *= (below if below < PRESENT else 1.0) * (above if above < PRESENT else 1.0)
        if not 1e-200 < product < 1e200:
            total += math.log(product)
            product = 1.0
    return total + math.log(product)
