"""A fingerprint of a case's input data."""

import hashlib

import numpy as np

from rspace.case.columns import INPUT_WIDTH
from rspace.case.layout import TABLES
from rspace.case.tables import Case


def case_digest(case: Case) -> str:
    """Return the SHA-256 of the numbers that define the problem and its starting point.

    It does not depend on the file's format or name, on `fields`, or on the result columns.
    """
    digest = hashlib.sha256(f"{float(case.base_mva).hex()} {bool(case.dclines_on)}".encode())
    for name in TABLES:
        table = getattr(case, name)
        if table is None or len(table) == 0:
            continue
        inputs = np.asarray(table, dtype=float)[:, : INPUT_WIDTH.get(name)]
        # Adding zero turns -0.0 into 0.0; NaN has many bit patterns too.
        inputs = np.where(np.isnan(inputs), np.nan, inputs + 0.0)
        digest.update(f" {name} {inputs.shape} ".encode())
        digest.update(inputs.astype("<f8").tobytes())
    return digest.hexdigest()
