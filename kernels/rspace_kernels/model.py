"""Values and derivatives of the AC model on the CPU, in the arrays of `layout`."""

import math

from rspace_kernels.branch_lanes import (
    add_at_ends,
    at_ends,
    branch_at,
    differentiate,
    write_flow_rows,
)
from rspace_kernels.elements import Three, polynomial
from rspace_kernels.jit import Floats, Ints, element, finite_kernel, keep_rolled
from rspace_kernels.layout import ANGLE_ROW, FLOW_ROW, FROM, TO, Derivatives, Grid, Units
from rspace_kernels.shares import GridParts, over_grid

#: Up to this angle, Taylor's series to the 15th order are exact to rounding.
_SMALL_ANGLE = 0.6


@element
def cos_sin(d: float) -> tuple[float, float]:
    """Nearly every branch has a small angle, where on a CPU a series beats the library."""
    if abs(d) > _SMALL_ANGLE:
        return math.cos(d), math.sin(d)
    s = d * d
    cos = 1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600 - s * (1 / 87178291200)))
    sin = 1 / 362880 - s * (1 / 39916800 - s * (1 / 6227020800 - s * (1 / 1307674368000)))
    cos = 1.0 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * cos)))
    sin = 1.0 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * sin)))
    return cos, d * sin


@element
def spread(out: Floats, f: int, t: int, local: Three) -> None:
    """Add a gradient in a branch's (d, vf, vt) to the voltages at offsets f and t."""
    out[f] += local[0]
    out[f + 1] += local[1]
    out[t] -= local[0]
    out[t + 1] += local[2]


@element
def _evaluate_part(arguments: tuple, nodes: range, edges: Ints, own_units: Ints) -> None:
    grid, units, load, w, trig, c = arguments
    ends, outputs, slacks = grid.ends, w[len(load) :], w[len(units.cost) :]
    for node in nodes:
        square = w[2 * node + 1] * w[2 * node + 1]
        for row in (2 * node, 2 * node + 1):
            c[row] = load[row] + grid.shunt[row] * square
    for e in edges:
        f, t = 2 * ends[e, FROM], 2 * ends[e, TO]
        flow_row, angle_row, d = ends[e, FLOW_ROW], ends[e, ANGLE_ROW], w[f] - w[t]
        trig[e, 0], trig[e, 1] = cos_sin(d)
        flows = branch_at(grid.admittance, trig, e, w[f + 1], w[t + 1]).flows
        add_at_ends(c, f, t, flows)
        if flow_row:
            write_flow_rows(flows, grid.scale[e], slacks, c, flow_row)
        if angle_row:
            c[angle_row] = d - slacks[angle_row]
    for unit in own_units:
        for p in range(units.starts[unit], units.starts[unit + 1]):
            keep_rolled()
            c[units.rows[p]] += units.coefficients[p] * outputs[unit]


@finite_kernel
def evaluate(
    grid: Grid,
    units: Units,
    load: Floats,
    w: Floats,
    trig: Floats,
    c: Floats,
    parts: GridParts | None = None,
) -> float:
    """Write c(w), and (cos d, sin d) of each branch to trig (L, 2). Return the cost."""
    grid, units = Grid(*grid), Units(*units)
    voltages, count = len(load), len(units.cost)
    size = voltages // 2, len(trig), count
    over_grid(parts, _evaluate_part, (grid, units, load, w, trig, c), size)
    total = 0.0
    for unit in range(count):
        total += polynomial(units.cost, unit, w[voltages + unit])[0]
    return total


@element
def linearize_shunt(
    shunt: Floats, w: Floats, y: Floats, derivatives: Derivatives, gradient: Floats, i: int
) -> None:
    """Write the derivatives of the shunt at the node whose angle is w[i]."""
    shunt_slope, curvature = derivatives.shunt_slope, derivatives.curvature
    bend = 2.0 * (y[i] * shunt[i] + y[i + 1] * shunt[i + 1])
    gradient[i], gradient[i + 1] = 0.0, bend * w[i + 1]
    curvature[i], curvature[i + 1] = 0.0, bend
    shunt_slope[i] = 2.0 * shunt[i] * w[i + 1]
    shunt_slope[i + 1] = 2.0 * shunt[i + 1] * w[i + 1]


@element
def unit_column(units: Units, y: Floats, offset: int, unit: int) -> float:
    """Return a unit's column of the Jacobian times the multipliers y[offset:]."""
    total = 0.0
    for p in range(units.starts[unit], units.starts[unit + 1]):
        keep_rolled()
        total += units.coefficients[p] * y[offset + units.rows[p]]
    return total


@element
def limit_multipliers(ends: Ints, count: int, y: Floats, gradient: Floats, e: int) -> Three:
    """Return a branch's multipliers (from, to, angle), and write the gradient in its slacks."""
    flow_row, angle_row = ends[e, FLOW_ROW], ends[e, ANGLE_ROW]
    at_from = at_to = on_angle = 0.0
    if flow_row:
        at_from, at_to = y[flow_row], y[flow_row + 1]
        gradient[count + flow_row], gradient[count + flow_row + 1] = -at_from, -at_to
    if angle_row:
        on_angle = y[angle_row]
        gradient[count + angle_row] = -on_angle
    return at_from, at_to, on_angle


@element
def _linearize_part(arguments: tuple, nodes: range, edges: Ints, own_units: Ints) -> None:
    grid, units, w, trig, y, weight, derivatives, cost_gradient, gradient = arguments
    ends, branch, count = grid.ends, derivatives.branch, len(units.cost)
    for node in nodes:
        linearize_shunt(grid.shunt, w, y, derivatives, gradient, 2 * node)
    for e in edges:
        f, t = 2 * ends[e, FROM], 2 * ends[e, TO]
        multipliers = limit_multipliers(ends, count, y, gradient, e)
        own = branch_at(grid.admittance, trig, e, w[f + 1], w[t + 1])
        terms = differentiate(own, at_ends(y, f, t), multipliers, grid.scale[e], branch, e)
        add_at_ends(gradient, f, t, terms)
    for unit in own_units:
        i = len(grid.shunt) + unit
        _, slope, bend = polynomial(units.cost, unit, w[i])
        cost_gradient[i], derivatives.curvature[i] = weight * slope, weight * bend
        gradient[i] = weight * slope + unit_column(units, y, 0, unit)


@finite_kernel
def linearize(
    grid: Grid,
    units: Units,
    w: Floats,
    trig: Floats,
    y: Floats,
    weight: float,
    derivatives: Derivatives,
    cost_gradient: Floats,
    gradient: Floats,
    parts: GridParts | None = None,
) -> None:
    """Write the derivatives and the gradient of weight cost(w) + y . c(w), the Lagrangian (4).

    `trig` comes from `evaluate` at w. Only the units' part of `cost_gradient` is written.
    """
    grid, units, derivatives = Grid(*grid), Units(*units), Derivatives(*derivatives)
    arguments = grid, units, w, trig, y, weight, derivatives, cost_gradient, gradient
    size = len(grid.shunt) // 2, len(trig), len(units.cost)
    over_grid(parts, _linearize_part, arguments, size)
