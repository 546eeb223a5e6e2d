"""What happens once in a process: imports, and compiling kernels or loading them from the cache.

None of it is on the clock of a solve, and Ctrl-C waits until the compiler can stop safely.
"""

import gc
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from numba.core import event


class _Pauses(threading.local):
    """The time for which this thread's clock has stood still. Pauses may nest."""

    seconds = since = 0.0
    depth = 0

    def begin(self) -> None:
        if not self.depth:
            self.since = perf_counter()
        self.depth += 1

    def end(self) -> None:
        if self.depth == 1:
            self.seconds += perf_counter() - self.since
        self.depth = max(0, self.depth - 1)


PAUSES = _Pauses()


def clock() -> float:
    """Return the seconds from some fixed moment, without this thread's pauses."""
    return perf_counter() - PAUSES.seconds


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Stop `clock` for the import of a library that only some solves need."""
    PAUSES.begin()
    try:
        yield
    finally:
        PAUSES.end()


class _HeldCtrlC(threading.local):
    """LLVM calls back into Python, and an exception there is lost and breaks the compilation."""

    handler: Callable[..., Any] | None = None  # the program's own, while it is replaced
    pressed = False
    depth = 0

    def hold(self) -> None:
        self.depth += 1
        if self.depth == 1 and threading.current_thread() is threading.main_thread():
            handler = signal.getsignal(signal.SIGINT)
            if callable(handler):
                self.handler = handler
                signal.signal(signal.SIGINT, self._press)

    def release(self) -> None:
        self.depth = max(0, self.depth - 1)
        if not self.depth and self.handler is not None:
            signal.signal(signal.SIGINT, self.handler)
            try:
                self.deliver()
            finally:
                self.handler = None

    def deliver(self) -> None:
        if self.pressed and self.handler is not None:
            self.pressed = False
            self.handler(signal.SIGINT, None)

    def _press(self, *_: object) -> None:
        self.pressed = True


_CTRL_C = _HeldCtrlC()


class _CompilerLock(event.Listener):
    """Numba holds this lock to compile and to load, and takes it again for each nested kernel.

    The garbage collector rests meanwhile, since it would take a tenth of the compiler's time.
    """

    def __init__(self) -> None:
        self._collecting: list[bool] = []  # the collector's state at each taking of the lock

    def on_start(self, _: event.Event) -> None:
        _CTRL_C.hold()
        PAUSES.begin()
        self._collecting.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: event.Event) -> None:
        if self._collecting and self._collecting.pop():
            gc.enable()
        PAUSES.end()
        _CTRL_C.release()


class _CompilerPass(event.Listener):
    """Between two passes the compiler is in plain Python, where an exception does no harm."""

    def on_start(self, _: event.Event) -> None:
        _CTRL_C.deliver()

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compiler_lock", _CompilerLock())
event.register("numba:run_pass", _CompilerPass())
