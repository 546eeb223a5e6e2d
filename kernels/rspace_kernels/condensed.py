"""Eliminate units and slacks from the Newton system of the AC model, and recover them.

This is Theorem 2.2 applied before the reduction, with K = W + Sigma + A' Sigma_s A (section 3.3).
A limit row is h - s here, and a right-hand side is the negative of the paper's r. The printed (8a)
and (8b) have the wrong sign on the slacks' right-hand side.

Vectors of the whole system are [dw (n), dy (m)]; `layout` describes the rest.
The condensed matrix is `blocks` (N + L, 16): 4x4 blocks in column-major order over (angle,
magnitude, active multiplier, reactive multiplier). Block i < N is node i's diagonal, of which only
the lower triangle counts. Block N + e has the rows of branch e's to node and the columns of its
from node; for a self-loop, it and its transpose both belong on the diagonal.
"""

from typing import Any

import numpy as np

from rspace_kernels.elements import (
    HESSIAN,
    LIMIT_F,
    LIMIT_T,
    PF,
    PT,
    QF,
    QT,
    Four,
    Three,
    add3,
    dot3,
    three,
)
from rspace_kernels.jit import Floats, Ints, element, finite_kernel, keep_rolled
from rspace_kernels.layout import (
    ANGLE_ROW,
    FLOW_ROW,
    FROM,
    TO,
    Couplings,
    Derivatives,
    Diagonals,
    Units,
)
from rspace_kernels.model import spread, unit_column
from rspace_kernels.shares import GridParts, Spans, Totals, over_grid, over_spans

#: What a branch adds to the entries 0, 1, 2, 3 and 5, 6, 7 of the diagonal block at one end.
Share = tuple[Four, Three]

#: A unit with no cost curvature and no bound, such as an unlimited reactive source, gets this.
LEAST_CURVATURE = 1e-10
_unsigned: Any = np.uint64


@element
def _eliminate(arguments: tuple, variables: range, rows: range) -> Totals:
    curvature, voltages, sigma, delta_w, (diagonal, inverse, sigma_s, delta_c) = arguments
    start, stop = variables.start, variables.stop
    first_unit, first_slack = _unsigned(voltages), _unsigned(len(curvature))
    for i in range(start, min(stop, first_unit)):
        diagonal[i] = curvature[i] + sigma[i] + delta_w
    negative = 0.0
    for i in range(max(start, first_unit), min(stop, first_slack)):
        total = curvature[i] + sigma[i] + delta_w
        total = total if abs(total) > LEAST_CURVATURE else LEAST_CURVATURE
        diagonal[i], inverse[i] = total, 1.0 / total
        negative += total < 0.0
    for i in range(max(start, first_slack), stop):
        own, row = sigma[i] + delta_w + 1e-30, i - (first_slack - first_unit)
        diagonal[i], inverse[i] = own, 1.0 / own
        sigma_s[row] = own / (1.0 + own * delta_c[row])
    return (negative, 0.0, 0.0), (0.0, 0.0, 0.0)


@finite_kernel
def eliminate(
    curvature: Floats,
    voltages: int,
    sigma: Floats,
    delta_w: float,
    terms: Diagonals,
    spans: Spans | None = None,
) -> int:
    """Write `terms`, given its delta_c. Return how many units have negative curvature."""
    arguments = curvature, voltages, sigma, delta_w, terms
    return int(over_spans(spans, _eliminate, arguments, (len(Diagonals(*terms).primal), 0))[0][0])


@element
def assemble_node(shunt_slope: Floats, terms: Diagonals, blocks: Floats, i: int) -> None:
    """Write node i's diagonal block, without its branches and units."""
    blocks[i, 0], blocks[i, 5] = terms.primal[2 * i], terms.primal[2 * i + 1]
    blocks[i, 1] = blocks[i, 2] = blocks[i, 3] = blocks[i, 11] = 0.0
    blocks[i, 6], blocks[i, 7] = shunt_slope[2 * i], shunt_slope[2 * i + 1]
    blocks[i, 10], blocks[i, 15] = -terms.delta_c[2 * i], -terms.delta_c[2 * i + 1]


