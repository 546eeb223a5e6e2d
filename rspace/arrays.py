"""Check the arrays that users hand in."""

import numpy as np
from numpy.typing import ArrayLike

from rspace.errors import InputError
from rspace_kernels.jit import Floats


def real(name: str, given: ArrayLike) -> Floats:
    """Return a copy as float64. Nothing is converted that would lose its meaning."""
    if type(given) is np.ndarray and given.dtype == np.float64:
        return given.copy()
    try:
        raw = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if raw.dtype.kind not in "biuf" or np.ma.is_masked(given):
        kind = "masked" if np.ma.is_masked(given) else raw.dtype.name
        raise InputError(f"{name} must hold real numbers, not {kind} values")
    return raw.astype(np.float64)


def shaped(name: str, given: ArrayLike, shape: tuple[int, ...]) -> Floats:
    values = real(name, given)
    if values.shape != shape:
        raise InputError(f"{name} has shape {values.shape}, and needs shape {shape}")
    return values


def finite(name: str, values: Floats) -> Floats:
    if not (good := np.isfinite(values)).all():
        index = np.unravel_index(good.argmin(), values.shape)
        place = f" at index {', '.join(map(str, index))}" if index else ""
        raise InputError(f"{name} is {values[index]}{place}")
    return values
