"""Outages, and lists of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from rspace.case.row_fields import labels_of
from rspace.case.tables import Case
from rspace.errors import InputError
from rspace_kernels.jit import Ints

_NOUNS = {"branch": "branch", "gen": "generator"}


@dataclass(frozen=True)
class Outage:
    """Branches and generators that go out together, as rows of their tables counted from 1."""

    branches: Sequence[Any] = ()  # rows of the branch table
    generators: Sequence[Any] = ()  # rows of the generator table
    label: str = ""  # what reports call the outage

    def __post_init__(self) -> None:
        for name in ("branches", "generators"):
            object.__setattr__(self, name, _row_numbers(name, getattr(self, name)))
        if not isinstance(self.label, str):
            raise InputError(f"an outage's label must be text, not {self.label!r}")

    @property
    def name(self) -> str:
        """The label, or else the elements in words."""
        elements = [f"branch {row}" for row in self.branches]
        elements += [f"generator {row}" for row in self.generators]
        return self.label or " + ".join(elements) or "nothing"


def _row_numbers(name: str, given: Any) -> tuple[int | str, ...]:
    """Return each row once. A lone number is one row."""
    listed = given.tolist() if isinstance(given, np.ndarray) else given
    rows = (
        list(listed) if isinstance(listed, Iterable) and not isinstance(listed, str) else [listed]
    )
    for row in rows:
        if isinstance(row, str) and row[:1].isalpha():  # another tool's name, such as "line 9"
            continue
        if isinstance(row, bool) or not (isinstance(row, Real) and row % 1 == 0 and not row < 1):
            raise InputError(f"an outage's {name} are row numbers, counted from 1, not {row!r}")
    return tuple(dict.fromkeys(row if isinstance(row, str) else int(row) for row in rows))


class Members(NamedTuple):
    """Outage k holds rows[starts[k]:starts[k + 1]] of one table, counted from 0."""

    starts: Ints
    rows: Ints

    @classmethod
    def of(cls, groups: Sequence[Sequence[int]]) -> "Members":
        """Take each outage's rows, counted from 1."""
        starts = np.cumsum([0, *map(len, groups)])
        return cls(starts, np.fromiter(chain.from_iterable(groups), np.intp, starts[-1]) - 1)

    def at(self, k: int) -> Ints:
        return self.rows[self.starts[k] : self.starts[k + 1]]

    def owners(self) -> Ints:
        """Return the outage of each entry of `rows`."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def renumbered(self, numbers: Ints) -> "Members":
        """Replace each row r by numbers[r], and drop it where that is negative."""
        new = numbers[self.rows]
        return Members(np.append(0, np.cumsum(new >= 0))[self.starts], new[new >= 0])


class OutageList(Sequence[Outage]):
    """Outages whose rows exist in one case. An `Outage` is made only when it is asked for."""

    def __init__(self, branches: Members, generators: Members, labels: Sequence[str] = ()) -> None:
        self.branches, self.generators = branches, generators
        self.labels = list(labels) or [""] * len(self)

    @classmethod
    def singles(cls, branches: Ints, generators: Ints) -> "OutageList":
        """List each of the branch rows alone, and then each of the generator rows."""
        count = np.arange(len(branches) + len(generators) + 1)
        first, second = np.minimum(count, len(branches)), np.maximum(count - len(branches), 0)
        return cls(Members(first, branches), Members(second, generators))

    @classmethod
    def of(cls, case: Case, outages: Sequence[Outage]) -> "OutageList":
        outages, rows_of = list(outages), _rows_by_name(case)
        for k, outage in enumerate(outages):
            if not isinstance(outage, Outage):
                wanted = "an rspace.Outage, such as rspace.Outage(branches=[9])"
                raise InputError(f"outages[{k}] must be {wanted}, not {outage!r}")
            outages[k] = _with_rows(case, outage, rows_of, f"outages[{k}]")
            check_rows(case, outages[k], f"outages[{k}]")
        branches = Members.of([outage.branches for outage in outages])
        generators = Members.of([outage.generators for outage in outages])
        return cls(branches, generators, [outage.label for outage in outages])

    def named_after(self, case: Case) -> "OutageList":
        """Label the outages that have no label, if the case has another tool's names."""
        branches, generators = (labels_of(case, table).get("element") for table in _NOUNS)
        if not (branches and generators):
            return self
        labels = []
        for outage in self:
            parts = [f"branch {row} ({branches[row - 1]})" for row in outage.branches]
            parts += [f"generator {row} ({generators[row - 1]})" for row in outage.generators]
            labels.append(outage.label or " + ".join(parts))
        return OutageList(self.branches, self.generators, labels)

    def __len__(self) -> int:
        return len(self.branches.starts) - 1

    def __getitem__(self, index: Any) -> Any:
        k = range(len(self))[index]
        if isinstance(k, range):
            return [self[one] for one in k]
        rows = (members.at(k) + 1 for members in (self.branches, self.generators))
        return Outage(*(part.tolist() for part in rows), label=self.labels[k])  # type: ignore[misc]

    def __iter__(self) -> Iterator[Outage]:
        return (self[k] for k in range(len(self)))

    def __repr__(self) -> str:
        return f"<{len(self)} outages>"


def _rows_by_name(case: Case) -> dict[tuple[str, str], list[int]]:
    rows: dict[tuple[str, str], list[int]] = {}
    for table in _NOUNS:
        for row, name in enumerate(labels_of(case, table).get("element", ()), 1):
            rows.setdefault((table, name), []).append(row)
    return rows


def _with_rows(
    case: Case, outage: Outage, rows_of: dict[tuple[str, str], list[int]], where: str
) -> Outage:
    """Replace the names of elements by their rows."""
    if not any(isinstance(given, str) for given in (*outage.branches, *outage.generators)):
        return outage
    rows: dict[str, list[int]] = {table: [] for table in _NOUNS}
    for table, members in zip(_NOUNS, (outage.branches, outage.generators), strict=True):
        for given in members:
            if isinstance(given, str) and (table, given) not in rows_of:
                raise InputError(
                    f"{where}: {case.name} has no {_NOUNS[table]} named {given!r} in "
                    f"fields['{table}_element']. Give such a name, or a row counted from 1"
                )
            rows[table] += rows_of.get((table, given), [given])
    return Outage(rows["branch"], rows["gen"], outage.label)


def check_rows(case: Case, outage: Outage, where: str) -> None:
    """Raise InputError, which starts with `where`, if the case lacks one of the outage's rows."""
    for noun, rows, table in (
        ("branch", outage.branches, case.branch),
        ("generator", outage.generators, case.gen),
    ):
        if max(rows, default=0) > len(table):
            raise InputError(
                f"{where}: there is no {noun} {max(rows)}; {case.name} has {len(table)}"
            )
