"""The cheapest operating point against a list of outages."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from rspace.case.load import Source, load_case
from rspace.errors import InputError
from rspace.ipm.loop import Solution
from rspace.ipm.monitor import Monitor
from rspace.ipm.record import CONVERGED, Clock, Status, Stopwatch
from rspace.machine import usable_cores
from rspace.opf.model.problem import ACModel
from rspace.opf.results.answer import Answer
from rspace.opf.solve.verdict import judge
from rspace.options import Options
from rspace.report.progress import progress_report
from rspace.report.summary import amount
from rspace.result import Result
from rspace.security.dispatch.assessor import Assessor, Candidate, Prices
from rspace.security.dispatch.result import NONE_BINDING, Outcome, SecureDispatch, ShadowPrices
from rspace.security.dispatch.search import PATIENCE, STALLED, TOLERANCE, Search, Step
from rspace.security.dispatch.terms import BACK_OFF
from rspace.security.lists import Outages, list_outages
from rspace.security.report import make_report
from rspace.security.rules import Rules
from rspace.security.sweep import Sweep
from rspace.solver import Solver
from rspace_kernels.outages.limits import LEAST_EXCESS

#: The extensions of the model that have a meaning after an outage.
_TAKEN = "ZIP loads", "limits on active power or current"
_REASONS = {
    Status.OPTIMAL: f"No step promises to lower cost plus penalty by {TOLERANCE:g} of it.",
    Status.ACCEPTABLE: (
        f"Progress stopped: steps failed, or {PATIENCE} in a row gained less than {STALLED:.1%} of "
        "what security and the penalty add to the plain optimum."
    ),
    Status.ITERATION_LIMIT: "Stopped at the limit of steps, with the best point so far.",
    Status.TIME_LIMIT: "Stopped at the time limit, with the best point so far.",
    Status.INTERRUPTED: "Interrupted, with the best point so far.",
    Status.FAILED: "The master problem could not be solved, so this is the best point so far.",
}


@dataclass(frozen=True)
class Settings:
    """The keywords of `solve_secure` that neither `solve` nor `contingency_analysis` has."""

    overload_price: float = 1e3
    voltage_price: float = 1e5
    max_steps: int = 200
    callback: Callable[[Step], object] | None = None
    progress: bool = False
    warm_start: Result | Source | None = None

    def __post_init__(self) -> None:
        for name in ("overload_price", "voltage_price"):
            price = getattr(self, name)
            self._require(name, _is(price, Real) and 0 <= price < math.inf, "a number, 0 or more")
        steps = self.max_steps
        self._require("max_steps", _is(steps, Integral) and steps >= 0, "a whole number, 0 or more")
        self._require("callback", self.callback is None or callable(self.callback), "a function")
        self._require("progress", self.progress in (True, False), "True or False")

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise InputError(f"{name} must be {wanted}, not {getattr(self, name)!r}")


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def solve_secure(
    case: Source,
    outages: Outages = "all",
    rating_factor: float = 1.0,
    voltage_margin: float = 0.0,
    *,
    q_limits: bool = True,
    **options: Any,
) -> SecureDispatch:
    """Minimize cost plus the penalty for violations after outages, within the case's own limits.

    The named arguments are those of `contingency_analysis`. Further keywords are `overload_price`
    (per MVA and hour), `voltage_price` (per p.u. and hour), `max_steps`, `callback`, `progress`,
    `warm_start`, and the options of `solve`. docs/secure.md describes them.

    Bad input raises `InputError`. Any other outcome is in the status of the result.
    """
    rules = Rules(q_limits, rating_factor, voltage_margin)
    own = [item.name for item in fields(Settings)]
    settings = Settings(**{name: options.pop(name) for name in own if name in options})
    known = [*own, "q_limits", *(item.name for item in fields(Options))]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"unknown option {unknown[0]!r}; the options are {', '.join(known)}")
    if (checked := Options(**options)).device == "cuda":
        raise InputError("secure dispatch runs on the CPU only; use device 'cpu' or 'auto'")
    loaded, watch = load_case(case), Clock()
    listed, solver = list_outages(loaded, outages), Solver(loaded, **options)
    if others := [name for name in solver._readout.network.extensions if name not in _TAKEN]:
        raise InputError(
            f"{loaded.name}: secure dispatch cannot take {' or '.join(others)}. "
            "solve can, and contingency_analysis then checks its result"
        )
    plain = solver.solve(warm_start=settings.warm_start)
    prices = Prices(float(settings.overload_price), float(settings.voltage_price))
    if plain.status not in CONVERGED:
        message = f"The solve without outages ended as {plain.status}. {plain.message}"
        outcome = Outcome(
            plain.status, message, plain.objective, math.nan, *prices, 0, watch.elapsed
        )
        return SecureDispatch(outcome, plain.case, plain)
    sweep = Sweep(plain.case, listed, rules, checked.threads)
    return _Run(plain, sweep, prices, checked, watch).finish(settings)


class _Run:
    """The search from a plain optimum, and the judgement of where it ends."""

    def __init__(
        self, plain: Result, sweep: Sweep, prices: Prices, options: Options, watch: Stopwatch
    ) -> None:
        self._plain, self._sweep, self._prices = plain, sweep, prices
        self._options, self._watch, answer = options, watch, plain._answer
        model = ACModel(answer.network, options.threads or usable_cores())
        model.load = answer.network.load(answer.pd, answer.qd)
        self._assessor = Assessor(sweep, self._answer_of, prices)
        self._search = Search(model, self._assessor, options, watch)

    def finish(self, settings: Settings) -> SecureDispatch:
        plain, search = self._plain, self._search
        status, best = self._search_with(settings), search.best()
        base, message = plain, _REASONS[status]
        if best is not None and best.solution is not plain._answer.solution:
            base = self._result(best, status)
            if base.status != status:
                status, message = Status(base.status), base.message
        elif status == Status.OPTIMAL:
            status, message = Status(plain.status), "The plain optimum has no penalty."
        self._sweep.move_to(base._solved())
        report = make_report(self._sweep)
        figures = base.objective, plain.objective, *self._prices, self._assessor.sweeps + 1
        outcome = Outcome(status.value, message, *figures, self._watch.elapsed)
        shadow = NONE_BINDING if best is None else self._shadow_prices(best)
        return SecureDispatch(outcome, base.case, base, report, shadow, tuple(search.history))

    def _search_with(self, settings: Settings) -> Status:
        with progress_report(None, "steps", shown=settings.progress) as show:

            def listener(step: Step) -> None:
                show(step.step, f"cost {amount(step.objective)}, penalty {amount(step.penalty)}")
                if settings.callback is not None:
                    settings.callback(step)

            try:
                return self._search.run(self._plain._answer.solution, settings.max_steps, listener)
            except KeyboardInterrupt:
                return Status.INTERRUPTED

    def _answer_of(self, solution: Solution) -> Answer:
        plain = self._plain._answer
        return Answer(plain._reader, plain.pd, plain.qd, solution)

    def _result(self, best: Candidate, status: Status) -> Result:
        """The base point has the search's status, unless the audit does not bear that out."""
        answer, plain = self._answer_of(best.solution), self._plain
        audit, monitor = answer.audit, Monitor(self._options, self._watch)
        audited, remark = judge(best.solution, audit.mismatch, audit.violation, monitor)
        if status in CONVERGED and audited not in (Status.OPTIMAL, status):
            status, message = audited, f"The base point misses its tolerance. {remark}"
        else:
            message = _REASONS[status]
        figures = {item.name: getattr(plain, item.name) for item in fields(Result)}
        return replace(
            SecureBase(**figures),
            status=status.value,
            message=message,
            iterations=plain.iterations + self._search.master.iterations,
            seconds=self._watch.elapsed,
            _answer=answer,
        )

    def _shadow_prices(self, best: Candidate) -> ShadowPrices:
        """Leave out the limits that are plainly exceeded, which bear the penalty's own price."""
        places = best.terms.find(best.binding.keys)
        terms, prices = best.terms.where(places[places >= 0]), best.binding.prices[places >= 0]
        excess, element, limits = terms.excess - BACK_OFF, terms.limit // 2, self._sweep.limits
        binds = (excess <= LEAST_EXCESS) | (prices < 0.999 * self._assessor.prices[terms.limit])
        bound = np.where(terms.limit % 2, limits.lower[element], limits.upper[element])
        value = bound + np.where(terms.limit % 2, -excess, excess)
        columns = terms.outage, element, value, bound, prices
        order = np.flatnonzero(binds)[np.argsort(-prices[binds], kind="stable")]
        return ShadowPrices._make(column[order] for column in columns)


class SecureBase(Result):
    """The base point of a secure dispatch. Its derivatives are not those of a plain optimum."""

    @property
    def _sensitivities(self) -> NoReturn:  # type: ignore[override]
        raise InputError(
            "a secure dispatch has no sensitivities, since they would leave out the outages"
        )
