"""Count the time that each thread spends compiling kernels, or loading them from the cache."""

import threading
from time import perf_counter

from numba.core import event


class _Compiling(threading.local):
    seconds = since = 0.0
    depth = 0


COMPILING = _Compiling()


class _Listener(event.Listener):
    """Numba holds its compiler lock for both jobs, and takes it again for each nested kernel."""

    def on_start(self, _: event.Event) -> None:
        if not COMPILING.depth:
            COMPILING.since = perf_counter()
        COMPILING.depth += 1

    def on_end(self, _: event.Event) -> None:
        COMPILING.depth = max(0, COMPILING.depth - 1)
        if not COMPILING.depth and COMPILING.since:
            COMPILING.seconds += perf_counter() - COMPILING.since
            COMPILING.since = 0.0


event.register("numba:compiler_lock", _Listener())
