"""Keep admittance at a branch's ends, for which MATPOWER's branch table has no column."""

import warnings
from typing import Any

import numpy as np

from rspace.case.columns import Branch, Bus, BusType
from rspace.case.tables import Case
from rspace.case.topology import bus_rows
from rspace.errors import RspaceWarning


def move_to_buses(fields: dict[str, Any], base_mva: float, ends: np.ndarray, origin: str) -> None:
    """Add it to the buses' shunts, which leaves the bus admittance matrix exactly as it was.

    `ends` is complex and per unit, with a row for each branch: the from end, which lies behind
    the tap, and the to end.
    """
    if not ends.any():
        return
    bus, branch = fields["bus"], fields["branch"]
    network = Case(base_mva, bus, fields["gen"], branch, name=origin)
    rows = bus_rows(network, branch[:, : Branch.T_BUS + 1])
    connected = (bus[rows, Bus.BUS_TYPE] != BusType.NONE).all(axis=1)
    power = base_mva * ends * (connected & (branch[:, Branch.BR_STATUS] != 0))[:, None]
    power[:, 0] /= np.where(branch[:, Branch.TAP] == 0, 1, branch[:, Branch.TAP]) ** 2
    np.add.at(bus[:, Bus.GS], rows, power.real)
    np.add.at(bus[:, Bus.BS], rows, power.imag)
    message = (
        f"{origin}: the magnetizing or shunt admittance of {ends.any(axis=1).sum()} of the "
        "branches now counts among their buses' shunts. The network is the same, but those "
        "branches' flows, and so their limits, leave that power out."
    )
    warnings.warn(message, RspaceWarning, stacklevel=2)
