"""A proximal bundle method on cost plus penalty, in the reduced space of the base controls.

Each step solves the master problem, and is judged by the true power flows after the outages that
are watched. Now and then all outages are solved, and those that matter are watched from there on.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rspace.ipm.loop import Solution
from rspace.ipm.record import CONVERGED, Status, Stopwatch
from rspace.opf.model.network import Network
from rspace.opf.model.problem import ACModel
from rspace.options import Options
from rspace.security.dispatch.assessor import Assessor, Candidate
from rspace.security.dispatch.bundle import Bundle
from rspace.security.dispatch.gradients import OutageGradients, Reach
from rspace.security.dispatch.master import Master, Proposal
from rspace.security.dispatch.terms import BACK_OFF
from rspace_kernels.jit import Flags, Floats, Ints

#: The search is optimal once the model promises less than this part of cost plus penalty. It
#: goes on to a tenth of that unless it stalls.
TOLERANCE = 1e-5
#: It is acceptable once so many steps together have gained less than this part of what cost plus
#: penalty lie above the plain optimum's cost.
PATIENCE, STALLED = 6, 1e-3
#: A step is taken if it gains the first part of what the model promised. With the second it is
#: poor, and with the third good.
_TAKEN, _POOR, _GOOD = 0.05, 0.25, 0.6
#: The factors on the damping after a step that was good, poor, refused, or lost a power flow.
_AFTER_GOOD, _AFTER_POOR, _AFTER_REFUSED, _AFTER_LOST = 0.5, 1.5, 3.0, 4.0
#: The first damping, as a part of the highest price of a violation. It may grow by the factor.
_FIRST_DAMPING, _MOST_DAMPING = 1e-2, 1e6
#: Each refused step shrinks the reach, so that the gradients end up exact.
_FIRST_REACH, _SHRINK = Reach(active=0.02, voltage=0.002), 0.7
#: Besides all outages that break a limit, so many are watched for each limit that is listed.
_WATCHED = 3
#: A master problem takes about as long as so many outages.
_MASTER_IN_OUTAGES = 300
#: The weight of a magnitude in a step's length, beside 1 for a unit with a range of 1 p.u.
_MAGNITUDE_WEIGHT = 400.0
#: Of the outages that a step leaves with no power flow, so many get a row against that.
_MOST_GUARDS = 8


class Step(NamedTuple):
    """The search after one master problem. Step 0 is the plain optimum."""

    step: int
    objective: float
    penalty: float  # over the outages that were solved at this point
    complete: bool  # whether those were all outages
    watched: int  # outages
    rows: int
    seconds: float


class Search:
    """history: a `Step` for each step so far, which `listener` has been given too."""

    def __init__(
        self, model: ACModel, assessor: Assessor, options: Options, watch: Stopwatch
    ) -> None:
        self._assessor, self._limit, self._watch = assessor, options.time_limit, watch
        gradients = OutageGradients(model, assessor.sweep)
        self._metric = _metric(model.network, gradients.columns)
        self._bundle = Bundle(assessor, gradients, self._metric[gradients.columns])
        self._bundle.reach = _FIRST_REACH
        self.master = Master(model, gradients, options, watch)
        self.history: list[Step] = []
        self._best: Candidate | None = None  # of the points at which all outages were solved
        self._modelled = np.zeros(len(assessor.sweep.outages), np.bool_)  # have had a row
        self._watched = self._modelled.copy()
        self._gains: deque[float] = deque(maxlen=PATIENCE)
        self._effort = 0  # since all outages were last solved, counted in outages
        self._trail: list[Candidate] = []  # the centres since then

    def run(self, plain: Solution, most_steps: int, listener: Callable[[Step], object]) -> Status:
        self._best = self._centre = first = self._assessor.assess(plain)
        highest_price = self._assessor.prices.max()
        self._first_damping = max(1.0 / plain.weight, _FIRST_DAMPING * highest_price)
        self._damping, self._plain_cost = self._first_damping, first.cost
        listener(self._record())
        if not len(first.exceeded.limit):
            return Status.OPTIMAL
        self._go_on_from(first)
        while len(self.history) <= most_steps:
            if self._limit is not None and self._watch.elapsed >= self._limit:
                return Status.TIME_LIMIT
            status = self._step()
            if status in CONVERGED and not self._centre.complete and self._check():
                status = None
            listener(self._record())
            if status in CONVERGED and self._best.solution.w is not self._centre.solution.w:
                return Status.ACCEPTABLE
            if status is not None:
                return status
        return Status.ITERATION_LIMIT

    def best(self) -> Candidate | None:
        """Return the best point by all outages, however the run ended. None if it never began."""
        if self._best is not None and not self._centre.complete:
            self._compare(
                self._assessor.assess(self._centre.solution)._replace(binding=self._centre.binding)
            )
        return self._best

    def _step(self) -> Status | None:
        """Solve a master problem. Return why the search should end, or else try its step."""
        centre, bundle = self._centre, self._bundle
        proposal = self.master.solve(bundle, centre.solution.w, self._damping * self._metric)
        if (status := proposal.solution.status) in (Status.TIME_LIMIT, Status.INTERRUPTED):
            return status
        if status not in CONVERGED:
            self._damping *= 100.0
            return Status.FAILED if self._damping > _MOST_DAMPING * self._first_damping else None
        binding = bundle.note_multipliers(proposal.multipliers)
        predicted = proposal.solution.cost + proposal.penalty + proposal.bending
        promised = centre.merit(self._watched) - predicted
        if (end := self._verdict(proposal, promised)) is not None:
            if end == Status.OPTIMAL or not len(centre.binding.keys):
                # The step is next to nothing, so its multipliers are those of the centre.
                priced = proposal.solution._replace(w=centre.solution.w, cost=centre.solution.cost)
                self._centre = centre._replace(solution=priced, binding=binding)
                if centre.complete:
                    self._compare(self._centre)
            return end
        effort = 2 * int(self._watched.sum()) + _MASTER_IN_OUTAGES
        self._effort += effort
        outages = None if effort > len(self._watched) else self._watched
        trial = self._assessor.assess(proposal.solution, outages)
        self._try(trial._replace(binding=binding), promised)
        return None

    def _verdict(self, proposal: Proposal, promised: float) -> Status | None:
        centre, damped = self._centre, self._damping / self._first_damping
        if damped > _MOST_DAMPING:
            return Status.ACCEPTABLE
        # A last small violation costs next to nothing, but decides whether the point is secure.
        if proposal.penalty < BACK_OFF * self._assessor.prices.max() and len(centre.exceeded.limit):
            return None
        merit = centre.merit(self._watched)
        tolerance = TOLERANCE * max(abs(merit), 1.0)
        slow = max(sum(self._gains), promised) < STALLED * (merit - self._plain_cost)
        if promised > 0.1 * tolerance and not (slow and len(self._gains) == PATIENCE):
            return None
        # With the first damping the step would be longer, and promise up to this much more.
        longer = 2.0 * proposal.damping * max(damped - 1.0, 0.0)
        return Status.OPTIMAL if promised + longer < tolerance else Status.ACCEPTABLE

    def _try(self, trial: Candidate, promised: float) -> None:
        """Move to the trial point if it is better, and else improve the model with it."""
        centre, bundle = self._centre, self._bundle
        outages = centre.solved if trial.complete and centre.complete else self._watched
        gained = centre.merit(outages) - trial.merit(outages)
        self._gains.append(0.0)
        if (lost := outages & ~trial.solved).any():
            self._keep_solvable(trial, lost)
        elif not gained > _TAKEN * abs(promised):
            self._damping *= _AFTER_REFUSED
            self._watched = self._watched | (outages & (trial.penalties > 0.0))
            bundle.reach = Reach._make(_SHRINK * part for part in bundle.reach)
            bundle.cut(trial, outages)
        else:
            self._gains[-1], self._centre = gained, trial
            self._trail.append(centre)
            self._damping *= _AFTER_GOOD if gained > _GOOD * promised else 1.0
            self._damping *= _AFTER_POOR if gained < _POOR * promised else 1.0
            if trial.complete or self._effort > len(outages):
                self._check()
            else:
                bundle.recentre(trial, outages)

    def _check(self) -> bool:
        """Judge the centre by all outages, and tell whether any that was not watched matters."""
        whole, best = self._centre, self._best
        assert best is not None
        if not whole.complete:
            whole = self._assessor.assess(whole.solution)._replace(binding=whole.binding)
        lost, missed = best.solved & ~whole.solved, ~self._watched[whole.exceeded.outage]
        if lost.any():
            self._go_back(best, lost)
            self._keep_solvable(whole, lost)
            return True
        if self._gains:  # a large penalty that was overlooked is no sign of a stall
            self._gains[-1] += float(whole.penalties @ ~self._watched)
        self._compare(whole)
        self._go_on_from(whole)
        return bool(missed.any())

    def _go_back(self, best: Candidate, lost: Flags) -> None:
        """Return to the latest centre at which these outages still have a power flow."""
        assess, outages = self._assessor.assess, self._watched | lost
        self._modelled |= lost
        while self._trail:
            earlier = self._trail.pop()
            if assess(earlier.solution, lost).solved[lost].all():
                self._centre = assess(earlier.solution, outages)._replace(binding=earlier.binding)
                self._watched, self._effort = self._centre.solved, 0
                return self._bundle.recentre(self._centre, self._watched)
        self._go_on_from(best)

    def _compare(self, whole: Candidate) -> None:
        """Keep the better point. No gain makes up for an outage that loses its power flow."""
        best = self._best
        assert best is not None
        if (best.solved & ~whole.solved).any():
            return
        if (whole.solved & ~best.solved).any() or whole.merit(best.solved) <= best.merit(
            best.solved
        ):
            self._best = whole

    def _go_on_from(self, whole: Candidate) -> None:
        """Make this point the centre, and choose the outages to watch."""
        bundle, terms = self._bundle, whole.terms
        self._modelled[bundle.leaders().outage[~bundle.guards()]] = True
        watched = self._modelled.copy()
        watched[terms.outage[terms.nearest(_WATCHED)]] = True
        self._centre, self._watched, self._effort = whole, watched & whole.solved, 0
        self._trail.clear()
        bundle.recentre(whole, self._watched)

    def _keep_solvable(self, failed: Candidate, lost: Flags) -> None:
        self._damping *= _AFTER_LOST
        self._modelled |= lost
        self._watched = self._watched | lost
        self._bundle.guard(self._centre, failed.solution.w, np.flatnonzero(lost)[:_MOST_GUARDS])

    def _record(self) -> Step:
        centre, exceeded = self._centre, self._centre.exceeded
        step = Step(
            step=len(self.history),
            objective=centre.cost,
            penalty=float(self._assessor.prices[exceeded.limit] @ (exceeded.excess - BACK_OFF)),
            complete=centre.complete,
            watched=int(self._watched.sum()),
            rows=len(self._bundle.rows.values),
            seconds=self._watch.elapsed,
        )
        self.history.append(step)
        return step


def _metric(network: Network, controls: Ints) -> Floats:
    """Return the weight of each voltage and unit in the squared length of a step."""
    metric = np.zeros(network.unit_slice.stop)
    span = np.ptp(network.bounds[:, controls], axis=0).clip(0.1, 10.0)
    metric[controls] = np.where(controls < network.voltages, _MAGNITUDE_WEIGHT, 1.0 / span)
    return metric
