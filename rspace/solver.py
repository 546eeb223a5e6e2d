"""Solve a case once, or many times with the same ordering and buffers."""

import sys
import warnings
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rspace.arrays import real
from rspace.case.atomic import PathName
from rspace.case.columns import Bus
from rspace.case.load import Source, load_case
from rspace.case.tables import Case
from rspace.errors import InputError, RspaceWarning
from rspace.first_use import off_the_clock
from rspace.ipm.monitor import Callback, Monitor
from rspace.ipm.record import Stopwatch
from rspace.linalg.pattern import Pattern
from rspace.opf.model.build import build_model
from rspace.opf.model.network import Network
from rspace.opf.results.answer import Readout
from rspace.opf.solve.methods import Method, cpu_method
from rspace.opf.solve.verdict import reach_verdict
from rspace.opf.solve.warm import WarmStart
from rspace.options import Options
from rspace.report.iterations import listeners_for
from rspace.result import Result
from rspace.trace import TraceWriter
from rspace_kernels.jit import Floats


def solve(
    case: Source,
    *,
    warm_start: Result | Source | None = None,
    trace: PathName | None = None,
    callback: Callback | None = None,
    verbose: bool = False,
    **options: Any,
) -> Result:
    """Solve the AC optimal power flow of a case, or of its name, path or dictionary.

    Bad input raises `InputError`. Any other outcome is a `Result`, whose status tells which.
    docs/use.md describes the options.
    """
    listeners = listeners_for(callback, verbose)
    return Solver(case, **options)._solve(None, None, None, warm_start, trace, listeners)


class Solver:
    """Solves one case many times. It keeps a copy, so later edits to the case do not reach it.

    A result depends on the arguments of its own solve only. Use one solver for each thread.
    """

    _Watch = Stopwatch

    def __init__(self, case: Source, **options: Any) -> None:
        self._options = Options.from_keywords(options)
        loaded = load_case(case)
        self._watch = self._Watch()
        self._warned: set[str] = set()
        self._method, self._readout = self._prepare(loaded, None)
        self._last_warm: tuple[Result, Network, WarmStart] | None = None

    def solve(
        self,
        *,
        pd: ArrayLike | None = None,
        qd: ArrayLike | None = None,
        case: Source | None = None,
        warm_start: Result | Source | None = None,
        trace: PathName | None = None,
        callback: Callback | None = None,
        verbose: bool = False,
    ) -> Result:
        """Solve with changes that hold for this call only.

        `pd` and `qd` are loads in MW and MVAr, in the order of the bus table. `case` is an edited
        case, with other costs, limits or outages. `warm_start` is an earlier result, or its file.
        """
        self._watch.restart()
        return self._solve(pd, qd, case, warm_start, trace, listeners_for(callback, verbose))

    def _solve(
        self,
        pd: ArrayLike | None,
        qd: ArrayLike | None,
        case: Source | None,
        warm_start: Result | Source | None,
        trace: PathName | None,
        listeners: list[Callback],
    ) -> Result:
        method, readout = self._method, self._readout
        if case is not None:
            method, readout = self._prepare(load_case(case), readout.network.topology.pattern)
        network = readout.network
        loads = _loads(network, "pd", pd), _loads(network, "qd", qd)
        method.model.load = load = network.load(*loads)
        warm = None if warm_start is None else self._warm(network, warm_start).start(load)
        with ExitStack() as stack:
            if trace is not None:
                traced = replace(network.case, bus=network.case.bus.copy())
                traced.bus[:, Bus.PD], traced.bus[:, Bus.QD] = loads
                with off_the_clock():
                    import h5py  # noqa: F401
                writer = TraceWriter(trace, case=traced, options=self._options)
                stack.enter_context(writer)
                listeners.insert(0, writer.append)
            monitor = Monitor(self._options, self._watch, listeners)
            if warm is None and warm_start is not None:
                monitor.note("the warm start has values that are not finite, so the start is cold")
            status, message, answer = reach_verdict(method, readout, monitor, *loads, warm)
            result = Result(
                status=status.value,
                message=message,
                iterations=monitor.iterations,
                method=method.name,
                device=method.device,
                seconds=self._watch.elapsed,
                notes=tuple(monitor.notes),
                history=tuple(monitor.history),
                _answer=answer,
            )
            if trace is not None:
                writer.finish(result.summary())
        return result

    def _prepare(self, case: Case, known: Pattern | None) -> tuple[Method, Readout]:
        network = build_model(case, self._options, known)
        remarks = list(network.remarks)
        if self._options.condition and not self._options.reduces:
            remarks.append("No condition number is recorded: this method has no reduced matrix.")
        if remarks := [remark for remark in remarks if remark not in self._warned]:
            self._warned.update(remarks)
            warnings.warn(
                f"{case.name}: {' '.join(remarks)}", RspaceWarning, stacklevel=_outside_level()
            )
        make_method = _gpu_method if self._options.device == "cuda" else cpu_method
        return make_method(network, self._options, self._watch), Readout(network)

    def _warm(self, network: Network, source: Result | Source) -> WarmStart:
        if self._last_warm and self._last_warm[0] is source and self._last_warm[1] is network:
            return self._last_warm[2]
        self._last_warm = None
        try:
            solved = source._solved() if isinstance(source, Result) else load_case(source)
        except InputError as error:
            raise InputError(f"warm_start must be a result, or its case or file: {error}") from None
        warm = WarmStart(network, solved)
        if isinstance(source, Result):  # anything else may change before the next call
            self._last_warm = source, network, warm
        return warm


def _gpu_method(network: Network, options: Options, watch: Stopwatch) -> Method:
    """Import the GPU's libraries, which are optional, only once they are known to work."""
    with off_the_clock():
        from rspace.cuda.probe import missing

        if reason := missing():
            raise InputError(f"device 'cuda' is not available: {reason}")

        from rspace.cuda.methods import gpu_method

    return gpu_method(network, options, watch)


def _loads(network: Network, name: str, given: ArrayLike | None) -> Floats:
    bus = network.case.bus
    if given is None:
        return bus[:, Bus[name.upper()]].copy()
    values = real(name, given)
    if values.shape != (len(bus),):
        raise InputError(
            f"{name} has shape {values.shape}, and needs one value for each of {len(bus)} buses"
        )
    if not (finite := np.isfinite(values)).all():
        row = finite.argmin()
        raise InputError(f"{name} is {values[row]} at bus {bus[row, Bus.BUS_I]:.0f}")
    return values


def _outside_level() -> int:
    """Return the `stacklevel` at which a warning points to the caller of this module."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and frame.f_globals is globals():
        frame, level = frame.f_back, level + 1
    return level
