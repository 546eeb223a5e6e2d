"""Carry loads from the file's rows and units to the AC model's, and its solution back.

Columns of results lie end to end in one flat array, and a cell is a place in it.
sites (4, buses in service): each one's table row and node, and those of its island's reference.
"""

import math

from rspace_kernels.jit import Flags, Floats, Ints, kernel


@kernel
def add_loads(sites: Ints, pd: Floats, qd: Floats, base: float, load: Floats) -> None:
    """Add the loads of the bus table, in MW and MVAr, to the balance rows' `load` (2N,)."""
    for k in range(sites.shape[1]):
        row, node = sites[0, k], sites[1, k]
        load[2 * node] += pd[row] / base
        load[2 * node + 1] += qd[row] / base


@kernel
def exceeds(island: Ints, load: Floats, limit: Floats, demand: Floats) -> bool:
    """Add each node's active load to its island's `demand`. Tell whether one is over its limit."""
    for node in range(len(island)):
        if island[node] < len(demand):
            demand[island[node]] += load[2 * node]
    over = False
    for k in range(len(demand)):
        over |= demand[k] > limit[k]
    return over


@kernel
def read_point(
    sites: Ints, cells: Ints, w: Floats, first: int, base: float, buses: int, out: Floats
) -> None:
    """Overwrite the file's vm and va, which start `out`, and add unit k, w[first + k], to cells[k].

    A reference bus keeps its angle.
    """
    for k in range(sites.shape[1]):
        row, node = sites[0, k], sites[1, k]
        out[row] = w[2 * node + 1]
        if row != sites[2, k]:
            turned = math.degrees(w[2 * node] - w[2 * sites[3, k]])
            out[buses + row] = turned + out[buses + sites[2, k]]
    for unit in range(len(cells)):
        out[cells[unit]] += base * w[first + unit]


@kernel
def read_multipliers(
    sites: Ints,
    limits: Ints,
    factors: Floats,
    fixed: Flags,
    y: Floats,
    z: Floats,
    gradient: Floats,
    weight: float,
    base: float,
    buses: int,
    out: Floats,
) -> None:
    """Write lam_p and lam_q, which start `out`, and the multipliers of the limits.

    limits (2, k) pairs a variable with a cell. The cell gets the positive part of factors[k] times
    the variable's upper minus its lower multiplier, which for a fixed one is minus its gradient.
    """
    for k in range(sites.shape[1]):
        row, node = sites[0, k], sites[1, k]
        out[row] = y[2 * node] / (weight * base)
        out[buses + row] = y[2 * node + 1] / (weight * base)
    for k in range(len(factors)):
        i = limits[0, k]
        value = factors[k] * (-gradient[i] if fixed[i] else z[1, i] - z[0, i]) / weight
        out[limits[1, k]] = 0.0 if value <= 0.0 else value
