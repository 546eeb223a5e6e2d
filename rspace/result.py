"""What a solve returns."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from rspace.case.atomic import PathName
from rspace.case.solved import with_columns
from rspace.case.tables import Case
from rspace.errors import InputError
from rspace.ipm.record import CONVERGED, Iteration
from rspace.opf.results.answer import Answer
from rspace.opf.results.prices import PriceParts, split_prices
from rspace.opf.results.sensitivity import Sensitivities
from rspace.report.added import shadow_prices
from rspace.report.views import CaseViews
from rspace_kernels.jit import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Result(CaseViews):
    """The end of one solve. Arrays follow the file's row order and units.

    Unless `status` is "optimal", they hold the last iterate and `message` says what happened.
    """

    status: str
    message: str
    iterations: int
    method: str  # the one that ran: "full", "linred" or "redlin"
    device: str
    seconds: float
    notes: tuple[str, ...]  # the changes of strategy, in words
    history: tuple[Iteration, ...]
    _answer: Answer = field(kw_only=True)

    @property
    def objective(self) -> float:
        """The cost per hour."""
        return self._answer.cost

    @property
    def mismatch(self) -> float:
        """The largest power imbalance at a bus, per unit, recomputed from the file's tables."""
        return self._answer.audit.mismatch

    @property
    def violation(self) -> float:
        """The largest excess over any limit, per unit or in radians, recomputed likewise."""
        return self._answer.audit.violation

    @property
    def vm(self) -> Floats:
        """Each bus's voltage magnitude, in p.u."""
        return self._answer.point["vm"].copy()

    @property
    def va(self) -> Floats:
        """Each bus's voltage angle, in degrees."""
        return self._answer.point["va"].copy()

    @property
    def pg(self) -> Floats:
        """Each generator's active output, in MW."""
        return self._answer.point["pg"].copy()

    @property
    def qg(self) -> Floats:
        """Each generator's reactive output, in MVAr."""
        return self._answer.point["qg"].copy()

    @property
    def lmp(self) -> Floats:
        """The nodal prices: cost per extra MW of load."""
        return self._columns["lam_p"].copy()

    @cached_property
    def case(self) -> Case:
        """The solved case, with all of MATPOWER's result columns."""
        return self._solved()

    @property
    def shadow_prices(self) -> dict[str, float]:
        """The cost per hour that one more MW of room in each named limit would save."""
        return shadow_prices(self.case)

    def sensitivity(self, of: str, wrt: str = "pd", buses: ArrayLike | None = None) -> Floats:
        """Differentiate "pg", "qg", "vm", "va" or "lmp" in the loads "pd" or "qd", per MW or MVAr.

        There is a row for each row of the file's table, and a column for each of the given bus
        numbers, by default all. A degenerate optimum gives a warning.
        """
        return self._sensitivities.columns(of, wrt, buses)

    def load_gradient(self, of: str, weights: ArrayLike, wrt: str = "pd") -> Floats:
        """Return `weights @ sensitivity(of, wrt)`, for all buses, at the cost of one column."""
        return self._sensitivities.gradient(of, weights, wrt)

    def price_parts(self, reference: float | None = None) -> PriceParts:
        """Split `lmp` into energy, loss and congestion. The default reference bus is the file's."""
        return split_prices(self._optimum(), reference)

    def summary(self) -> dict[str, Any]:
        """Return the scalar results, ready for JSON. A number that is not finite is None."""
        figures = {name: getattr(self, name) for name in ("objective", "mismatch", "violation")}
        figures |= {name: float(self._columns[name]) for name in self._added_costs}
        return {
            "status": self.status,
            "message": self.message,
            **{name: value if math.isfinite(value) else None for name, value in figures.items()},
            **{name: getattr(self, name) for name in ("iterations", "method", "device", "seconds")},
            "notes": list(self.notes),
        }

    def save(self, path: PathName) -> None:
        """Write the solved case as .m, .mat, .json, .h5 or .csv, by the path's suffix."""
        from rspace.case.write import write_case

        write_case(self.case, path, self.summary())

    def __repr__(self) -> str:
        name = self._answer.network.case.name
        return (
            f"<Result {name}: {self.status}, {self.objective:.10g}, {self.iterations} iterations>"
        )

    def __getstate__(self) -> dict[str, Any]:
        # Factors need aligned memory, which a copy would not have. They are made again on demand.
        return {name: value for name, value in vars(self).items() if name != "_sensitivities"}

    def _optimum(self) -> Answer:
        if self.status not in CONVERGED:
            raise InputError(f"this needs an optimum, but the solve ended as {self.status}")
        return self._answer

    @cached_property
    def _sensitivities(self) -> Sensitivities:
        return Sensitivities(self._optimum())

    def _solved(self) -> Case:
        answer = self._answer
        return with_columns(
            answer.network.given, {"pd": answer.pd, "qd": answer.qd, **self._columns}
        )

    @property
    def _columns(self) -> dict[str, Floats]:
        return self._answer.columns

    @property
    def _added_costs(self) -> list[str]:
        """Name the columns that are parts of the objective. A plain case is not read for them."""
        columns = self._columns if self._answer.network.extensions else {}
        return [name for name, column in columns.items() if not column.ndim]

    @property
    def _sizes(self) -> dict[str, int]:
        """Count the variables without slacks, the balance rows and the limit rows."""
        network = self._answer.network
        return {
            "variables": network.unit_slice.stop,
            "equalities": network.voltages,
            "inequalities": network.rows - network.voltages,
        }
