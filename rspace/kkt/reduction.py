"""Form the reduced matrix on the CPU, a batch of columns at a time."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rspace.kkt.block_lu import BlockLU, PivotedLU, block_matrix
from rspace.kkt.reduced import Inputs, StiffRows
from rspace_kernels import reduction
from rspace_kernels.jit import Floats, Ints
from rspace_kernels.reduction import KEPT_ROWS, LANES, STACK_ROWS
from rspace_kernels.simd import aligned

#: A thread is started for no less than this many floating-point operations.
_WORTH_A_THREAD = 2e7
_FOLD_ROWS = 128


class Reduction:
    """Writes K-hat to the lower triangle of `matrix`, and B to `rows`.

    Threads take whole batches, and no column depends on another. So the bits depend neither on
    the number of threads nor on their timing. `flops` counts the operations of one run.
    """

    def __init__(
        self, lu: BlockLU, inputs: Inputs, controls: int, batch_size: int | None, threads: int
    ) -> None:
        self._lu, self._inputs, pattern = lu, inputs, lu.pattern
        nodes = len(pattern.rank)
        self._tree = parent, depth, place = tuple(np.zeros((3, nodes), np.int32))
        place[inputs.index % (2 * nodes) // 2] = 1
        places = reduction.describe_tree(pattern.columns, parent, depth, place)
        # The blocks of the two whole sweeps, of half of K and of the last sweep take 8 flops each.
        last_sweep = np.diff(pattern.columns[0])[place > 0].sum()
        self.flops = 8 * controls * int(2 * pattern.slots + nodes + len(pattern.low) + last_sweep)

        self._batch = max(1, min(batch_size or LANES, controls))
        width = -(-self._batch // LANES) * LANES
        batches = -(-controls // self._batch)
        self._scratch = [
            (
                np.empty(nodes, np.bool_),
                aligned((places + 1) * KEPT_ROWS * width).reshape(-1, KEPT_ROWS, width),
                aligned((depth.max() + 1) * STACK_ROWS * width).reshape(-1, STACK_ROWS, width),
            )
            for _ in range(max(1, min(threads, batches, int(self.flops / _WORTH_A_THREAD))))
        ]
        self.matrix = aligned(controls**2).reshape(controls, controls)
        self._room = self.rows = np.empty((0, controls))
        self._half = np.empty(4 * (nodes + len(pattern.low)))

    def update(self, blocks: Floats, weights: Floats, own: Floats, stiff: StiffRows) -> None:
        """Take the terms of the next runs; see `ReducedSystem.reduce`."""
        nodes, count = len(weights) // 2, len(stiff.index)
        reduction.halve(blocks, nodes, self._half)
        self._weights, self._own = 0.5 * weights, own
        owner = (stiff.index % (2 * nodes) // 2).min(axis=1)
        order = np.argsort(-owner)
        self._stiff = order, np.append(owner[order], -1), stiff.index, stiff.coefficient
        if count > len(self._room):
            self._room = np.empty((2 * count, len(own)))  # pages cost nothing until written
        self.rows = self._room[:count]

    def run(self) -> None:
        if self._lu.pivoted is None:
            self._share(self._batch, self._sweep)
        else:
            self._sweep_pivoted(self._lu.pivoted)
        self._share(_FOLD_ROWS, lambda _, *rows: reduction.fold(self.matrix, self._own, *rows))

    def curve(self, p: Floats, out: Floats) -> None:
        """Write K p."""
        reduction.curve(self._lu.pattern.low, self._lu.pattern.high, self._half, p, out)

    def _share(self, size: int, task: Callable[[int, int, int], None]) -> None:
        """Call task(thread, first, last) on every run of `size` controls."""
        controls = len(self.matrix)
        pending = list(range(0, controls, size))

        def work(thread: int) -> None:
            try:
                while True:
                    first = pending.pop()
                    task(thread, first, min(first + size, controls))
            except IndexError:
                return
            finally:
                pending.clear()  # so that an interrupt stops the other threads too

        with ThreadPoolExecutor(len(self._scratch), "rspace-reduction") as pool:
            others = [pool.submit(work, thread) for thread in range(1, len(self._scratch))]
            work(0)
            for other in others:
                other.result()

    def _entries(self, first: int, last: int) -> tuple[Ints, Ints, Floats]:
        index, control, coefficient = self._inputs
        part = slice(*control.searchsorted((first, last)))
        return index[part], control[part], coefficient[part]

    def _sweep(self, thread: int, first: int, last: int) -> None:
        lu, pattern, (active, kept, stack) = self._lu, self._lu.pattern, self._scratch[thread]
        factor, span = (pattern.columns, self._tree, lu.held, lu.factor), (first, last - first)
        terms = (pattern.edges[0], pattern.high), self._half, self._weights, self._stiff
        reduction.start_batch(*factor, self._entries(first, last), first, active, kept)
        reduction.walk_batch(*factor, *terms, active, kept, stack, *span, self.rows)
        reduction.finish_batch(*factor, tuple(self._inputs), *span, kept, stack, self.matrix)

    def _sweep_pivoted(self, lu: PivotedLU) -> None:
        """Do the work of `_sweep` for every batch, with SuperLU's factors."""
        from scipy.sparse import csc_array

        pattern, (index, control, coefficient) = self._lu.pattern, self._inputs
        voltages, nodes = len(self._weights), np.arange(len(pattern.rank))
        ends = np.append(nodes, pattern.low), np.append(nodes, pattern.high)
        half = block_matrix(*ends, self._half.reshape(-1, 2, 2))
        inputs = csc_array((coefficient, (index, control)), (2 * voltages, len(self.matrix)))
        for first in range(0, len(self.matrix), self._batch):
            batch = slice(first, first + self._batch)
            z = inputs[:, batch].toarray()
            (p, s), given = np.split(z, 2), z[voltages:].copy()
            lu.complete(0, p, s)
            s -= given
            self.rows[:, batch] = np.einsum("kt,ktb->kb", self._stiff[3], z[self._stiff[2]])
            direct, prices = half @ p, -self._weights[:, None] * s
            through = direct.copy()
            lu.complete(1, prices, through)
            self.matrix[:, batch] = inputs.T @ np.vstack([direct - through, prices])
