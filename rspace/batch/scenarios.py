"""Where a batch's loads come from.

Loads travel as arrays of shape (scenarios, 2, buses): MW then MVAr, in the case's bus order.
"""

import hashlib
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np

from rspace.case.columns import Bus
from rspace.case.tables import Case, Table
from rspace.errors import InputError

QUANTITIES = ("pd", "qd")


class Scenarios(Protocol):
    count: int

    @property
    def labels(self) -> Sequence[str]:
        """One for each scenario, or none."""

    def loads(self, rows: range) -> Table:
        """Return the loads of consecutive scenarios."""

    def settings(self) -> dict[str, Any]:
        """Return what identifies the scenarios of a given case."""


def case_loads(case: Case) -> Table:
    return np.array([case.bus[:, Bus.PD], case.bus[:, Bus.QD]], dtype=float)


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def digest_settings(scenarios: Scenarios) -> dict[str, Any]:
    """Identify given loads by their values and labels, however they were spelled."""
    digest = hashlib.sha256()
    for row in range(scenarios.count):
        digest.update((scenarios.loads(range(row, row + 1)) + 0.0).astype("<f8").tobytes())
    for label in scenarios.labels:
        digest.update(label.encode() + b"\0")
    return {"loads": digest.hexdigest()}


class RandomScenarios:
    """Each bus's load times its own factor, uniform on [1 - spread, 1 + spread)."""

    labels: Sequence[str] = ()

    def __init__(self, case: Case, samples: int, spread: float, seed: int) -> None:
        self.count = whole_number("samples", samples, 1)
        self.seed = whole_number("seed", seed, 0)
        if isinstance(spread, bool) or not isinstance(spread, Real) or not 0 <= float(spread) <= 1:
            raise InputError(f"spread must be from 0 to 1 (0.1 means 10%), not {spread!r}")
        self.spread: float = float(spread)
        self.base: Table = case_loads(case)

    def loads(self, rows: range) -> Table:
        # NumPy promises a fixed stream for a bit generator, but not for Generator's methods.
        buses = self.base.shape[1]
        seeds = (np.random.SeedSequence(self.seed, spawn_key=(row,)) for row in rows)
        bits = np.array([np.random.PCG64(seed).random_raw(buses) for seed in seeds])
        signed = (bits >> 11) * 2.0**-52 - 1
        return (1 + self.spread * signed)[:, None, :] * self.base

    def settings(self) -> dict[str, Any]:
        return {"samples": self.count, "spread": self.spread, "seed": self.seed}


class ArrayScenarios:
    """Loads that the caller holds, as arrays with a row per scenario and a column per bus."""

    labels: Sequence[str] = ()

    def __init__(self, case: Case, arrays: Mapping[str, Any]) -> None:
        if not arrays or not set(arrays) <= set(QUANTITIES):
            raise InputError(f"loads must have the keys 'pd', 'qd' or both, not {list(arrays)}")
        self.base = case_loads(case)
        self.arrays = {name: _checked(name, value, case) for name, value in arrays.items()}
        counts = [len(array) for array in self.arrays.values()]
        if counts[0] != counts[-1]:
            raise InputError(f"the arrays in loads have {counts[0]} and {counts[-1]} rows")
        self.count = counts[0]

    def loads(self, rows: range) -> Table:
        loads = np.tile(self.base, (len(rows), 1, 1))
        for name, array in self.arrays.items():
            loads[:, QUANTITIES.index(name)] = array[rows.start : rows.stop]
        return loads

    def settings(self) -> dict[str, Any]:
        return digest_settings(self)


def _checked(name: str, value: Any, case: Case) -> Table:
    where, buses = f"loads[{name!r}]", len(case.bus)
    if hasattr(value, "columns"):
        raise InputError(f"{where} has named columns: pass a plain array in the case's bus order")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{where} has rows of different lengths") from None
    if array.dtype.kind not in "fiu" or np.ma.is_masked(value):
        raise InputError(f"{where} must hold real numbers, with none missing")
    if array.ndim != 2 or array.shape[1] != buses or len(array) == 0:
        raise InputError(f"{where} must have the shape (scenarios, {buses}), not {array.shape}")
    for row, values in enumerate(array, 1):
        if not np.isfinite(values).all():
            column = np.argmin(np.isfinite(values))
            bus = int(case.bus[column, Bus.BUS_I])
            raise InputError(f"{where}, row {row}, bus {bus}: {values[column]} is not a load")
    return array
