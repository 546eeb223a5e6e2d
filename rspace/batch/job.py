"""What a worker does, wherever it runs: solve consecutive scenarios of one case."""

import threading
import warnings
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import rspace
from rspace.batch.layout import Block, Layout, blank_block, column_path, make_layout, stored_message
from rspace.batch.scenarios import RandomScenarios
from rspace.case.tables import Case, Table
from rspace.errors import RspaceError, RspaceWarning
from rspace.ipm.record import Clock, Status
from rspace.result import Result
from rspace.solver import Solver


@dataclass(frozen=True)
class Task:
    rows: range
    loads: Table | None  # None if the worker draws them itself
    crashes: int = 0  # workers that have died on these rows


class Outcome(NamedTuple):
    block: Block
    seconds: float


class _UntimedSolver(Solver):
    """A batch stores no history of iterations, so none is kept."""

    _Watch = Clock


class Job:
    """A case and its options. Each thread that runs tasks builds its own solver, once.

    Every scenario starts from the base case's solution, so its result does not depend on which
    worker solves it, or on what that worker solved before.
    """

    def __init__(self, case: Case, options: dict[str, Any], random: RandomScenarios | None) -> None:
        self.case, self.options, self.random = case, options, random
        self.version = rspace.__version__
        self.layout: Layout = {}
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    def rehearse(self) -> None:
        """Solve the base case here: raise its errors, learn the layout and compile the kernels."""
        from threadpoolctl import threadpool_limits

        solver = Solver(self.case, **self.options)
        with threadpool_limits(1):
            base = _uninterrupted(solver.solve())
            if base.status == Status.OPTIMAL:
                _uninterrupted(solver.solve(warm_start=base))
            else:
                message = f"the base case ends as {base.status}, so every scenario starts cold"
                warnings.warn(message, RspaceWarning, stacklevel=2)
        self.layout = make_layout(base._columns)

    def prepare(self) -> None:
        """Set up the calling thread of a worker process, unless that is done."""
        from threadpoolctl import threadpool_limits

        if hasattr(self._local, "start"):
            return
        if self.version != rspace.__version__:
            raise RspaceError(f"a worker has rspace {rspace.__version__}, not {self.version}")
        warnings.simplefilter("ignore", RspaceWarning)  # the rehearsal has shown them
        self._local.solver = _UntimedSolver(self.case, **self.options)
        threadpool_limits(1)
        base = _uninterrupted(self._local.solver.solve())
        self._local.start = base if base.status == Status.OPTIMAL else None

    def run(self, task: Task) -> Outcome:
        self.prepare()
        started = perf_counter()
        block = self._inputs(task)
        results: dict[int, Result] = {}
        for row, (pd, qd) in enumerate(zip(block["input/pd"], block["input/qd"], strict=True)):
            try:
                results[row] = self.solve(pd, qd)
            except Exception as error:
                _record_error(block, row, error)
        # In a loop of its own this stays in the processor's caches, which small cases notice.
        for row, result in results.items():
            try:
                _record(block, row, result)
            except Exception as error:
                _record_error(block, row, error)
        return Outcome(block, perf_counter() - started)

    def solve(self, pd: Table, qd: Table) -> Result:
        return _uninterrupted(self._local.solver.solve(pd=pd, qd=qd, warm_start=self._local.start))

    def failure(self, task: Task, message: str) -> Block:
        """Return the rows of a task that no worker could finish."""
        block = self._inputs(task)
        block["status"][:] = Status.FAILED.encode()
        block["message"][:] = stored_message(message)
        return block

    def _inputs(self, task: Task) -> Block:
        loads = self.random.loads(task.rows) if self.random else task.loads
        assert loads is not None
        block = blank_block(self.layout, len(task.rows))
        block["input/pd"][:], block["input/qd"][:] = loads[:, 0], loads[:, 1]
        return block


def _uninterrupted(result: Result) -> Result:
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def _record(block: Block, row: int, result: Result) -> None:
    for name, column in result._columns.items():
        block[column_path(name)][row] = column
    for name in ("objective", "iterations", "mismatch", "violation"):
        block[name][row] = getattr(result, name)
    block["status"][row] = result.status.encode()
    if result.status != Status.OPTIMAL:
        block["message"][row] = stored_message(result.message)


def _record_error(block: Block, row: int, error: Exception) -> None:
    block["status"][row] = Status.FAILED.encode()
    block["message"][row] = stored_message(f"{type(error).__name__}: {error}")
