"""Read a solution of the model in the file's rows and units."""

import math
from functools import cached_property

import numpy as np

from rspace.case.columns import Bus, DcLine
from rspace.ipm.loop import Solution
from rspace.opf.audit import Audit, audit
from rspace.opf.costs import overcharge
from rspace.opf.network import Network
from rspace_kernels.jit import Floats, Ints

_VM, _VA = Bus.VM.value, Bus.VA.value  # NumPy indexes faster by plain integers


class Answer:
    """`columns` maps MATPOWER's column names, in lower case, to their values.

    Those of the DC line table start with "dc_". Rows out of service hold zeros, but for the
    voltages of buses, which stay as in the file.
    """

    def __init__(self, network: Network, pd: Floats, qd: Floats, solution: Solution) -> None:
        self.network, self.pd, self.qd, self.solution = network, pd, qd, solution
        wiring, supplies, case = network.wiring, network.supplies, network.case
        angles, magnitudes = solution.w[: network.voltages].reshape(-1, 2).T
        reference_rows = wiring.buses[wiring.pattern.order[network.references]]
        vm, va = case.bus[:, _VM].copy(), case.bus[:, _VA].copy()
        island = wiring.island[wiring.nodes_of_buses]
        turned = angles[wiring.nodes_of_buses] - angles[network.references][island]
        va[wiring.buses] = np.degrees(turned) + va[reference_rows][island]
        vm[wiring.buses] = magnitudes[wiring.nodes_of_buses]
        split, units, self.cost = supplies.split, solution.w[network.unit_slice], solution.cost
        outputs = np.bincount(split.owner, units, len(split.last)).astype(np.float64)
        if len(split.begins):
            self.cost -= overcharge(split, units, outputs)
        outputs = outputs * case.base_mva
        self.point = {"vm": vm, "va": va}
        self.point["pg"] = self._by_gen(outputs[supplies.pg])
        self.point["qg"] = self._by_gen(outputs[supplies.qg])
        if network.dclines and case.dcline is not None:
            line, sent = case.dcline[supplies.dclines].T, outputs[supplies.dc_pf]
            received = sent - line[DcLine.LOSS0] - line[DcLine.LOSS1] * sent
            values = sent, received, outputs[supplies.dc_qf], outputs[supplies.dc_qt]
            names = "dc_pf", "dc_pt", "dc_qf", "dc_qt"
            self.point |= zip(names, map(self._by_dcline, values), strict=True)
        self.audit: Audit = audit(network, pd, qd, self.point)

    @cached_property
    def columns(self) -> dict[str, Floats]:
        network, solution = self.network, self.solution
        y, net = solution.y / solution.weight, solution.z[1] - solution.z[0]
        net[network.fixed] = -solution.gradient[network.fixed]
        net /= solution.weight
        prices, on_magnitude = y / network.case.base_mva, net[1 : network.voltages : 2]
        by_node = {
            "lam_p": prices[0 : network.voltages : 2],
            "lam_q": prices[1 : network.voltages : 2],
            "mu_vmax": np.maximum(on_magnitude, 0.0),
            "mu_vmin": np.maximum(-on_magnitude, 0.0),
        }
        return {
            **self.point,
            **{name: self.by_bus(values) for name, values in by_node.items()},
            **self._supply_multipliers(y, net[network.unit_slice]),
            **dict(zip(("pf", "qf", "pt", "qt"), self.audit.flows, strict=True)),
            **self._branch_multipliers(net[network.unit_count :]),
        }

    def by_bus(self, by_node: Floats) -> Floats:
        wiring = self.network.wiring
        return _spread(len(self.pd), wiring.buses, by_node[wiring.nodes_of_buses])

    def _by_gen(self, values: Floats) -> Floats:
        return _spread(len(self.network.case.gen), self.network.supplies.gens, values)

    def _by_dcline(self, values: Floats) -> Floats:
        assert self.network.case.dcline is not None
        return _spread(len(self.network.case.dcline), self.network.supplies.dclines, values)

    def _supply_multipliers(self, y: Floats, net: Floats) -> dict[str, Floats]:
        supplies, base = self.network.supplies, self.network.case.base_mva
        last = supplies.split.last
        total = (np.maximum(net[last], 0.0) + np.minimum(net[: len(last)], 0.0)) / base
        if len(supplies.curves):  # their multipliers fold into those of the box, as in MATPOWER
            on_curve = np.isin(supplies.equations, supplies.curves)
            pull = on_curve * supplies.coefficients * y[self.network.units[1]]
            total += np.bincount(supplies.unit_of, pull)[: len(last)] / base
        above, below = np.maximum(total, 0.0), np.maximum(-total, 0.0)
        kinds = [("mu_p{}", supplies.pg, self._by_gen), ("mu_q{}", supplies.qg, self._by_gen)]
        if "dc_pf" in self.point:
            names = "dc_mu_p{}", "dc_mu_q{}f", "dc_mu_q{}t"
            outputs = supplies.dc_pf, supplies.dc_qf, supplies.dc_qt
            kinds += [(*kind, self._by_dcline) for kind in zip(names, outputs, strict=True)]
        return {
            name.format(side): spread(values[which])
            for name, which, spread in kinds
            for side, values in (("max", above), ("min", below))
        }

    def _branch_multipliers(self, by_row: Floats) -> dict[str, Floats]:
        case, (rows, cells, signs, is_flow) = self.network.case, self.network.wiring.limit_cells
        # A flow row is |S|^2 / rating, whose slope in |S| is 2 at the limit.
        units = np.where(is_flow, 2.0 / case.base_mva, math.radians(1.0))
        table = _spread(4 * len(case.branch), cells, np.maximum(signs * by_row[rows], 0.0) * units)
        names = "mu_sf", "mu_st", "mu_angmin", "mu_angmax"
        return dict(zip(names, table.reshape(-1, 4).T, strict=True))


def _spread(size: int, rows: Ints, values: Floats) -> Floats:
    out = np.zeros(size)
    out[rows] = values
    return out
