"""Say in which period a schedule is infeasible, and which limit would have to give."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from rspace.case.columns import Gen
from rspace.case.row_fields import name_row
from rspace.ipm.bound_rows import BoundRows
from rspace.ipm.elastic import Elastic
from rspace.ipm.loop import minimize
from rspace.ipm.monitor import Monitor
from rspace.ipm.record import Clock, Status
from rspace.opf.model.groups import enough
from rspace.opf.solve.diagnosis import (
    PULL,
    Finding,
    describe_findings,
    find_violations,
    giving_costs,
    significant,
)
from rspace.opf.solve.shortage import find_shortage
from rspace.options import Options
from rspace.schedule.converters import ROWS
from rspace.schedule.model import ScheduleModel
from rspace.schedule.start import first_start
from rspace.schedule.storage import Storage, name_unit
from rspace.schedule.system import ScheduleSystem
from rspace_kernels.jit import Floats

#: The cost of giving way by 1 p.u., beside 1 for a flow limit and 10 for a generator's bus. Stored
#: energy is dear, or it would stand in for every shortage. A converter's losses never give.
_RAMP, _ENERGY, _CONVERTER = 2.0, 40.0, (200.0, 200.0, 1.0)
#: A magnitude stays above this share of VMIN. A collapsed voltage is a false local minimum.
_FLOOR, _NEAR_FLOOR = 0.7, 1e-3
#: In MWh. It stands for the energy of a unit with no rating.
_AMPLE = 1e6


def find_short_period(model: ScheduleModel) -> str | None:
    """Name the first period whose load exceeds all that could supply it. This is a proof."""
    network, request, topology = copy.copy(model.network), model.request, model.network.topology
    unit, gens = request.storage[model.units].T, topology.service.gens
    if (unit[Storage.R] < 0).any():
        return None
    gen_islands = topology.island[topology.node_of[topology.service.gen_buses]]
    discharge = unit[Storage.DISCHARGE_RATING] - unit[Storage.P_LOSS]
    stored = np.bincount(topology.island[model.storage_nodes], discharge, topology.islands)
    highest = network.case.gen[gens, Gen.PMAX].clip(max=1e10)
    for period, load in enumerate(model.periods.load):
        lost = np.bincount(
            gen_islands, highest - request.pmax[period, gens].clip(max=1e10), len(stored)
        )
        network.capacity = model.network.capacity + (stored - lost) / model.base
        if (shortage := find_shortage(network, load)) is not None:
            counted = " The capacity counts storage at its discharge rating." * bool(stored.any())
            return f"There is a shortage in {request.name_period(period)}. {shortage}{counted}"
    return None


def find_lone_fault(model: ScheduleModel, period: int, options: Options) -> str | None:
    """Explain why a period is infeasible by itself, with no ramp limits and ample energy.

    That takes a small part of the time that the least violation of a long schedule would.
    """
    request, own = model.request, slice(period, period + 1)
    storage = request.storage.copy()
    storage[:, Storage.ENERGY] = storage[:, Storage.ENERGY_RATING].clip(max=_AMPLE)
    storage[:, Storage.ENERGY_RATING] *= 2.0
    alone = request._replace(
        pd=request.pd[own],
        qd=request.qd[own],
        pmax=request.pmax[own],
        initial_pg=np.nan * request.initial_pg,
        storage=storage,
        final_energy=np.nan * request.final_energy,
    )
    lone, monitor = ScheduleModel(model.network, alone, 1), Monitor(options, Clock())
    least = LeastViolation(lone, ScheduleSystem(lone, monitor.watch), monitor)
    if least.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if least.status != Status.OPTIMAL or least.feasible or least.collapsed:
        return None
    remark = "That period is infeasible by itself, and others may be too."
    return f"{least.describe([request.name_period(period)])}\n{remark}"


class LeastViolation:
    """Minimizes a weighted 1-norm of the violations of all periods' rows and voltage limits.

    status: how that solve ended. w: its point. feasible: whether nothing has to give.
    collapsed: whether some voltage is on the floor, which puts the finding in doubt.
    """

    def __init__(self, model: ScheduleModel, system: ScheduleSystem, monitor: Monitor) -> None:
        self._model, network = model, model.network
        places = model.by_period(np.arange(model.variables))
        magnitudes = places[:, 2 * network.topology.bus_nodes + 1].ravel()
        relaxed = BoundRows(model, system, magnitudes)
        floor = relaxed.bounds[0, magnitudes] = _FLOOR * model.bounds[0, magnitudes]
        self._costs = giving_costs(network)
        costs = np.empty((model.count, model.in_c.width))
        costs[:, model.in_c.network] = self._costs[: network.rows]
        costs[:, model.in_c.storage] = np.tile(_CONVERTER, len(model.units))
        costs[:, model.in_c.links] = np.where(
            model.links.is_ramp, _RAMP, _ENERGY / model.request.hours
        )
        all_costs = np.append(costs, np.tile(self._costs[network.rows :], model.count))

        first = first_start(model, "smooth")
        elastic = Elastic(
            relaxed, relaxed, np.append(first.w, first.w[magnitudes]), PULL, all_costs
        )
        start = elastic.start(1.0)
        start.y[: model.rows] = first.y.clip(-0.5, 0.5)
        end = minimize(elastic, elastic, start, monitor, "adaptive")
        self.status, self.w, excess = end.status, end.w[: model.variables], np.empty(relaxed.rows)
        relaxed.evaluate(end.w[: model.variables + len(magnitudes)], excess)
        excess = significant(excess, monitor.options.tol)
        rows, voltages = map(model.by_period, np.split(excess, [model.rows]))
        self._findings = [
            (period, found)
            for period in np.flatnonzero(rows.any(axis=1) | voltages.any(axis=1)).tolist()
            for found in self._find(period, rows[period], voltages[period], costs[period])
        ]
        self.feasible = not self._findings
        self.collapsed = bool((self.w[magnitudes] < floor + _NEAR_FLOOR).any())

    def describe(self, names: Sequence[str]) -> str:
        """List what has to give, by the `names` of the periods."""
        ranked = sorted(self._findings, key=lambda pair: -pair[1].weighted)
        return describe_findings(
            [
                Finding(weighted, f"in {names[period]}, {text}")
                for period, (weighted, text) in ranked
            ]
        )

    def _find(
        self, period: int, rows: Floats, voltages: Floats, costs: Floats
    ) -> Iterator[Finding]:
        model, parts = self._model, self._model.in_c
        excess = np.append(rows[parts.network], voltages)
        yield from find_violations(model.network, excess, self._costs)
        for row in (parts.storage.start + np.flatnonzero(rows[parts.storage.start :])).tolist():
            amount = rows[row] * model.base
            if row < parts.storage.stop:
                text = self._explain_converter(*divmod(row - parts.storage.start, ROWS), amount)
            elif (link := row - parts.links.start) < len(model.gens):
                text = self._explain_ramp(model.gens[link], period, amount)
            else:
                text = self._explain_energy(model.units[link - len(model.gens)], amount)
            yield Finding(costs[row] * abs(rows[row]), text)

    def _explain_ramp(self, row: int, period: int, amount: float) -> str:
        request, way = self._model.request, "up" if amount > 0 else "down"
        origin = f"period {period - 1}" if period else "its starting dispatch"
        return (
            f"the ramp limit of {request.ramp[row]:g} MW per hour on "
            f"{name_row(request.case, 'gen', row)} (bus {request.case.gen[row, Gen.GEN_BUS]:.0f}) "
            "would have to rise by "
            f"{enough(amount / request.hours)}, to go {way} from {origin}"
        )

    def _explain_energy(self, row: int, amount: float) -> str:
        request = self._model.request
        final, way = request.final_energy[row], "shed" if amount > 0 else "gain"
        aim = "" if np.isnan(final) else f", given its final energy of {final:g} MWh"
        return (
            f"the energy balance of {name_unit(request.storage, row)} "
            f"would have to {way} {enough(amount)} MWh{aim}"
        )

    def _explain_converter(self, unit: int, kind: int, amount: float) -> str:
        table, row = self._model.request.storage, self._model.units[unit]
        if kind < ROWS - 1:
            what = ("charge and discharge ratings", "reactive limits")[kind]
            size = f"{enough(amount)} {('MW', 'MVAr')[kind]}"
            return f"the {what} of {name_unit(table, row)} would have to give by {size}"
        rating = table[row, Storage.THERMAL_RATING]
        return (
            f"the thermal rating of {rating:g} MVA on {name_unit(table, row)} "
            f"would have to rise by {enough(np.sqrt(rating * (rating + amount)) - rating)} MVA"
        )
