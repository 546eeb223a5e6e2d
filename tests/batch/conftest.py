import pytest

import rspace
from tests.batch.support import SAMPLES, SEED


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """An undisturbed batch on one worker."""
    path = tmp_path_factory.mktemp("batch") / "reference.h5"
    rspace.solve_batch("case14", path, samples=SAMPLES, seed=SEED, workers=1)
    return path
