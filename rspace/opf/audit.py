"""Recompute mismatches and limits from the file's tables, apart from the model that was solved."""

from typing import NamedTuple

import numpy as np

from rspace.case.columns import DcLine
from rspace.opf.network import Network
from rspace.opf.supplies import capability_lines, dispatchable_loads
from rspace_kernels.jit import Floats
from rspace_kernels.tables import audit_branches


class Audit(NamedTuple):
    mismatch: float  # the largest power imbalance at a bus, per unit
    violation: float  # the largest excess over a limit, per unit or in radians
    flows: Floats  # (4, branches): PF, QF, PT and QT


def audit(network: Network, pd: Floats, qd: Floats, point: dict[str, Floats]) -> Audit:
    case, wiring, supplies = network.case, network.wiring, network.supplies
    base, count, vm = float(case.base_mva), len(case.bus), point["vm"]
    shunts, (vmin, vmax), output_limits = network.file_limits
    pg, qg = point["pg"][supplies.gens], point["qg"][supplies.gens]
    drawn = shunts * (vm * vm)
    drawn[0] += pd
    drawn[1] += qd
    drawn[0] -= np.bincount(supplies.gen_buses, pg, count)
    drawn[1] -= np.bincount(supplies.gen_buses, qg, count)
    flows = np.zeros((4, len(case.branch)))
    branches = case.branch, wiring.branches, wiring.terminals
    on_branches = audit_branches(*branches, base, vm, point["va"], flows, drawn)

    powers = [(np.concatenate([pg, qg]), *output_limits)]
    if supplies.extra:
        gen = case.gen[supplies.gens]
        loads, ratio = dispatchable_loads(gen)
        powers.append((qg[loads], ratio * pg[loads], ratio * pg[loads]))
        for sign in (1.0, -1.0):
            rows, slope, reach = capability_lines(gen, sign)
            powers.append((sign * qg[rows] - slope * pg[rows], reach - np.inf, reach))
    if len(supplies.dclines) and case.dcline is not None:
        line = case.dcline[supplies.dclines].T
        pf, pt, qf, qt = (
            point[f"dc_{name}"][supplies.dclines] for name in ("pf", "pt", "qf", "qt")
        )
        np.add.at(drawn.T, supplies.dc_buses[:, 0], np.transpose([pf, -qf]))
        np.add.at(drawn.T, supplies.dc_buses[:, 1], np.transpose([-pt, -qt]))
        powers.append((pf, line[DcLine.PMIN], line[DcLine.PMAX]))
        powers.append((qf, line[DcLine.QMINF], line[DcLine.QMAXF]))
        powers.append((qt, line[DcLine.QMINT], line[DcLine.QMAXT]))
    excess = [np.maximum(lower - value, value - upper) / base for value, lower, upper in powers]
    vm = vm.take(wiring.buses)
    violation = np.concatenate([[on_branches], vmin - vm, vm - vmax, *excess]).max()
    return Audit(float(abs(drawn.take(wiring.buses, 1)).max() / base), float(violation), flows)
