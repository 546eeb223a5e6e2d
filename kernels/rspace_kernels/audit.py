"""Check an answer against MATPOWER's tables. No formula or rule here is shared with the model."""

import math
from typing import NamedTuple

from rspace_kernels.jit import Floats, Ints, element, kernel

_R, _X, _B, _RATE, _TAP, _SHIFT, _ANGMIN, _ANGMAX = 2, 3, 4, 5, 8, 9, 11, 12
_GS, _BS, _VMAX, _VMIN = 4, 5, 11, 12
_QMAX, _QMIN, _PMAX, _PMIN = 3, 4, 8, 9
_ACTIVE, _CURRENT = 2, 3
_DEGREE = math.pi / 180.0


class Table(NamedTuple):
    """One table of a case, its rows in service, and the bus rows that those connect to."""

    values: Floats
    rows: Ints
    buses: Ints


@element
def _worse(known: float, new: float) -> float:
    """Return the larger, or NaN if either is."""
    return known if known >= new or math.isnan(known) else new


@element
def _quotient(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """Return (a + jb) / (c + jd). Numba takes most of a second to compile complex arithmetic."""
    square = c * c + d * d
    return (a * c + b * d) / square, (b * c - a * d) / square


@kernel
def audit_flows(
    table: tuple, shunts: Floats, base: float, vm: Floats, va: Floats, flows: Floats, drawn: Floats
) -> None:
    """Recompute the flows of a `Table` of branches in MW and MVAr, from angles in degrees.

    `shunts` is the field branch_shunt, or has no rows. Write flows (4, branches) as PF, QF, PT
    and QT, and add them to drawn (2, buses).
    """
    branch, rows, buses = Table(*table)
    for k in range(len(rows)):
        row, f, t = rows[k], buses[k, 0], buses[k, 1]
        tap = branch[row, _TAP] if branch[row, _TAP] != 0.0 else 1.0
        # The from voltage behind the ideal transformer, with the to voltage as the real axis.
        behind, angle = vm[f] / tap, (va[f] - va[t] - branch[row, _SHIFT]) * _DEGREE
        v_real, v_imag = behind * math.cos(angle), behind * math.sin(angle)
        i_real, i_imag = _quotient(v_real - vm[t], v_imag, branch[row, _R], branch[row, _X])
        charging = 0.5 * branch[row, _B]
        pf = v_real * i_real + v_imag * i_imag
        qf = v_imag * i_real - v_real * i_imag - charging * behind * behind
        pt, qt = -vm[t] * i_real, vm[t] * (i_imag - charging * vm[t])
        if len(shunts):
            pf, qf = pf + vm[f] * vm[f] * shunts[row, 0], qf - vm[f] * vm[f] * shunts[row, 1]
            pt, qt = pt + vm[t] * vm[t] * shunts[row, 2], qt - vm[t] * vm[t] * shunts[row, 3]
        flows[0, row], flows[1, row] = base * pf, base * qf
        flows[2, row], flows[3, row] = base * pt, base * qt
        for kind in range(2):
            drawn[kind, f] += flows[kind, row]
            drawn[kind, t] += flows[2 + kind, row]


@kernel
def audit_branch_limits(
    table: tuple, measures: Ints, base: float, vm: Floats, va: Floats, flows: Floats
) -> float:
    """Return the largest excess, per unit or in radians. With no `measures`, ratings are of |S|."""
    branch, rows, buses = Table(*table)
    worst = 0.0
    for k in range(len(rows)):
        row, f, t = rows[k], buses[k, 0], buses[k, 1]
        if 0.0 < branch[row, _RATE] < 1e10:
            pf, qf, pt, qt = flows[0, row], flows[1, row], flows[2, row], flows[3, row]
            sent, back = math.sqrt(pf * pf + qf * qf), math.sqrt(pt * pt + qt * qt)
            if len(measures) and measures[row] == _ACTIVE:
                sent, back = pf, pt
            elif len(measures) and measures[row] == _CURRENT:
                sent, back = sent / abs(vm[f]), back / abs(vm[t])
            worst = max(worst, (max(sent, back) - branch[row, _RATE]) / base)
        low, high, angle = branch[row, _ANGMIN], branch[row, _ANGMAX], va[f] - va[t]
        if low > -360.0 and (low or high):
            worst = max(worst, (low - angle) * _DEGREE)
        if high < 360.0 and (low or high):
            worst = max(worst, (angle - high) * _DEGREE)
    return worst


@kernel
def audit_generators(table: tuple, pg: Floats, qg: Floats, drawn: Floats) -> float:
    """Take the outputs from drawn (2, buses). Return the largest excess, in MW or MVAr."""
    gen, rows, buses = Table(*table)
    worst = 0.0
    for k in range(len(rows)):
        row = rows[k]
        drawn[0, buses[k]] -= pg[row]
        drawn[1, buses[k]] -= qg[row]
        worst = _worse(worst, _worse(gen[row, _PMIN] - pg[row], pg[row] - gen[row, _PMAX]))
        worst = _worse(worst, _worse(gen[row, _QMIN] - qg[row], qg[row] - gen[row, _QMAX]))
    return worst


@kernel
def audit_buses(
    bus: Floats, rows: Ints, pd: Floats, qd: Floats, vm: Floats, drawn: Floats, violation: float
) -> tuple[float, float]:
    """Return the largest imbalance in MW or MVAr, and `violation` with the voltages' counted."""
    mismatch = 0.0
    for k in range(len(rows)):
        row = rows[k]
        square = vm[row] * vm[row]
        active = drawn[0, row] + pd[row] + bus[row, _GS] * square
        reactive = drawn[1, row] + qd[row] - bus[row, _BS] * square
        mismatch = _worse(mismatch, _worse(abs(active), abs(reactive)))
        violation = _worse(violation, _worse(bus[row, _VMIN] - vm[row], vm[row] - bus[row, _VMAX]))
    return mismatch, violation
