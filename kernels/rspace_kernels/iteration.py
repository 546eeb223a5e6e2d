"""The fused vector work of an interior-point iteration, on one thread or two.

Everything is finite here: an absent bound is +-FAR, and has a multiplier of 0. bounds (2, n): lower
and upper. z (2, n): their multipliers. inverse_gap (2, n): the inverse distance to each bound, 0
where it is absent. Steps and right-hand sides are [w part (n), y part (m)].

Each kernel hands its loops to `over_spans`, as a function of a range of variables and one of rows.
"""

from rspace_kernels.jit import Floats, Ints, element, finite_kernel
from rspace_kernels.shares import NO_TOTALS, Spans, Totals, over_spans
from rspace_kernels.simd import larger, smaller
from rspace_kernels.vectors import FAR, LEAST_GAP, PRESENT

#: No product of a gap and its multiplier strays further than this factor from the barrier.
_DRIFT = 1e10
_MOST_LOST = 0.95
#: Gondzio's correction pulls a product that is outside these multiples of the barrier.
_LOW, _HIGH = 0.1, 10.0


@element
def _measure(arguments: tuple, variables: range, rows: range) -> Totals:
    bounds, pinning, (w, y, z), gradient, mu, inverse_gap, sigma = arguments
    dual = y_size = z_size = total = largest = 0.0
    least = FAR
    for i in variables:
        below = larger(w[i] - bounds[0, i], LEAST_GAP)
        above = larger(bounds[1, i] - w[i], LEAST_GAP)
        low = 1.0 / below if below < PRESENT else 0.0
        high = 1.0 / above if above < PRESENT else 0.0
        zl = larger(z[0, i], mu * (1.0 / _DRIFT) * low)
        zu = larger(z[1, i], mu * (1.0 / _DRIFT) * high)
        z[0, i], z[1, i], inverse_gap[0, i], inverse_gap[1, i] = zl, zu, low, high
        sigma[i] = zl * low + zu * high + pinning[i]
        residual = abs(gradient[i] - zl + zu)
        dual = larger(dual, residual if pinning[i] == 0.0 else 0.0)
        z_size += zl + zu + 1e-100 * residual  # which carries a NaN to the caller
        total += zl * below + zu * above
        largest = larger(largest, larger(zl * below, zu * above))
        least = smaller(least, zl * below if below < PRESENT else FAR)
        least = smaller(least, zu * above if above < PRESENT else FAR)
    for i in rows:
        y_size += abs(y[i])
    return (y_size, z_size, total), (dual, largest, -least)


@finite_kernel
def measure(
    bounds: Floats,
    pinning: Floats,
    iterate: tuple[Floats, Floats, Floats],
    gradient: Floats,
    mu: float,
    written: tuple[Floats, Floats],
    spans: Spans | None,
) -> tuple[float, float, float, float, float, float]:
    """Write (inverse_gap, the primal-dual Hessian sigma), and keep z within reach of mu.

    `pinning` is added to sigma, and is nonzero for fixed variables. Return the largest dual
    residual, the 1-norms of y and z, and the sum, largest and least of the products gap z.
    """
    (w, y, _), (inverse_gap, sigma) = iterate, written
    arguments = bounds, pinning, iterate, gradient, mu, inverse_gap, sigma
    sums, (dual, largest, minus_least) = over_spans(spans, _measure, arguments, (len(w), len(y)))
    return dual, sums[0], sums[1], sums[2], largest, -minus_least


@element
def _move(arguments: tuple, variables: range, rows: range) -> Totals:
    w, length, step, out = arguments
    for i in variables:
        out[i] = w[i] + length * step[i]
    return NO_TOTALS


@finite_kernel
def move(w: Floats, length: float, step: Floats, out: Floats, spans: Spans | None) -> None:
    """Write w + length step, over the length of w, to `out`."""
    over_spans(spans, _move, (w, length, step, out), (len(w), 0))


