"""Cut a graph in two, so that two threads can work on it."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np

from rspace.linalg.pattern import Pattern
from rspace_kernels import graph
from rspace_kernels.jit import Ints
from rspace_kernels.threads import MAILBOX, PATIENCE, serve

#: With fewer nodes, a second thread costs more than it saves.
LEAST_NODES = 800


def worth_halving(pattern: Pattern) -> bool:
    return len(pattern.rank) >= LEAST_NODES


class Halves:
    """In a postorder, the nodes before a cut and those after it meet only on one path to the root.

    parts: the two sets of nodes off that path. path: its nodes, which `shared` marks.
    The cut depends on the graph alone, so the number of threads changes no bit of a result.
    """

    def __init__(self, pattern: Pattern, threads: int) -> None:
        nodes, self._threaded = len(pattern.rank), threads > 1
        self.shared = np.zeros(nodes, np.bool_)
        starts, rows = pattern.columns
        cut = graph.find_cut(starts, rows, np.zeros((2, nodes), np.int64), self.shared)
        self.path = np.flatnonzero(self.shared).astype(np.uint32)
        self.parts = np.split(np.flatnonzero(~self.shared).astype(np.uint32), [cut - 1])

    def run(self, work: Callable[[int], Any]) -> tuple[Any, Any]:
        """Return work(0) and work(1), which should spend their time without the GIL."""
        if not self._threaded:
            return work(0), work(1)
        other = _helper().submit(work, 1)
        try:
            own = work(0)
        finally:
            if not other.cancel():
                wait([other])
        # The helper has not started if the cores are busy, or if the process has forked.
        return own, work(1) if other.cancelled() else other.result()


class _Service:
    """One thread's mailboxes. `away` is true unless a helper serves one, or is on its way."""

    def __init__(self) -> None:
        self.served, self.unserved = np.zeros((2, MAILBOX + 16), np.int64)  # cache lines apart
        self.away = True

    def send_helper(self) -> None:
        serve(self.unserved, 0)  # compiles it here, where Ctrl-C and the clock can see
        self.away = False
        _helper().submit(self._serve)

    def _serve(self) -> None:
        serve(self.served, PATIENCE)
        self.away = True


class _Own(threading.local):
    def __init__(self) -> None:
        self.service = _Service()


_OWN = _Own()


def mailbox(threads: int) -> Ints:
    """Return the calling thread's mailbox. With several `threads`, a helper is sent to serve it."""
    service = _OWN.service
    if threads < 2:
        return service.unserved
    if service.away:
        service.send_helper()
    return service.served


@cache
def _helper() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="rspace")
