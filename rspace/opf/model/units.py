"""Split the outputs into units by their costs, and arrange their terms for the kernels."""

import numpy as np

from rspace.errors import listed
from rspace.grid.topology import Topology
from rspace.opf.model.builder import ModelBuilder
from rspace.opf.model.costs import Segments, split_costs
from rspace_kernels.jit import Ints
from rspace_kernels.layout import Couplings
from rspace_kernels.vectors import FAR

#: In MW or MVAr. A limit of this size stands for none, as it does in a rating.
_UNLIMITED = 1e10
#: In a column-major 4x4 block of the condensed matrix, E starts at row 2 and column 2.
_BLOCK, _COLUMN, _CORNER = 16, 4, 10


def segment_outputs(model: ModelBuilder) -> Segments:
    bounds = np.concatenate([g.bounds for g in model.groups.values() if g.bounds is not None], 1)
    unlimited = _UNLIMITED / model.base
    bounds[0, bounds[0] <= -unlimited], bounds[1, bounds[1] >= unlimited] = -FAR, FAR
    priced = [(p.outputs, getattr(model.case, p.table).take(p.rows, 0)) for p in model.priced]
    segments = split_costs(bounds, priced, model.base)
    for outputs, prices in model.linear_costs:
        segments.cost[outputs, 1] = prices
    if segments.not_convex:
        names = [
            f"{part.table} row {row + 1}"
            for part in model.priced
            for row in part.rows[np.isin(part.outputs, segments.not_convex)]
        ]
        model.remarks.append(
            f"The piecewise-linear cost in {listed(names)} is not convex. "
            "As in MATPOWER, the upper envelope of its lines is charged."
        )
    return segments


class UnitTerms:
    """The units' terms in the equations, unit by unit. Each unit has those of its output.

    starts (U + 1,), and for each term its `unit`, `equation` and `coefficient`.
    pairs (2, k): every two terms of one unit.
    """

    def __init__(self, model: ModelBuilder, owner: Ints) -> None:
        outputs, equations, coefficients = map(np.concatenate, zip(*model.terms, strict=True))
        per_output = np.bincount(outputs, minlength=model.outputs)
        counts = per_output[owner]
        self.starts = np.append(0, np.cumsum(counts))
        self.unit = np.repeat(np.arange(len(owner)), counts)
        shift = (np.cumsum(per_output) - per_output)[owner] - self.starts[:-1]
        chosen = outputs.argsort(kind="stable")[np.arange(len(self.unit)) + shift[self.unit]]
        self.equation, self.coefficient = equations[chosen], coefficients[chosen]
        self.pairs = np.zeros((2, 0), np.intp)
        for apart in range(1, counts.max(initial=0)):
            first = np.flatnonzero(self.unit[apart:] == self.unit[:-apart])
            self.pairs = np.hstack([self.pairs, [first, first + apart]])

    def links(self) -> Ints:
        """Return the pairs of vertices (k, 2) that a unit couples."""
        first, second = vertices = self.equation[self.pairs] // 2
        return vertices.T[first != second]

    def couplings(self, topology: Topology, rows: Ints) -> Couplings:
        """List the terms of E, given each term's row: one for each term, and one for each pair.

        E = delta_c + C inv(D) C' is what eliminating the units leaves in the balance rows, with C
        their Jacobian and D their diagonal; see `rspace.kkt.condensed`.
        """
        positions = _BLOCK * (rows // 2) + _CORNER + (_COLUMN + 1) * (rows % 2)
        starts, products = self.starts, self.coefficient**2
        if self.pairs.size:
            low, high = np.sort(rows[self.pairs], axis=0)
            block = low // 2
            block[low // 2 != high // 2] = topology.nodes + topology.link_edges
            within = _CORNER + _COLUMN * (low % 2) + high % 2
            positions = np.append(positions, _BLOCK * block + within)
            units = np.append(self.unit, self.unit[self.pairs[0]])
            mixed = self.coefficient[self.pairs].prod(axis=0) * (1 + (low == high))
            products = np.append(products, mixed)
            order = units.argsort(kind="stable")
            starts = units[order].searchsorted(np.arange(len(starts)))
            positions, products = positions[order], products[order]
        return Couplings(starts.astype(np.uint32), positions.astype(np.uint32), products)
