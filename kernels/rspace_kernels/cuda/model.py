"""Values and derivatives of the AC model, in the layouts of `rspace_kernels.model`.

Thread i serves branch i, unit i and node i, as far as they exist. Branches and units leave their
terms in `shares` (4L + unit terms, 2), and `gather` then sums them node by node. A branch has four
rows there, two for each end, and the units' terms follow. Column VOLTAGE holds what goes to the
angles and magnitudes, and column BALANCE what goes to the balance rows.
"""

from rspace_kernels.cuda.launch import PerItem
from rspace_kernels.elements import Four, Three, admittance_of, differentiate_branch, polynomial
from rspace_kernels.jit import Floats, Ints, element
from rspace_kernels.model import (
    Derivatives,
    Grid,
    Units,
    evaluate_branch,
    limit_multipliers,
    linearize_shunt,
    unit_column,
)

VOLTAGE, BALANCE = 0, 1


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
def share_output(shares: Floats, edges: int, units: Units, unit: int, output: float) -> None:
    """Leave a unit's terms in the balance rows."""
    starts, _, coefficients, _ = units
    for p in range(starts[unit], starts[unit + 1]):
        shares[4 * edges + p, BALANCE] = coefficients[p] * output


@PerItem
def gather(
    row: int,
    starts: Ints,
    sources: Ints,
    shares: Floats,
    column: int,
    out: Floats,
    at: int,
    step: int,
) -> None:
    """Add the shares of a row below 2N to `out`, where node i's two rows start at at + step i.

    Its rows of `shares` are sources[starts[row]:starts[row + 1]].
    """
    total = 0.0
    for p in range(starts[row], starts[row + 1]):
        total += shares[sources[p], column]
    out[at + step * (row >> 1) + (row & 1)] += total


@PerItem
def evaluate(
    i: int,
    grid: Grid,
    units: Units,
    load: Floats,
    w: Floats,
    trig: Floats,
    shares: Floats,
    out: Floats,
) -> None:
    """Write trig (L, 2), and to out (m + U,) c(w) without its shares, then each unit's cost.

    load (2N,) and w (n,) are per unit. Only the column BALANCE of `shares` is written.
    """
    shunt, cost = grid[3], units[3]
    edges, voltages, count = len(trig), len(load), len(cost)
    if i < edges:
        share(shares, i, BALANCE, evaluate_branch(grid, count, w, trig, out, i))
    if i < count:
        out[len(out) - count + i] = polynomial(cost, i, w[voltages + i])[0]
        share_output(shares, edges, units, i, w[voltages + i])
    if 2 * i < voltages:
        square = w[2 * i + 1] * w[2 * i + 1]
        out[2 * i] = load[2 * i] + shunt[2 * i] * square
        out[2 * i + 1] = load[2 * i + 1] + shunt[2 * i + 1] * square


@PerItem
def linearize(
    i: int,
    grid: Grid,
    units: Units,
    w: Floats,
    trig: Floats,
    y: Floats,
    weight: float,
    derivatives: Derivatives,
    shares: Floats,
    out: Floats,
) -> None:
    """Write the derivatives, and to out (n + U,) the Lagrangian's gradient without its shares,
    followed by the slope of each unit's weighted cost.

    `trig` comes from `evaluate` at w (n,), and y is (m,). Of `shares`, only VOLTAGE is written.
    """
    (ends, admittance, scale, shunt), cost = grid, units[3]
    voltages, count = len(shunt), len(cost)
    if i < len(ends):
        f, t = 2 * ends[i, 0], 2 * ends[i, 1]
        at_from, at_to, on_angle = limit_multipliers(ends, count, y, out, i)
        d, vf, vt = differentiate_branch(
            admittance_of(admittance, i),
            (trig[i, 0], trig[i, 1], w[f + 1], w[t + 1]),
            (y[f], y[f + 1], y[t], y[t + 1]),
            (at_from, at_to),
            scale[i],
            derivatives[0],
            i,
        )
        share_gradient(shares, i, (d + on_angle, vf, vt))
    if i < count:
        _, slope, bend = polynomial(cost, i, w[voltages + i])
        out[len(w) + i], derivatives[2][voltages + i] = weight * slope, weight * bend
        out[voltages + i] = weight * slope + unit_column(units, y, 0, i)
    if 2 * i < voltages:
        linearize_shunt(shunt, w, y, derivatives, out, 2 * i)