@element
def _violation(arguments: tuple, variables: range, rows: range) -> Totals:
    (c,), total, largest = arguments, 0.0, 0.0
    for i in rows:
        total += abs(c[i])
        largest = larger(largest, abs(c[i]))
    return (total, 0.0, 0.0), (largest, 0.0, 0.0)


@finite_kernel
def violation(c: Floats, spans: Spans | None) -> tuple[float, float]:
    """Return the 1-norm and the largest magnitude of the rows' values."""
    sums, maxima = over_spans(spans, _violation, (c,), (0, len(c)))
    return sums[0], maxima[0]


@element
def _advance(arguments: tuple, variables: range, rows: range) -> Totals:
    y, z, (primal, dual, longest), dy, dz = arguments
    for i in rows:
        y[i] += primal * dy[i]
    for side in range(2):
        for i in variables:
            least = smaller(-_MOST_LOST * z[side, i], dual * dz[side, i])
            z[side, i] += larger(longest * dz[side, i], least)
    return NO_TOTALS


@finite_kernel
def advance(
    y: Floats,
    z: Floats,
    lengths: tuple[float, float, float],
    step: Floats,
    dz: Floats,
    spans: Spans | None,
) -> None:
    """Move the multipliers by the (primal, dual, longest) lengths of their steps.

    y takes the first. Each z takes the second, and goes on to the third unless it would lose more
    than `_MOST_LOST` of itself.
    """
    n = z.shape[1]
    over_spans(spans, _advance, (y, z, lengths, step[n:], dz), (n, len(y)))


@element
def _affine_rhs(arguments: tuple, variables: range, rows: range) -> Totals:
    gradient, c, rhs, tail = arguments
    for i in variables:
        rhs[i] = -gradient[i]
    for i in rows:
        tail[i] = -c[i]
    return NO_TOTALS


@finite_kernel
def affine_rhs(gradient: Floats, c: Floats, rhs: Floats, spans: Spans | None) -> None:
    """Write the right-hand side that aims at zero complementarity."""
    n = len(gradient)
    over_spans(spans, _affine_rhs, (gradient, c, rhs, rhs[n:]), (n, len(c)))


@element
def _affine_reach(arguments: tuple, variables: range, rows: range) -> Totals:
    z, inverse_gap, step = arguments
    primal, dual, linear, square = 1.0, 0.0, 0.0, 0.0
    for i in variables:
        low, high = step[i] * inverse_gap[0, i], -step[i] * inverse_gap[1, i]
        primal = larger(primal, -smaller(low, high))
        dual = larger(dual, larger(low, high))
        linear += (z[0, i] - z[1, i]) * step[i]
        square += (z[0, i] * low - z[1, i] * high) * step[i]
    return (linear, square, 0.0), (primal, dual, 0.0)


@finite_kernel
def affine_reach(
    z: Floats, inverse_gap: Floats, step: Floats, spans: Spans | None
) -> tuple[float, float, float, float]:
    """Size up an affine step.

    Return the inverse primal and dual step lengths to the boundary (at least 1), and the sums
    over bounds of z dgap and of z dgap^2 / gap, from which the new complementarity follows.
    """
    totals = over_spans(spans, _affine_reach, (z, inverse_gap, step), (z.shape[1], 0))
    (linear, square, _), (primal, dual, _) = totals
    return primal, 1.0 + dual, linear, square


@element
def _centre_rhs(arguments: tuple, variables: range, rows: range) -> Totals:
    z, inverse_gap, mu, weight, affine, (aim, rhs) = arguments
    for i in variables:
        change, low, high = affine[i], inverse_gap[0, i], inverse_gap[1, i]
        below = low * (mu + weight * change * z[0, i] * (1.0 + low * change))
        above = high * (mu - weight * change * z[1, i] * (1.0 - high * change))
        aim[0, i], aim[1, i] = below, above
        rhs[i] += below - above
    return NO_TOTALS


