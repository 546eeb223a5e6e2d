"""The reduced system, apart from the array work that each device does in its own way.

With G the balance rows' Jacobian, and the held and free slots of `rspace.kkt.split`, let

    Phi [v; y] = [p; s]   where   p = v at held slots,   G p - y = s,   s = 0 at free slots.

The controls u enter as [v; y] = S u. The voltages p have the curvature K of the condensed system,
a held row's supply s has 1/E, and each control has its `own`:

    K-hat = (Phi S)' diag(K, 1/E) (Phi S) + diag(own).

A stiff row is a term w (C [p; s])^2 whose weight would round the rest away. It is left out of K
and 1/E and reduced alone, B = C Phi S, and Cholesky factorizes H = K-hat + B' diag(w) B. A weight
too large even for that is capped in H, and the remainder is met through a Schur complement.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from rspace.ipm.newton import DELTA_C
from rspace.ipm.record import Stopwatch
from rspace.kkt.condensed import CondensedSystem, Structure
from rspace.kkt.full import FullSystem
from rspace.kkt.split import Split
from rspace_kernels.jit import Floats, Ints

#: A row is stiff if its weight times its squared norm is above this.
STIFF = 1e8
#: A stiff row adds at most this to the norm of H.
CAP = 1e9
#: Beyond the cap, a weight counts for at most this many times the cap. Rows may then be dependent.
_RIGIDITY = 1e8
#: The weight of a fixed state. The caller's refinement removes what it still moves.
_FIXED = 1e14


class Inputs(NamedTuple):
    """The entries of S (4N, n_u), by rising control."""

    index: Ints  # type: ignore[assignment]
    control: Ints
    coefficient: Floats


class StiffRows(NamedTuple):
    """Row i of C (k, 4N) has the four `coefficient[i]` at `index[i]`, on one node or edge.

    The last rows are the limit rows `limits` of the model.
    """

    index: Ints  # type: ignore[assignment]
    coefficient: Floats
    weight: Floats
    limits: Ints


class ReducedSystem(CondensedSystem):
    """A `KKTSystem` that solves the balance rows exactly, and factorizes in the controls alone."""

    def __init__(self, structure: Structure, split: Split, watch: Stopwatch) -> None:
        super().__init__(structure, watch)
        self.split, self.exact_rows = split, 2 * self.nodes
        self.inputs = _list_inputs(structure, split)
        starts, _, coefficients, _ = structure.units
        simple = np.flatnonzero(split.row_of >= 0)
        self._simple, self._simple_rows = self.exact_rows + simple, split.row_of[simple]
        self._squares = coefficients[starts[simple]] ** 2
        self._linked = self.exact_rows + split.linked
        self._held, self._free = np.flatnonzero(split.held), ~split.held
        self._supplies = np.flatnonzero(self._free[split.slots])  # the controls that are supplies
        self._limit_edges, self._limit_kinds = _locate_limits(structure)
        self._full: FullSystem | None = None
        self._singular = False

    def factorize(self, sigma: Floats, delta_w: float, delta_c: Floats) -> bool:
        negative = self.eliminate(sigma, delta_w, delta_c)
        linked = self.diagonal[self._linked]
        self.compliance[self._linked] = 0.0
        terms = self._squares * self.compliance[self._simple]
        merged = np.bincount(self._simple_rows, terms, self.exact_rows)  # E
        # A row's units are stable among themselves if none has negative curvature, or if one has
        # and so has their supply.
        if negative - np.count_nonzero(linked < 0) != np.count_nonzero(merged < 0):
            return False
        self._singular = not self.refactorize()
        self.watch.lap("refactorization")
        if self._singular:
            return self.for_restoration().factorize(sigma, delta_w, np.maximum(delta_c, DELTA_C))

        # A row with no supply is regularized as in the full system, since it may be redundant.
        weights = 1.0 / np.where(merged != 0.0, merged, DELTA_C)
        slots = self.split.slots[self._supplies]
        own = np.concatenate([np.zeros(len(self.split.slots)), linked])
        own[self._supplies] = weights[slots]
        loose = np.abs(merged[slots]) > 1.0
        self._loose = self._supplies[loose], slots[loose], weights[slots[loose]]
        weights[self._free] = 0.0
        diagonal = np.where(self.split.fixed, _FIXED, self.diagonal)
        self._weights, self.stiff = weights, self._take_stiff_rows(diagonal, weights)
        self.assemble(diagonal, self.stiffness)
        sizes = self.reduce(weights, own, self.stiff)
        self.watch.lap("reduction")
        definite = self._factorize_dense(sizes)
        self.watch.lap("factorization")
        return definite

    def _take_stiff_rows(self, diagonal: Floats, weights: Floats) -> StiffRows:
        """Move the stiff rows' weights out of the arguments and of `stiffness`."""
        voltages, sizes = self.exact_rows, self.row_sizes()
        bounds = np.flatnonzero(self._free & (diagonal[:voltages] > STIFF))
        supplies = np.flatnonzero(weights * (1.0 + sizes[:voltages]) > STIFF)
        limits = voltages + np.flatnonzero(self.stiffness[voltages:] * sizes[voltages:] > STIFF)
        weight = np.concatenate([diagonal[bounds], weights[supplies], self.stiffness[limits]])
        diagonal[bounds] = weights[supplies] = self.stiffness[limits] = 0.0

        single = len(bounds) + len(supplies)
        index, coefficient = np.empty((len(weight), 4), np.intp), np.zeros((len(weight), 4))
        index[:single] = np.concatenate([bounds, voltages + supplies])[:, None]
        coefficient[:, 0] = 1.0
        edges, kinds = self._limit_edges[limits], self._limit_kinds[limits]
        index[single:] = 2 * self.structure.ends[edges][:, [0, 0, 1, 1]] + (0, 1, 1, 0)
        flows = np.flatnonzero(kinds < 2)
        coefficient[single + flows, :3] = self.limit_gradients(edges[flows], kinds[flows])
        coefficient[single:, 3] = -coefficient[single:, 0]
        return StiffRows(index, coefficient, weight, limits)

    def _factorize_dense(self, sizes: Floats) -> bool:
        weight, most = self.stiff.weight, CAP / (sizes + 1e-30)
        self._rigid = rigid = np.flatnonzero(weight > 2.0 * most)
        self._capped = weight.copy()
        self._capped[rigid] = most = most[rigid]
        if not self.cholesky(self._capped):
            return False
        if not len(rigid):
            return True
        softness = 1.0 / (weight[rigid] - most) + 1.0 / (_RIGIDITY * most)
        return self.factorize_rigid(rigid, softness)

    def solve(self, rhs: Floats, out: Floats) -> None:
        if self._singular:
            self.for_restoration().solve(rhs, out)
            return
        limits = self.stiff.limits
        rows, slacks = self.variables + limits, self.variables - self.rows + limits
        self._targets = rhs[rows] + self.compliance[slacks] * rhs[slacks]
        self._linked_part = rhs[self._linked]
        super().solve(rhs, out)
        out[self._linked] = self._linked_part
        out[rows] = self._targets
        out[slacks] -= self.delta_c[limits] * self._targets

    def solve_condensed(self, x: Floats) -> None:
        """Also replace the linked units' right-hand sides by their steps, and the stiff limit
        rows' by their multipliers' steps.
        """
        (index, control, coefficient), stiff = self.inputs, self.stiff
        voltages, controls = self.exact_rows, self.split.controls
        first_linked, first_limit = len(self.split.slots), len(stiff.weight) - len(stiff.limits)
        # A complex number moves the two entries of a node as one.
        pairs = x.view(np.complex128)
        a, given = pairs[0::2].copy().view(np.float64), np.zeros(2 * voltages)
        given[voltages:].view(np.complex128)[:] = pairs[1::2]
        # Where E is large so is b, and the supply would cancel it. There the control includes b.
        loose, loose_rows, loose_weights = self._loose
        included = given[voltages + loose_rows]
        given[voltages + loose_rows] = 0.0

        z = self._respond(given)
        offsets = (z[stiff.index] * stiff.coefficient).sum(axis=1)
        offsets[first_limit:] -= self._targets
        force = _sum_by(control, coefficient * self._pull(a, z)[index], controls)
        force[loose] += loose_weights * included
        force[first_linked:] += self._linked_part
        u, multipliers = self._solve_controls(force, offsets)

        np.add.at(given, index, coefficient * u[control])
        z = self._respond(given)
        prices = self._pull(a, z, multipliers)[voltages:]
        prices[loose_rows] = loose_weights * (u[loose] - included)
        pairs[0::2], pairs[1::2] = z[:voltages].view(np.complex128), prices.view(np.complex128)
        self._linked_part, self._targets = u[first_linked:], multipliers[first_limit:]

    def _respond(self, given: Floats) -> Floats:
        """Return Phi given."""
        z, voltages = given.copy(), self.exact_rows
        self.complete(0, z[:voltages], z[voltages:])
        z[voltages:] -= given[voltages:]
        return z

    def _pull(self, a: Floats, z: Floats, multipliers: Floats | None = None) -> Floats:
        """Return Phi' times the forces on z. The second half is the balance rows' multipliers."""
        voltages, held, out = self.exact_rows, self._held, np.empty_like(z)
        force, prices = out[:voltages], out[voltages:]
        self.curve(z[:voltages], force)
        np.multiply(self._weights, z[voltages:], out=prices)
        if multipliers is not None:
            terms = self.stiff.coefficient * multipliers[:, None]
            np.add.at(out, self.stiff.index.ravel(), terms.ravel())
        np.subtract(a, force, out=force)
        direct = force[held]
        self.complete(1, prices, force)
        force[held] = direct - force[held]
        return out

    def _solve_controls(self, force: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        """Solve K-hat u + B' nu = force and B u - nu / w = -offsets. Return u and nu."""
        if not len(offsets):
            return self.solve_dense(force), offsets
        rigid, remainder = self._rigid, np.zeros(len(offsets))
        u = self.solve_dense(force - self.rows_transposed(self._capped * offsets))
        if len(rigid):
            missed = (self.rows_times(u) + offsets)[rigid]
            remainder[rigid] = self.solve_rigid(missed)
            u -= self.solve_dense(self.rows_transposed(remainder))
        return u, self._capped * (self.rows_times(u) + offsets) + remainder

    def for_restoration(self) -> FullSystem:
        """Return the full-space system. It also gives the step wherever G_x is singular."""
        if self._full is None:
            self._full = FullSystem(self.structure, self.watch)
        return self._full

    def condition(self) -> float:
        return math.nan if self._singular else self.dense_condition()

    @abstractmethod
    def refactorize(self) -> bool:
        """Factorize G_x, and tell whether solves with it can be trusted."""

    @abstractmethod
    def row_sizes(self) -> Floats:
        """After `refactorize`, return about the squared norm of each row's gradient in p."""

    @abstractmethod
    def limit_gradients(self, edges: Ints, sides: Ints) -> Floats:
        """Return the gradients (k, 3) of the flow limits at the given ends, in (d, vf, vt)."""

    @abstractmethod
    def complete(self, side: int, p: Floats, r: Floats) -> None:
        """As `BlockLU.solve`, or `solve_transposed` if `side` is 1."""

    @abstractmethod
    def reduce(self, weights: Floats, own: Floats, stiff: StiffRows) -> Floats:
        """Form K-hat and B, with K from `blocks` and 1/E as `weights` (2N,).

        Return the squared norms of B's rows.
        """

    @abstractmethod
    def curve(self, p: Floats, out: Floats) -> None:
        """After `reduce`, write K p."""

    @abstractmethod
    def cholesky(self, weights: Floats) -> bool:
        """Factorize H = K-hat + B' diag(weights) B, and tell whether it is positive definite."""

    @abstractmethod
    def factorize_rigid(self, rigid: Ints, softness: Floats) -> bool:
        """Factorize B[rigid] inv(H) B[rigid]' + diag(softness), and tell whether that worked."""

    @abstractmethod
    def solve_rigid(self, missed: Floats) -> Floats:
        """Solve with that Schur complement."""

    @abstractmethod
    def solve_dense(self, force: Floats) -> Floats:
        """Return inv(H) force."""

    @abstractmethod
    def rows_times(self, u: Floats) -> Floats:
        """Return B u."""

    @abstractmethod
    def rows_transposed(self, multipliers: Floats) -> Floats:
        """Return B' multipliers."""

    @abstractmethod
    def dense_condition(self) -> float:
        """Return the 2-norm condition number of H, or NaN if it is not factorized."""


def _sum_by(groups: Ints, terms: Floats, count: int) -> Floats:
    return np.bincount(groups, terms, count).astype(np.float64, copy=False)


def _list_inputs(structure: Structure, split: Split) -> Inputs:
    starts, rows, coefficients, _ = structure.units
    voltages, slots = len(split.held), split.slots
    unit_of = np.repeat(np.arange(len(split.row_of)), np.diff(starts))
    terms = np.flatnonzero(np.isin(unit_of, split.linked))
    return Inputs(
        np.concatenate([slots + voltages * ~split.held[slots], voltages + rows[terms]]),
        np.append(np.arange(len(slots)), len(slots) + split.linked.searchsorted(unit_of[terms])),
        np.append(np.ones(len(slots)), -coefficients[terms]),
    )


def _locate_limits(structure: Structure) -> tuple[Ints, Ints]:
    """Return each limit row's edge and kind: 0 and 1 for the flows at its ends, 2 for its angle."""
    edge_of, kind_of = np.zeros((2, structure.rows), np.intp)
    for kind, (column, offset) in enumerate([(2, 0), (2, 1), (3, 0)]):
        edges = np.flatnonzero(structure.ends[:, column])
        rows = structure.ends[edges, column] + offset
        edge_of[rows], kind_of[rows] = edges, kind
    return edge_of, kind_of
