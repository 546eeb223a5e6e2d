"""The one-period kernels, run over the periods first:last of a schedule.

Arrays have a row for each period. A row of w or c starts with the network's part, in the layout
of `rspace_kernels.layout`, and the schedule's own entries follow.
"""

from typing import NamedTuple

from rspace_kernels import condensed, ldl, model
from rspace_kernels.jit import Flags, Floats, Ints, element, kernel
from rspace_kernels.layout import Couplings, Derivatives, Diagonals, Grid, Sparsity, Units
from rspace_kernels.ldl import BACKWARD, FORWARD, LOAD, PIVOT, Workspace
from rspace_kernels.schedule.coupling import Coupling, FrontSpace, fill_front, list_linked
from rspace_kernels.schedule.inverse import (
    Columns,
    Factor,
    PathSpace,
    list_paths,
    project_inverse,
    whole,
)

Span = tuple[int, int]


class Periods(NamedTuple):
    """What all periods share, and the model's values in each."""

    grid: Grid
    units: Units
    load: Floats
    trig: Floats
    derivatives: Derivatives


class Systems(NamedTuple):
    """Each period's condensed system and its factor."""

    sparsity: Sparsity
    couplings: Couplings
    terms: Diagonals
    storage_nodes: Ints  # (S,)
    storage_blocks: Floats  # (T, S, 3, 3): added at those nodes, in (vm, lambda_p, lambda_q)
    factor: Floats
    inverse: Floats
    nodes: Ints  # (N,) uint32: all of them
    paths: Ints  # (T, N) uint32: the nodes on the paths of the period's linked outputs
    path_lengths: Ints  # (T,)
    swept: Floats  # (T, 4N): the right-hand side, between the forward and the backward sweep


class Scratch(NamedTuple):
    """What one thread works in."""

    blocks: Floats
    counted: Flags  # as in `ldl.Workspace`, like the next two
    slot_of: Ints
    work: Floats
    given: Floats  # (n + m,): one period's network part of a vector
    found: Floats  # (n + m,)
    by_node: Floats  # (4N,)
    paths: PathSpace
    front: FrontSpace


class Split(NamedTuple):
    """A vector of the whole KKT system."""

    w: Floats
    y: Floats


@element
def _derivatives(periods: Periods, t: int) -> Derivatives:
    every = periods.derivatives
    return Derivatives(every.branch[t], every.shunt_slope[t], every.curvature[t])


@element
def _terms(systems: Systems, t: int) -> Diagonals:
    every = systems.terms
    return Diagonals(every.primal[t], every.inverse[t], every.sigma_s[t], every.delta_c[t])


@element
def _copy(source: Floats, target: Floats) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@element
def _gather(vector: Split, t: int, n: int, own: Floats) -> None:
    _copy(vector.w[t], own[:n])
    _copy(vector.y[t], own[n:])


@element
def _scatter(own: Floats, n: int, t: int, vector: Split) -> None:
    _copy(own[:n], vector.w[t])
    _copy(own[n:], vector.y[t])


@element
def _sweep(systems: Systems, t: int, chosen: Ints, stages: int, x: Floats) -> None:
    columns = systems.sparsity.starts, systems.sparsity.rows
    ldl.solve(columns, systems.factor[t], systems.inverse[t], chosen, whole(stages), x)


@kernel
def evaluate(periods: Periods, span: Span, w: Floats, c: Floats, costs: Floats) -> None:
    """Write the network's rows, and each period's hourly cost."""
    for t in range(*span):
        load, trig = periods.load[t], periods.trig[t]
        costs[t] = model.evaluate(periods.grid, periods.units, load, w[t], trig, c[t])


@kernel
def linearize(
    periods: Periods, span: Span, point: Split, weight: float, slopes: Floats, gradient: Floats
) -> None:
    """Write the network's derivatives, and its part of the cost's and the Lagrangian's gradient."""
    grid, units = periods.grid, periods.units
    for t in range(*span):
        w, y, trig, derivatives = point.w[t], point.y[t], periods.trig[t], _derivatives(periods, t)
        model.linearize(grid, units, w, trig, y, weight, derivatives, slopes[t], gradient[t])