@element
def assemble_branch(
    ends: Ints, branch: Floats, sigma_s: Floats, blocks: Floats, k: int, e: int
) -> tuple[Share, Share]:
    """Write branch e's block to blocks[k], and return its shares at the from and the to node."""
    flow_row, angle_row = ends[e, FLOW_ROW], ends[e, ANGLE_ROW]
    dd, df, dt = three(branch, e, HESSIAN)
    ff, ft, tt = three(branch, e, HESSIAN + 3)
    if flow_row:
        a, b = three(branch, e, LIMIT_F), three(branch, e, LIMIT_T)
        wa, wb = sigma_s[flow_row], sigma_s[flow_row + 1]
        dd, df, dt = add3(add3((dd, df, dt), wa * a[0], a), wb * b[0], b)
        ff += wa * a[1] * a[1] + wb * b[1] * b[1]
        ft += wa * a[1] * a[2] + wb * b[1] * b[2]
        tt += wa * a[2] * a[2] + wb * b[2] * b[2]
    if angle_row:
        dd += sigma_s[angle_row]
    pf, qf = three(branch, e, PF), three(branch, e, QF)
    pt, qt = three(branch, e, PT), three(branch, e, QT)
    blocks[k, 0], blocks[k, 1], blocks[k, 2], blocks[k, 3] = -dd, dt, pt[0], qt[0]
    blocks[k, 4], blocks[k, 5], blocks[k, 6], blocks[k, 7] = -df, ft, pt[1], qt[1]
    blocks[k, 8], blocks[k, 9], blocks[k, 10], blocks[k, 11] = -pf[0], pf[2], 0.0, 0.0
    blocks[k, 12], blocks[k, 13], blocks[k, 14], blocks[k, 15] = -qf[0], qf[2], 0.0, 0.0
    return (
        ((dd, df, pf[0], qf[0]), (ff, pf[1], qf[1])),
        ((dd, -dt, -pt[0], -qt[0]), (tt, pt[2], qt[2])),
    )


@element
def add_share(blocks: Floats, i: int, share: Share) -> None:
    angle, magnitude = share
    blocks[i, 0] += angle[0]
    blocks[i, 1] += angle[1]
    blocks[i, 2] += angle[2]
    blocks[i, 3] += angle[3]
    blocks[i, 5] += magnitude[0]
    blocks[i, 6] += magnitude[1]
    blocks[i, 7] += magnitude[2]


@element
def _assemble_part(arguments: tuple, nodes: range, edges: Ints, own_units: Ints) -> None:
    ends, (starts, positions, coefficients), derivatives, terms, blocks = arguments
    branch, first = derivatives.branch, np.uint32(len(blocks) - len(ends))
    for i in nodes:
        assemble_node(derivatives.shunt_slope, terms, blocks, i)
    for e in edges:
        at_from, at_to = assemble_branch(ends, branch, terms.sigma_s, blocks, first + e, e)
        add_share(blocks, ends[e, FROM], at_from)
        add_share(blocks, ends[e, TO], at_to)
    inverse = terms.inverse[len(derivatives.shunt_slope) :]
    for unit in own_units:
        for k in range(starts[unit], starts[unit + 1]):
            keep_rolled()
            blocks[positions[k] >> 4, positions[k] & 15] -= coefficients[k] * inverse[unit]


@finite_kernel
def assemble(
    ends: Ints,
    couplings: Couplings,
    derivatives: Derivatives,
    terms: Diagonals,
    blocks: Floats,
    parts: GridParts | None = None,
) -> None:
    """Write the condensed matrix [K G'; G -E]."""
    derivatives, terms = Derivatives(*derivatives), Diagonals(*terms)
    size = len(blocks) - len(ends), len(ends), len(Couplings(*couplings).starts) - 1
    over_grid(parts, _assemble_part, (ends, couplings, derivatives, terms, blocks), size)


@element
def _places(terms: Diagonals, r: int) -> tuple[np.uint64, np.uint64]:
    """Return where a whole vector has limit row r and its slack, as unsigned indices."""
    n = len(terms.inverse)
    return np.uint64(n + r), np.uint64(n - len(terms.sigma_s) + r)


@element
def _condense_row(terms: Diagonals, rhs: Floats, r: int) -> float:
    row, slack = _places(terms, r)
    return terms.sigma_s[r] * (rhs[row] + terms.inverse[slack] * rhs[slack])


