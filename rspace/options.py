"""Solver options."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from rspace.errors import InputError

CHOICES = {
    "method": ("auto", "full", "linred", "redlin"),
    "device": ("auto", "cpu", "cuda"),
    "kkt": ("auto", "sparse", "reduced"),
    "barrier": ("adaptive", "monotone"),
    "start": ("smooth", "case"),
}


@dataclass(frozen=True)
class Options:
    """The keywords of `solve`, validated. docs/use.md describes each."""

    method: str = "auto"
    device: str = "auto"
    kkt: str = "auto"
    barrier: str = "adaptive"
    start: str = "smooth"
    tol: float = 1e-8
    max_iter: int = 500
    time_limit: float | None = None
    batch_size: int | None = None
    threads: int | None = None
    dclines: bool | None = None
    condition: bool = False

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            self._require(name, getattr(self, name) in choices, "one of " + ", ".join(choices))
        self._require("tol", _is(self.tol, Real, 0) and 0 < self.tol < 1, "between 0 and 1")
        self._require("max_iter", _is(self.max_iter, Integral, 0), "a whole number, 0 or more")
        limit = self.time_limit
        self._require("time_limit", limit is None or _is(limit, Real, 0), "seconds, 0 or more")
        for name in ("batch_size", "threads"):
            count = getattr(self, name)
            self._require(name, count is None or _is(count, Integral, 1), "a whole number above 0")
        self._require("dclines", self.dclines in (None, True, False), "True, False or None")
        self._require("condition", self.condition in (True, False), "True or False")
        if self.kkt != "auto" and self.method != "redlin":
            raise InputError("kkt chooses the linear system of method 'redlin' only")

    @property
    def reduces(self) -> bool:
        """Whether the solve forms the dense reduced matrix. On the GPU that is the default."""
        if self.device == "cuda":
            return self.method != "full" and self.kkt != "sparse"
        return self.method == "linred" or self.kkt == "reduced"

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise InputError(f"{name} must be {wanted}, not {getattr(self, name)!r}")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        known = [item.name for item in fields(cls)]
        for name in keywords:
            if name not in known:
                raise InputError(f"unknown option {name!r}; the options are {', '.join(known)}")
        return cls(**keywords)


def _is(value: Any, kind: type, least: float) -> bool:
    number: Any = value
    if isinstance(value, bool) or not isinstance(value, kind):
        return False
    return not math.isnan(number) and bool(number >= least)