@kernel
def factorize(
    periods: Periods,
    span: Span,
    systems: Systems,
    coupling: Coupling,
    scratch: Scratch,
    sigma: Floats,
    delta_w: float,
) -> int:
    """Factorize each period, and write its share of the links' Schur complement.

    Return the negative eigenvalues of the units and the condensed matrices, or -1 at a bad pivot.
    """
    negative, sparsity, blocks = 0, systems.sparsity, scratch.blocks
    for t in range(*span):
        derivatives, terms = _derivatives(periods, t), _terms(systems, t)
        voltages, own = len(derivatives.shunt_slope), sigma[t][: len(terms.primal)]
        negative += condensed.eliminate(derivatives.curvature, voltages, own, delta_w, terms)
        condensed.assemble(periods.grid.ends, systems.couplings, derivatives, terms, blocks)
        for unit, node in enumerate(systems.storage_nodes):
            for column in range(3):
                for row in range(column, 3):
                    blocks[node, 5 + 4 * column + row] += systems.storage_blocks[
                        t, unit, row, column
                    ]
        values, inverse = systems.factor[t], systems.inverse[t]
        working = scratch.slot_of, scratch.work
        space = Workspace(values, inverse, scratch.counted, sparsity.starts, *working)
        count = ldl.factorize(sparsity, blocks, space, systems.nodes, whole(LOAD | PIVOT))
        if count < 0:
            return -1
        negative += count

        factor = Factor(sparsity.starts, sparsity.rows, values, inverse)
        columns = Columns(coupling.starts, coupling.rows, coupling.values[t])
        chosen = scratch.front.chosen[: list_linked(coupling, t, scratch.front)]
        systems.path_lengths[t] = list_paths(factor, columns, chosen, systems.paths[t])
        project_inverse(factor, columns, chosen, scratch.paths)
        fill_front(coupling, t, chosen, scratch.paths.product, scratch.front)
    return negative


@kernel
def begin_solve(
    periods: Periods,
    span: Span,
    systems: Systems,
    coupling: Coupling,
    scratch: Scratch,
    rhs: Split,
    outputs: Floats,
) -> None:
    """Sweep forward, and back along the links' paths only. Subtract B' x from `outputs` (T, K)."""
    ends, x = periods.grid.ends, scratch.by_node
    for t in range(*span):
        terms, swept, branch = _terms(systems, t), systems.swept[t], periods.derivatives.branch[t]
        _gather(rhs, t, len(terms.primal), scratch.given)
        condensed.condense(ends, periods.units, branch, terms, scratch.given, swept)
        _sweep(systems, t, systems.nodes, FORWARD, swept)
        _copy(swept, x)
        _sweep(systems, t, systems.paths[t][: systems.path_lengths[t]], BACKWARD, x)
        for link in scratch.front.chosen[: list_linked(coupling, t, scratch.front)]:
            for k in range(coupling.starts[link], coupling.starts[link + 1]):
                outputs[t, link] -= coupling.values[t, k] * x[coupling.rows[k]]


@element
def _add_prices(
    systems: Systems, coupling: Coupling, scratch: Scratch, t: int, prices: Floats
) -> None:
    """Add the forward sweep of B times `prices` (K,) to that of the right-hand side."""
    x, swept = scratch.by_node, systems.swept[t]
    for i in range(len(x)):
        x[i] = 0.0
    for link in scratch.front.chosen[: list_linked(coupling, t, scratch.front)]:
        for k in range(coupling.starts[link], coupling.starts[link + 1]):
            x[coupling.rows[k]] += coupling.values[t, k] * prices[link]
    _sweep(systems, t, systems.paths[t][: systems.path_lengths[t]], FORWARD, x)
    for i in range(len(x)):
        swept[i] += x[i]


@kernel
def finish_solve(
    periods: Periods,
    span: Span,
    systems: Systems,
    coupling: Coupling,
    scratch: Scratch,
    prices: Floats,
    vectors: tuple[Split, Split],
) -> None:
    """Take the links' prices in, and sweep back. `vectors` are the right-hand side and the step."""
    ends, given, found = periods.grid.ends, scratch.given, scratch.found
    rhs, out = vectors
    for t in range(*span):
        terms, swept, branch = _terms(systems, t), systems.swept[t], periods.derivatives.branch[t]
        _add_prices(systems, coupling, scratch, t, prices[t])
        _sweep(systems, t, systems.nodes, BACKWARD, swept)
        _gather(rhs, t, len(terms.primal), given)
        condensed.expand(ends, periods.units, branch, terms, given, swept, found)
        _scatter(found, len(terms.primal), t, out)


@kernel
def multiply(
    periods: Periods,
    span: Span,
    systems: Systems,
    coupling: Coupling,
    scratch: Scratch,
    x: Split,
    out: Split,
) -> None:
    """Write the network's part of K x, without the terms of storage and links."""
    ends, given, found = periods.grid.ends, scratch.given, scratch.found
    for t in range(*span):
        terms = _terms(systems, t)
        _gather(x, t, len(terms.primal), given)
        condensed.multiply(ends, periods.units, _derivatives(periods, t), terms, given, found)
        _scatter(found, len(terms.primal), t, out)
