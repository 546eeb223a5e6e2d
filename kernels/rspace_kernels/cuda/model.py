"""Values and derivatives of the AC model, in the layouts of `rspace_kernels.layout`.

Thread i serves branch i, unit i and node i, as far as they exist. Branches and units leave their
terms in `shares` (4L + unit terms, 2), and `gather` then sums them node by node. A branch has four
rows there, two for each end, and the units' terms follow. Column VOLTAGE holds what goes to the
angles and magnitudes, and column BALANCE what goes to the balance rows.
"""

import math
from typing import NamedTuple

from rspace_kernels.cuda.launch import PerItem
from rspace_kernels.elements import (
    Four,
    Three,
    admittance_of,
    differentiate_branch,
    forward,
    polynomial,
)
from rspace_kernels.jit import Floats, Ints, element
from rspace_kernels.layout import ANGLE_ROW, FLOW_ROW, FROM, TO, Derivatives, Grid, Units
from rspace_kernels.model import limit_multipliers, linearize_shunt, unit_column

VOLTAGE, BALANCE = 0, 1


class Model(NamedTuple):
    grid: Grid
    units: Units
    derivatives: Derivatives
    trig: Floats  # (L, 2): cos d and sin d at the point last evaluated
    shares: Floats


@element
def share(shares: Floats, e: int, column: int, terms: Four) -> None:
    """Leave branch e's terms: two for its from node, then two for its to node."""
    at = 4 * e
    shares[at, column], shares[at + 1, column] = terms[0], terms[1]
    shares[at + 2, column], shares[at + 3, column] = terms[2], terms[3]


@element
def share_gradient(shares: Floats, e: int, local: Three) -> None:
    """Leave a gradient in a branch's (d, vf, vt)."""
    share(shares, e, VOLTAGE, (local[0], local[1], -local[0], local[2]))


@element
def share_output(model: Model, unit: int, output: float) -> None:
    """Leave a unit's terms in the balance rows."""
    units, first = model.units, 4 * len(model.trig)
    for p in range(units.starts[unit], units.starts[unit + 1]):
        model.shares[first + p, BALANCE] = units.coefficients[p] * output


@PerItem
def gather(
    row: int, starts: Ints, sources: Ints, shares: Floats, column: int, out: Floats, at: int
) -> None:
    """Add the shares sources[starts[row]:starts[row + 1]] of a row below 2N to out[at + row]."""
    total = 0.0
    for p in range(starts[row], starts[row + 1]):
        total += shares[sources[p], column]
    out[at + row] += total


@element
def _evaluate_branch(grid: Grid, count: int, w: Floats, trig: Floats, c: Floats, e: int) -> Four:
    """Write a branch's trig and limit rows, given the number of units. Return its flows."""
    ends, scale = grid.ends, grid.scale
    f, t = 2 * ends[e, FROM], 2 * ends[e, TO]
    flow_row, angle_row, d = ends[e, FLOW_ROW], ends[e, ANGLE_ROW], w[f] - w[t]
    trig[e, 0], trig[e, 1] = math.cos(d), math.sin(d)
    point = trig[e, 0], trig[e, 1], w[f + 1], w[t + 1]
    pf, qf, pt, qt = forward(admittance_of(grid.admittance, e), point, (0.0, 0.0, 0.0))[0]
    if flow_row:
        c[flow_row] = scale[e] * (pf * pf + qf * qf) - w[count + flow_row]
        c[flow_row + 1] = scale[e] * (pt * pt + qt * qt) - w[count + flow_row + 1]
    if angle_row:
        c[angle_row] = d - w[count + angle_row]
    return pf, qf, pt, qt


@PerItem
def evaluate(i: int, model: Model, load: Floats, w: Floats, out: Floats) -> None:
    """Write `trig`, and to out (m + U,) c(w) without its BALANCE shares, then each unit's cost."""
    grid, voltages, count = model.grid, len(load), len(model.units.cost)
    if i < len(grid.ends):
        share(model.shares, i, BALANCE, _evaluate_branch(grid, count, w, model.trig, out, i))
    if i < count:
        out[len(out) - count + i] = polynomial(model.units.cost, i, w[voltages + i])[0]
        share_output(model, i, w[voltages + i])
    if 2 * i < voltages:
        square = w[2 * i + 1] * w[2 * i + 1]
        out[2 * i] = load[2 * i] + grid.shunt[2 * i] * square
        out[2 * i + 1] = load[2 * i + 1] + grid.shunt[2 * i + 1] * square


@PerItem
def linearize(i: int, model: Model, w: Floats, y: Floats, weight: float, out: Floats) -> None:
    """Write the derivatives, and to out (n + U,) the Lagrangian's gradient without its VOLTAGE
    shares, followed by the slope of each unit's weighted cost. `evaluate` has run at w.
    """
    grid, units, derivatives, trig, shares = model
    ends, voltages, count = grid.ends, len(grid.shunt), len(units.cost)
    if i < len(ends):
        f, t = 2 * ends[i, FROM], 2 * ends[i, TO]
        at_from, at_to, on_angle = limit_multipliers(ends, count, y, out, i)
        d, vf, vt = differentiate_branch(
            admittance_of(grid.admittance, i),
            (trig[i, 0], trig[i, 1], w[f + 1], w[t + 1]),
            (y[f], y[f + 1], y[t], y[t + 1]),
            (at_from, at_to),
            grid.scale[i],
            derivatives.branch,
            i,
        )
        share_gradient(shares, i, (d + on_angle, vf, vt))
    if i < count:
        _, slope, bend = polynomial(units.cost, i, w[voltages + i])
        out[len(w) + i], derivatives.curvature[voltages + i] = weight * slope, weight * bend
        out[voltages + i] = weight * slope + unit_column(units, y, 0, i)
    if 2 * i < voltages:
        linearize_shunt(grid.shunt, w, y, derivatives, out, 2 * i)
