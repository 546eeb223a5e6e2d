"""Recompute mismatches and limits from the file's tables, apart from the model that was solved."""

from typing import NamedTuple

import numpy as np

from rspace.case.columns import Bus, DcLine, Gen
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
    bus, gen = case.bus.T, case.gen.take(supplies.gens, 0)
    pg, qg = point["pg"][supplies.gens], point["qg"][supplies.gens]
    drawn = np.array([pd + bus[Bus.GS] * vm**2, qd - bus[Bus.BS] * vm**2])
    drawn[0] -= np.bincount(supplies.gen_buses, pg, count)
    drawn[1] -= np.bincount(supplies.gen_buses, qg, count)
    flows = np.zeros((4, len(case.branch)))
    branches = case.branch, wiring.branches, wiring.terminals
    on_branches = audit_branches(*branches, base, vm, point["va"], flows, drawn)

    powers = [(pg, gen[:, Gen.PMIN], gen[:, Gen.PMAX]), (qg, gen[:, Gen.QMIN], gen[:, Gen.QMAX])]
    if supplies.extra:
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
    values, lower, upper = map(np.concatenate, zip(*powers, strict=True))
    on_powers = np.maximum(lower - values, values - upper).max(initial=0.0) / base
    on_voltages = np.maximum(bus[Bus.VMIN] - vm, vm - bus[Bus.VMAX]).take(wiring.buses).max()
    mismatch = abs(drawn.take(wiring.buses, 1)).max() / base
    return Audit(float(mismatch), float(np.max([on_branches, on_powers, on_voltages])), flows)
