"""The LDL' factorization of a matrix of 4x4 blocks; see `rspace_kernels.ldl`."""

import numpy as np

from rspace.buffers import buffer, zeroed_buffer
from rspace.linalg.halves import Halves, mailbox, worth_halving
from rspace.linalg.pattern import Pattern
from rspace_kernels import ldl, ldl_halves
from rspace_kernels.jit import Flags, Floats, Ints
from rspace_kernels.layout import plain
from rspace_kernels.ldl import BACKWARD, FORWARD, LOAD, PIVOT, Workspace
from rspace_kernels.ldl_halves import Columns, Tree
from rspace_kernels.simd import aligned


class BlockLDL:
    """factors: the factor's blocks, and the inverse pivots."""

    def __init__(self, pattern: Pattern, threads: int) -> None:
        self._pattern, self._threads, nodes = pattern, threads, len(pattern.rank)
        self._tree: Tree | None = None
        if worth_halving(pattern):
            self._share(Halves(pattern, threads))
        else:
            self.factors = buffer(16 * pattern.slots), buffer(4 * nodes)
            self._space = self._workspace(np.ones(nodes, np.bool_), pattern.sparsity.starts)
        self._lower = pattern.columns, *self.factors

    def _share(self, halves: Halves) -> None:
        """Lay out the work of two threads; see `rspace_kernels.ldl_halves`."""
        pattern, path, on_path = self._pattern, halves.path, halves.shared
        nodes, starts, levels = len(on_path), pattern.sparsity.starts, pattern.levels
        in_first = np.arange(nodes) < len(halves.parts[0])
        in_second = ~(in_first | on_path)
        parts = levels[in_first.take(levels)], levels[in_second.take(levels)]
        self._tree = plain(Tree(parts, path))

        lengths = starts[path + 1] - starts[path]
        spare_ends, with_spare = pattern.slots + np.cumsum(lengths), starts.copy()
        with_spare[path] = spare_ends - lengths
        self.factors = buffer(16 * int(spare_ends[-1])), buffer(4 * nodes)
        self._spaces = (
            self._workspace(in_first, starts),
            self._workspace(in_second, with_spare),
            self._workspace(on_path, starts),
        )
        self._counts, self._spare = np.zeros(2, np.int64), zeroed_buffer(4 * nodes)

    def _workspace(self, counted: Flags, places: Ints) -> Workspace:
        slot_of = np.empty(len(counted), np.uint32)
        return plain(Workspace(*self.factors, counted, places, slot_of, aligned(16)))

    def factorize(self, blocks: Floats) -> int | None:
        """Return the number of negative eigenvalues, or None at a pivot that is 0 or not finite."""
        sparsity, order = self._pattern.plain, self._pattern.levels
        if self._tree is None:
            count = ldl.factorize(sparsity, blocks, self._space, order, LOAD | PIVOT)
        else:
            columns = plain(Columns(sparsity, blocks, self._spaces, self._counts))
            count = ldl_halves.factorize(mailbox(self._threads), self._tree, columns)
        return count if count >= 0 else None

    def solve(self, x: Floats) -> None:
        """Overwrite the right-hand side x (4N,) with the solution."""
        if self._tree is None:
            ldl.solve(*self._lower, self._pattern.levels, FORWARD | BACKWARD, x)
        else:
            ldl_halves.solve(mailbox(self._threads), self._tree, self._lower, x, self._spare)