@finite_kernel
def centre_rhs(
    z: Floats,
    inverse_gap: Floats,
    mu: float,
    weight: float,
    affine: Floats,
    target: tuple[Floats, Floats],
    spans: Spans | None,
) -> None:
    """Turn the affine right-hand side into one that aims at complementarity mu.

    `weight` scales Mehrotra's second-order term from the step `affine`. `target` is (aim, rhs),
    where aim (2, n) receives the targets of the products, divided by the gaps.
    """
    over_spans(spans, _centre_rhs, (z, inverse_gap, mu, weight, affine, target), (z.shape[1], 0))


@element
def _pull(z: float, centre: float, aim: float, opening: float, lengths: tuple) -> float:
    primal, dual = lengths
    product = (1.0 + primal * opening) * (z + dual * (aim - z * (1.0 + opening)))
    wanted = smaller(larger(product, _LOW * centre), _HIGH * centre)
    return larger(wanted - product, -_HIGH * centre)


@element
def _outlier_rhs(arguments: tuple, variables: range, rows: range) -> Totals:
    z, inverse_gap, mu, lengths, (step, aim, rhs), (new_aim, new_rhs) = arguments
    for i in variables:
        low, high = inverse_gap[0, i], inverse_gap[1, i]
        below = _pull(z[0, i], mu * low, aim[0, i], step[i] * low, lengths)
        above = _pull(z[1, i], mu * high, aim[1, i], -step[i] * high, lengths)
        new_aim[0, i], new_aim[1, i] = aim[0, i] + below, aim[1, i] + above
        new_rhs[i] = rhs[i] + below - above
    tail, new_tail = rhs[z.shape[1] :], new_rhs[z.shape[1] :]
    for i in rows:
        new_tail[i] = tail[i]
    return NO_TOTALS


@finite_kernel
def outlier_rhs(
    z: Floats,
    inverse_gap: Floats,
    mu: float,
    lengths: tuple[float, float],
    old: tuple[Floats, Floats, Floats],
    target: tuple[Floats, Floats],
    spans: Spans | None,
) -> None:
    """Copy the aim and rhs of `old`, which is (step, aim, rhs), to `target`. Add a pull on each
    product that the (primal, dual) lengths of that step would leave far from mu (Gondzio, 1996).
    """
    n, arguments = z.shape[1], (z, inverse_gap, mu, lengths, old, target)
    over_spans(spans, _outlier_rhs, arguments, (n, len(old[0]) - n))


@element
def _bound_steps(arguments: tuple, variables: range, rows: range) -> Totals:
    z, inverse_gap, aim, step, dz = arguments
    primal = dual = 0.0
    for i in variables:
        low, high = step[i] * inverse_gap[0, i], -step[i] * inverse_gap[1, i]
        zl, zu = z[0, i], z[1, i]
        dl, du = aim[0, i] - zl * (1.0 + low), aim[1, i] - zu * (1.0 + high)
        dz[0, i], dz[1, i] = dl, du
        primal = larger(primal, -smaller(low, high))
        dual = larger(dual, -smaller(dl / (zl + 1e-100), du / (zu + 1e-100)))
    return (0.0, 0.0, 0.0), (primal, dual, 0.0)


@finite_kernel
def bound_steps(
    z: Floats,
    inverse_gap: Floats,
    fixed: Ints,
    aim: Floats,
    step: Floats,
    dz: Floats,
    spans: Spans | None,
) -> tuple[float, float]:
    """Write the step of z, and zero that of the fixed variables.

    Return the inverse primal and dual step lengths to the boundary.
    """
    for k in range(len(fixed)):
        step[fixed[k]] = 0.0
    arguments = z, inverse_gap, aim, step, dz
    primal, dual, _ = over_spans(spans, _bound_steps, arguments, (z.shape[1], 0))[1]
    return primal, dual
