"""The master problem: the base case's AC model, with the bundle's rows as a border."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rspace.ipm.bordered import BorderedProblem, BorderedSystem
from rspace.ipm.loop import Solution, minimize, stay
from rspace.ipm.monitor import Monitor
from rspace.ipm.point import Point
from rspace.ipm.problem import KKTSystem, Start
from rspace.ipm.record import CONVERGED, Status, Stopwatch
from rspace.ipm.redlin.feasible import follow_path
from rspace.kkt.full import FullSystem
from rspace.machine import usable_cores
from rspace.opf.model.problem import ACModel
from rspace.opf.solve.methods import reduced_system
from rspace.opf.solve.start import smooth_start, start_near
from rspace.options import Options
from rspace.security.dispatch.border import OutageBorder
from rspace.security.dispatch.bundle import Bundle
from rspace.security.dispatch.damped import Bends, Damped
from rspace.security.dispatch.folding import fold
from rspace.security.dispatch.gradients import OutageGradients
from rspace_kernels.jit import Floats

#: The next problem starts from this one's last iterate with a larger barrier. A start that is
#: nearer to the bounds jams against them when the rows change.
_WARM_BARRIER = 1e-2
_WARM_ITERATIONS, _COLD_ITERATIONS = 40, 150
#: The cost is weighted so that no hinge's price is above this.
_LARGEST_PRICE = 10.0
#: A hinge that is exceeded by so much, per unit, is taken to bear its full price.
_EXCEEDED = 1e-3


class Proposal(NamedTuple):
    """The end of a master problem."""

    #: In the model's own variables and cost. The balance rows' multipliers include what a load
    #: does after the outages.
    solution: Solution
    multipliers: Floats  # of the bundle's rows, per hour
    penalty: float  # as the bundle predicts it
    damping: float  # these two are what the step costs in `Damped`
    bending: float


class Master:
    """iterations: the interior-point iterations of all master problems so far."""

    def __init__(
        self, model: ACModel, gradients: OutageGradients, options: Options, watch: Stopwatch
    ) -> None:
        self._model, self._gradients, self._options, self._watch = model, gradients, options, watch
        self._kkt: KKTSystem
        if options.reduces:
            self._kkt = reduced_system(model, options, watch)
        else:
            self._kkt = FullSystem(model.structure, watch, options.threads or usable_cores())
        self._cold = smooth_start(model)
        self._warm: Start | None = None
        self._forces: dict[int, float] = {}  # the last multipliers, summed for each limit
        self._last_step, self.iterations = np.zeros(len(gradients.columns)), 0

    def solve(self, bundle: Bundle, centre: Floats, diagonal: Floats) -> Proposal:
        """Minimize cost plus the bundle's penalty, with a `Damped` step from `centre`."""
        model, rows = self._model, bundle.rows
        damped = Damped(model, centre, diagonal, self._bends(bundle))
        linear, weights = fold(bundle.linear(), bundle.metric, self._last_step)
        border = OutageBorder(linear, self._gradients.columns, centre)
        problem = BorderedProblem(damped, border)
        weight = min(self._cold.weight, _LARGEST_PRICE / linear.prices.max(initial=1e-30))
        for attempt in range(self._warm is None, 3):
            start, options = self._attempt(attempt, centre, weight)
            start = problem.extend(start, border.central(start.w, weight, start.mu))
            solution, own = problem.split(self._minimize(problem, start, options))
            if solution.status in (*CONVERGED, Status.TIME_LIMIT, Status.INTERRUPTED):
                break
        y, step = own.y @ weights, bundle.step_to(solution.w)
        if solution.status in CONVERGED:
            self._last_step = step
            limits, place = np.unique(bundle.limits[rows.hinges], return_inverse=True)
            forces = np.bincount(place, y / weight)
            self._forces = dict(zip(limits.tolist(), forces.tolist(), strict=True))
        cost = model.evaluate(solution.w, np.empty(model.rows))
        solution = solution._replace(y=solution.y.copy(), cost=cost)
        solution.y[: rows.loads.shape[1]] += y.astype(rows.loads.dtype) @ rows.loads
        penalty = float(linear.prices @ linear.excess(step))
        return Proposal(solution, y / weight, penalty, *damped.added_costs(solution.w))

    def _attempt(self, attempt: int, centre: Floats, weight: float) -> tuple[Start, Options]:
        """Return a warm start, then a cold one, and then a careful one near the centre."""
        most = min(self._options.max_iter, _COLD_ITERATIONS if attempt else _WARM_ITERATIONS)
        options = replace(self._options, max_iter=most)
        if attempt == 0 and (warm := self._warm) is not None:
            scale = weight / warm.weight
            return Start(warm.w, scale * warm.y, scale * warm.z, weight, scale * warm.mu), options
        if attempt == 1:
            return self._cold._replace(weight=weight), options
        start = start_near(self._model, centre.copy())._replace(weight=weight)
        return start, replace(options, barrier="monotone")

    def _minimize(self, problem: BorderedProblem, start: Start, options: Options) -> Solution:
        kkt, monitor = BorderedSystem(problem, self._kkt), Monitor(options, self._watch)
        n, m = self._model.bounds.shape[1], self._model.rows

        def keep_inside(point: Point) -> None:
            if (mu := point.gap / point.bound_count) > _WARM_BARRIER:
                self._warm = Start(
                    point.w[:n], point.y[:m], point.z[:, :n], point.weight, mu
                ).copy()

        if options.method == "redlin":
            equation = self._model.state_equation()
            end = follow_path(problem, kkt, equation, start, monitor, options.barrier, stay)
        else:
            end = minimize(problem, kkt, start, monitor, options.barrier, keep_inside)
        self.iterations += monitor.iterations
        return end

    def _bends(self, bundle: Bundle) -> Bends:
        """Weigh each flow's curvature by its last multiplier, as SQP methods do."""
        rows, edge_of = bundle.rows, self._gradients.edge_of
        limits, place = np.unique(bundle.limits[rows.hinges], return_inverse=True)
        known = [self._forces.get(limit, 0.0) for limit in limits.tolist()]
        exceeded = np.bincount(place, bundle.prices[rows.hinges] * (rows.values > _EXCEEDED))
        forces = (np.maximum(known, exceeded) / np.bincount(place))[place]
        edges = edge_of[np.minimum(limits // 2, len(edge_of) - 1)][place]
        return Bends(edges[edges >= 0], (np.sqrt(forces)[:, None] * rows.bends)[edges >= 0])
