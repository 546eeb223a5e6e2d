"""Kernels that read MATPOWER's tables: one builds the model, the others check its answer.

They share the rules for which limits exist, and no electrical formula.
"""

import cmath
import math

from rspace_kernels.jit import Flags, Floats, Ints, element, kernel
from rspace_kernels.vectors import FAR

_R, _X, _B, _RATE, _TAP, _SHIFT, _ANGMIN, _ANGMAX = 2, 3, 4, 5, 8, 9, 11, 12
_GS, _BS, _VMAX, _VMIN = 4, 5, 11, 12
_QMAX, _QMIN, _PMAX, _PMIN = 3, 4, 8, 9
_DEGREE = math.pi / 180.0


@element
def _rating(branch: Floats, row: int) -> float:
    return branch[row, _RATE] if 0.0 < branch[row, _RATE] < 1e10 else FAR


@element
def _angle_limits(branch: Floats, row: int) -> tuple[float, float]:
    """Return the limits in radians. Two zeros mean none, but a single zero is a limit."""
    low, high = branch[row, _ANGMIN], branch[row, _ANGMAX]
    if low == 0.0 and high == 0.0:
        return -FAR, FAR
    return low * _DEGREE if low > -360.0 else -FAR, high * _DEGREE if high < 360.0 else FAR


@kernel
def describe_branches(
    branch: Floats,
    rows: Ints,
    flipped: Flags,
    base: float,
    first_row: int,
    ends: Ints,
    admittance: Floats,
    scale: Floats,
    natural: Floats,
    bounds: Floats,
) -> int:
    """Describe edge e, which is branch[rows[e]] or its reverse, or a blank if rows[e] < 0.

    The outputs start as zeros. Write ends[:, 2:], admittance and scale as in `model`. natural
    (3, L) gets |y_ft|, and the ratio vf / vt and the angle at which no current flows. The limit
    rows are numbered from `first_row`, and bounds (2, 3L) gets theirs. Return how many there are.
    """
    count = 0
    for e in range(len(rows)):
        row = rows[e]
        natural[1, e] = 1.0
        if row < 0:
            continue
        r, x = branch[row, _R], branch[row, _X]
        g, b = r / (r * r + x * x), -x / (r * r + x * x)
        tap = branch[row, _TAP] if branch[row, _TAP] != 0.0 else 1.0
        shift = branch[row, _SHIFT] * _DEGREE
        cos, sin = (math.cos(shift) / tap, math.sin(shift) / tap) if shift else (1.0 / tap, 0.0)
        charged = b + 0.5 * branch[row, _B]
        ff, ft, tf, tt = (6, 4, 2, 0) if flipped[e] else (0, 2, 4, 6)
        admittance[e, ff], admittance[e, ff + 1] = g / (tap * tap), charged / (tap * tap)
        admittance[e, ft], admittance[e, ft + 1] = b * sin - g * cos, -g * sin - b * cos
        admittance[e, tf], admittance[e, tf + 1] = -g * cos - b * sin, g * sin - b * cos
        admittance[e, tt], admittance[e, tt + 1] = g, charged
        shift += math.pi * (tap < 0.0)
        natural[0, e] = math.sqrt(g * g + b * b) / abs(tap)
        natural[1, e], natural[2, e] = (1 / abs(tap), -shift) if flipped[e] else (abs(tap), shift)
        if _rating(branch, row) < FAR:
            rating = _rating(branch, row) / base
            ends[e, 2], scale[e] = first_row + count, 1.0 / rating
            for _ in range(2):
                bounds[0, count], bounds[1, count] = -FAR, rating
                count += 1
        low, high = _angle_limits(branch, row)
        if low > -FAR or high < FAR:
            ends[e, 3] = first_row + count
            bounds[0, count], bounds[1, count] = (-high, -low) if flipped[e] else (low, high)
            count += 1
    return count


@kernel
def audit_branches(
    branch: Floats,
    rows: Ints,
    buses: Ints,
    base: float,
    vm: Floats,
    va: Floats,
    flows: Floats,
    drawn: Floats,
) -> float:
    """Recompute the flows of branch[rows] in MW and MVAr, from magnitudes and angles in degrees.

    buses (len(rows), 2) holds the bus rows of their ends. Write flows (4, branches) as PF, QF, PT
    and QT, and add them to drawn (2, buses). Return the largest excess over a limit, per unit.
    """
    worst = 0.0
    for k in range(len(rows)):
        row, f, t = rows[k], buses[k, 0], buses[k, 1]
        tap = branch[row, _TAP] if branch[row, _TAP] != 0.0 else 1.0
        # The from voltage behind the ideal transformer, with the to voltage as the real axis.
        behind = cmath.rect(vm[f] / tap, (va[f] - va[t] - branch[row, _SHIFT]) * _DEGREE)
        series = (behind - vm[t]) / complex(branch[row, _R], branch[row, _X])
        charging = 0.5j * branch[row, _B]
        sent = base * behind * (series + charging * behind).conjugate()
        back = base * vm[t] * (charging * vm[t] - series).conjugate()
        flows[0, row], flows[1, row] = sent.real, sent.imag
        flows[2, row], flows[3, row] = back.real, back.imag
        drawn[0, f] += sent.real
        drawn[1, f] += sent.imag
        drawn[0, t] += back.real
        drawn[1, t] += back.imag
        apparent = math.sqrt(max(sent.real**2 + sent.imag**2, back.real**2 + back.imag**2))
        low, high = _angle_limits(branch, row)
        angle = (va[f] - va[t]) * _DEGREE
        worst = max(worst, (apparent - _rating(branch, row)) / base, low - angle, angle - high)
    return worst


@element
def _worse(known: float, new: float) -> float:
    """Return the larger, or NaN if either is."""
    return known if known >= new or math.isnan(known) else new


@kernel
def audit_buses(
    bus: Floats,
    buses: Ints,
    gen: Floats,
    gens: Ints,
    gen_buses: Ints,
    base: float,
    pd: Floats,
    qd: Floats,
    vm: Floats,
    pg: Floats,
    qg: Floats,
    drawn: Floats,
    violation: float,
) -> tuple[float, float]:
    """Take the outputs of gen[gens], at the bus rows `gen_buses`, from `drawn` (2, buses).

    Powers are in MW and MVAr, by table row. Return the largest imbalance of bus[buses], and the
    largest of `violation` and the excesses over voltage and generator limits, both per unit.
    """
    for k in range(len(gens)):
        row = gens[k]
        drawn[0, gen_buses[k]] -= pg[row]
        drawn[1, gen_buses[k]] -= qg[row]
        active = _worse(gen[row, _PMIN] - pg[row], pg[row] - gen[row, _PMAX])
        reactive = _worse(gen[row, _QMIN] - qg[row], qg[row] - gen[row, _QMAX])
        violation = _worse(violation, _worse(active, reactive) / base)
    mismatch = 0.0
    for k in range(len(buses)):
        row = buses[k]
        active = drawn[0, row] + pd[row] + bus[row, _GS] * vm[row] ** 2
        reactive = drawn[1, row] + qd[row] - bus[row, _BS] * vm[row] ** 2
        mismatch = _worse(mismatch, _worse(abs(active), abs(reactive)))
        violation = _worse(violation, _worse(bus[row, _VMIN] - vm[row], vm[row] - bus[row, _VMAX]))
    return mismatch / base, violation
