"""A case as its user has it: MATPOWER's tables, in the file's row order and units."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.float64]


@dataclass(eq=False, repr=False)
class Case:
    """MATPOWER's tables as two-dimensional float arrays, which may be edited between solves.

    `bus`, `gen`, `branch` and `dcline` have at least MATPOWER's input columns, and the result
    columns too if the case is a solved one. `fields` keeps every other field of the input, such
    as `bus_name`, so that saving loses nothing.
    """

    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    gencost: Table | None = None
    dcline: Table | None = None
    dclinecost: Table | None = None
    dclines_on: bool = False
    name: str = "case"
    fields: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        sizes = f"{len(self.bus)} buses, {len(self.gen)} generators, {len(self.branch)} branches"
        return f"<Case {self.name}: {sizes}>"
