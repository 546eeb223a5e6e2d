"""A branch on the CPU, with its four flows (Pf, Qf, Pt, Qt) in the lanes of one vector.

With v the magnitude at a flow's own end, the flows are

    own v^2 + vf vt radial(d),    radial(d) = real cos d + imaginary sin d.

Their derivatives in closed form take a third of the instructions of the dual numbers in
`elements`, which define the same branch for the GPU and give the layout of the results.
"""

from typing import NamedTuple

from rspace_kernels.elements import DERIVATIVES, HESSIAN, LIMIT_F, LIMIT_T, PF, PT, QF, QT
from rspace_kernels.jit import Floats, element
from rspace_kernels.simd import Vector, constant, load4, loader, shuffler, splat4, store

_load2 = loader(2)
#: Shuffles of (a, b), whose lanes are numbered 0 to 3 and 4 to 7.
_evens, _odds = shuffler([0, 4, 2, 6]), shuffler([1, 5, 3, 7])
_lows, _highs, _low_high = shuffler([0, 1, 4, 5]), shuffler([2, 3, 6, 7]), shuffler([0, 1, 6, 7])
_middle, _middle_swapped = shuffler([2, 3, 4, 5]), shuffler([3, 2, 5, 4])
_joined, _low, _high = shuffler([0, 1, 2, 3]), shuffler([0, 1]), shuffler([2, 3])
_each_end = shuffler([0, 2])
_conjugate, _by_end = constant(1, -1, 1, -1), constant(1, 1, -1, -1)
_at_from, _at_to = constant(1, 1, 0, 0), constant(0, 0, 1, 1)
_of_angles = constant(1, 0, -1, 0)


class Branch(NamedTuple):
    """A branch at a point."""

    vf: float
    vt: float
    own: Vector
    own_slope: Vector  # of own v^2
    radial: Vector
    turning: Vector  # the derivative of `radial`
    flows: Vector


@element
def at_ends(x: Floats, f: int, t: int) -> Vector:
    """Return (x[f], x[f + 1], x[t], x[t + 1])."""
    return _joined(_load2(x, f), _load2(x, t))


@element
def add_at_ends(x: Floats, f: int, t: int, terms: Vector) -> None:
    store(x, f, _load2(x, f) + _low(terms, terms))
    store(x, t, _load2(x, t) + _high(terms, terms))


@element
def _by_ends(at_from: float, at_to: float) -> Vector:
    return _low_high(splat4(at_from), splat4(at_to))


@element
def _end_sums(a: Vector, b: Vector) -> Vector:
    """Return the sums of a and of b over the from end's lanes, then over the to end's."""
    return _evens(a, b) + _odds(a, b)


@element
def _sums(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    first, second = _end_sums(a, b), _end_sums(c, d)
    return _lows(first, second) + _highs(first, second)


@element
def branch_at(admittance: Floats, trig: Floats, e: int, vf: float, vt: float) -> Branch:
    left, right = load4(admittance, 8 * e), load4(admittance, 8 * e + 4)
    own, real = _low_high(left, right) * _conjugate(), _middle(left, right) * _conjugate()
    imaginary = _middle_swapped(left, right) * _by_end()
    cos, sin, v = trig[e, 0], trig[e, 1], _by_ends(vf, vt)
    radial, turning = real * cos + imaginary * sin, imaginary * cos - real * sin
    return Branch(vf, vt, own, 2.0 * (own * v), radial, turning, own * v * v + vf * vt * radial)


@element
def write_flow_rows(flows: Vector, scale: float, slacks: Floats, c: Floats, row: int) -> None:
    """Write scale |S|^2 minus its slack, at both ends."""
    squares = _end_sums(flows * flows, flows * flows)
    store(c, row, scale * _each_end(squares, squares) - _load2(slacks, row))


@element
def differentiate(
    branch: Branch,
    prices: Vector,
    multipliers: tuple[float, float, float],
    scale: float,
    out: Floats,
    e: int,
) -> Vector:
    """Fill out[e] with the derivatives, given the multipliers of the (from, to, angle) limits.

    Return the Lagrangian's gradient in the angle and the magnitude at each end.
    """
    vf, vt, own, own_slope, radial, turning, flows = branch
    by_d = vf * vt * turning
    by_f, by_t = vt * radial + own_slope * _at_from(), vf * radial + own_slope * _at_to()

    # Each run of three derivatives is stored with a fourth lane, which the next store overwrites.
    at, active, reactive = DERIVATIVES * e, _evens(by_d, by_f), _odds(by_d, by_f)
    active_t, reactive_t = _evens(by_t, by_t), _odds(by_t, by_t)
    store(out, at + PF, _lows(active, active_t))
    store(out, at + QF, _lows(reactive, reactive_t))
    store(out, at + PT, _highs(active, active_t))
    store(out, at + QT, _highs(reactive, reactive_t))
    slope = 2.0 * scale * flows  # of a limit row in its flows
    limits, limits_t = _end_sums(slope * by_d, slope * by_f), _end_sums(slope * by_t, slope * by_t)
    store(out, at + LIMIT_F, _lows(limits, limits_t))
    store(out, at + LIMIT_T, _highs(limits, limits_t))

    bend = 2.0 * scale * _by_ends(multipliers[0], multipliers[1])
    price = prices + bend * flows  # the Lagrangian's slope in the flows
    on_radial, on_turning, on_own = price * radial, price * turning, 2.0 * (price * own)
    dd = bend * by_d * by_d - vf * vt * on_radial
    df = bend * by_d * by_f + vt * on_turning
    dt = bend * by_d * by_t + vf * on_turning
    ff = bend * by_f * by_f + on_own * _at_from()
    ft = bend * by_f * by_t + on_radial
    tt = bend * by_t * by_t + on_own * _at_to()
    store(out, at + HESSIAN, _sums(dd, df, dt, ff))
    store(out, at + HESSIAN + 2, _sums(dt, ff, ft, tt))
    in_d = price * by_d
    return _sums(in_d, price * by_f, -1.0 * in_d, price * by_t) + multipliers[2] * _of_angles()