@element
def _condensed_row(balance: int) -> np.uint64:
    return np.uint64(2 * balance + 2 - (balance & 1))


@element
def _condense_part(arguments: tuple, nodes: range, edges: Ints, own_units: Ints) -> None:
    ends, units, branch, terms, rhs, out = arguments
    balances = rhs[len(terms.inverse) :]
    for i in nodes:
        out[4 * i], out[4 * i + 1] = rhs[2 * i], rhs[2 * i + 1]
        out[4 * i + 2], out[4 * i + 3] = balances[2 * i], balances[2 * i + 1]
    for e in edges:
        flow_row, angle_row = ends[e, FLOW_ROW], ends[e, ANGLE_ROW]
        local = (0.0, 0.0, 0.0)
        if angle_row:
            local = (_condense_row(terms, rhs, angle_row), 0.0, 0.0)
        if flow_row:
            for side in range(2):
                pull = _condense_row(terms, rhs, flow_row + side)
                local = add3(local, pull, three(branch, e, LIMIT_F + 3 * side))
        spread(out, 4 * ends[e, FROM], 4 * ends[e, TO], local)
    inverse, given = terms.inverse[len(out) // 2 :], rhs[len(out) // 2 :]
    for unit in own_units:
        move = inverse[unit] * given[unit]
        for p in range(units.starts[unit], units.starts[unit + 1]):
            keep_rolled()
            out[_condensed_row(units.rows[p])] -= units.coefficients[p] * move


@finite_kernel
def condense(
    ends: Ints,
    units: Units,
    branch: Floats,
    terms: Diagonals,
    rhs: Floats,
    out: Floats,
    parts: GridParts | None = None,
) -> None:
    """Write the right-hand side of the condensed system to out (4N,), as in (8a)."""
    units, terms = Units(*units), Diagonals(*terms)
    size = len(out) // 4, len(ends), len(units.cost)
    over_grid(parts, _condense_part, (ends, units, branch, terms, rhs, out), size)


@element
def _expand_row(terms: Diagonals, rhs: Floats, move: float, out: Floats, r: int) -> None:
    """Write the dual and the slack step (8b) of limit row r, which the voltages move by `move`."""
    row, slack = _places(terms, r)
    change = move - rhs[row]
    out[row] = dy = terms.sigma_s[r] * (change - terms.inverse[slack] * rhs[slack])
    out[slack] = change - terms.delta_c[r] * dy


@element
def _expand_part(arguments: tuple, nodes: range, edges: Ints, own_units: Ints) -> None:
    ends, units, branch, terms, rhs, solved, out = arguments
    balances = out[len(terms.inverse) :]
    for i in nodes:
        out[2 * i], out[2 * i + 1] = solved[4 * i], solved[4 * i + 1]
        balances[2 * i], balances[2 * i + 1] = solved[4 * i + 2], solved[4 * i + 3]
    for e in edges:
        f, t = 4 * ends[e, FROM], 4 * ends[e, TO]
        flow_row, angle_row = ends[e, FLOW_ROW], ends[e, ANGLE_ROW]
        move = (solved[f] - solved[t], solved[f + 1], solved[t + 1])
        if angle_row:
            _expand_row(terms, rhs, move[0], out, angle_row)
        if flow_row:
            for side in range(2):
                slope = three(branch, e, LIMIT_F + 3 * side)
                _expand_row(terms, rhs, dot3(slope, move), out, flow_row + side)
    first = len(solved) // 2
    inverse, given, steps = terms.inverse[first:], rhs[first:], out[first:]
    for unit in own_units:
        steps[unit] = inverse[unit] * (given[unit] - unit_column(units, balances, 0, unit))


@finite_kernel
def expand(
    ends: Ints,
    units: Units,
    branch: Floats,
    terms: Diagonals,
    rhs: Floats,
    solved: Floats,
    out: Floats,
    parts: GridParts | None = None,
) -> None:
    """Write the whole step to out (n + m,), given the condensed system's solution (4N,)."""
    units, terms = Units(*units), Diagonals(*terms)
    size = len(solved) // 4, len(ends), len(units.cost)
    over_grid(parts, _expand_part, (ends, units, branch, terms, rhs, solved, out), size)


@element
def multiply_node(shunt_slope: Floats, terms: Diagonals, x: Floats, out: Floats, i: int) -> None:
    """Write the four rows of the node whose angle is x[i], without its branches and units."""
    diagonal, delta_c = terms.primal, terms.delta_c
    n, active, reactive = len(diagonal), shunt_slope[i], shunt_slope[i + 1]
    out[i] = diagonal[i] * x[i]
    out[i + 1] = diagonal[i + 1] * x[i + 1] + active * x[n + i] + reactive * x[n + i + 1]
    out[n + i] = active * x[i + 1] - delta_c[i] * x[n + i]
    out[n + i + 1] = reactive * x[i + 1] - delta_c[i + 1] * x[n + i + 1]


@element
def multiply_branch(
    ends: Ints, branch: Floats, terms: Diagonals, x: Floats, out: Floats, e: int
) -> tuple[Three, Four]:
    """Write a branch's slack and limit rows. Return its terms in (d, vf, vt) and the balances."""
    diagonal, delta_c = terms.primal, terms.delta_c
    n, count = len(diagonal), len(diagonal) - len(delta_c)
    f, t = 2 * ends[e, FROM], 2 * ends[e, TO]
    flow_row, angle_row = ends[e, FLOW_ROW], ends[e, ANGLE_ROW]
    move = (x[f] - x[t], x[f + 1], x[t + 1])
    dd, df, dt = three(branch, e, HESSIAN)
    ff, ft, tt = three(branch, e, HESSIAN + 3)
    pf, qf = three(branch, e, PF), three(branch, e, QF)
    pt, qt = three(branch, e, PT), three(branch, e, QT)
    local = (dot3((dd, df, dt), move), dot3((df, ff, ft), move), dot3((dt, ft, tt), move))
    local = add3(add3(local, x[n + f], pf), x[n + f + 1], qf)
    local = add3(add3(local, x[n + t], pt), x[n + t + 1], qt)
    if angle_row:
        r = angle_row
        out[n + r] = move[0] - x[count + r] - delta_c[r] * x[n + r]
        out[count + r] = diagonal[count + r] * x[count + r] - x[n + r]
        local = (local[0] + x[n + r], local[1], local[2])
    if flow_row:
        for side in range(2):
            r, slope = flow_row + side, three(branch, e, LIMIT_F + 3 * side)
            out[n + r] = dot3(slope, move) - x[count + r] - delta_c[r] * x[n + r]
            out[count + r] = diagonal[count + r] * x[count + r] - x[n + r]
            local = add3(local, x[n + r], slope)
    return local, (dot3(pf, move), dot3(qf, move), dot3(pt, move), dot3(qt, move))


@element
def _multiply_part(arguments: tuple, nodes: range, edges: Ints, own_units: Ints) -> None:
    ends, units, derivatives, terms, x, out = arguments
    n = len(terms.primal)
    balances = out[n:]
    for node in nodes:
        multiply_node(derivatives.shunt_slope, terms, x, out, 2 * node)
    for e in edges:
        f, t = 2 * ends[e, FROM], 2 * ends[e, TO]
        local, flows = multiply_branch(ends, derivatives.branch, terms, x, out, e)
        spread(out, f, t, local)
        balances[f] += flows[0]
        balances[f + 1] += flows[1]
        balances[t] += flows[2]
        balances[t + 1] += flows[3]
    for unit in own_units:
        i = len(derivatives.shunt_slope) + unit
        out[i] = terms.primal[i] * x[i] + unit_column(units, x, n, unit)
        for p in range(units.starts[unit], units.starts[unit + 1]):
            keep_rolled()
            balances[units.rows[p]] += units.coefficients[p] * x[i]


@finite_kernel
def multiply(
    ends: Ints,
    units: Units,
    derivatives: Derivatives,
    terms: Diagonals,
    x: Floats,
    out: Floats,
    parts: GridParts | None = None,
) -> None:
    """Write K_aug (6b) times x (n + m,) to out."""
    units, derivatives, terms = Units(*units), Derivatives(*derivatives), Diagonals(*terms)
    size = len(derivatives.shunt_slope) // 2, len(ends), len(units.cost)
    over_grid(parts, _multiply_part, (ends, units, derivatives, terms, x, out), size)
