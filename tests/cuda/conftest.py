"""The devices that the tests run on: the emulator, and real hardware where there is some."""

from importlib.util import find_spec

import pytest

from rspace.cuda.probe import missing


class WithoutExtra(pytest.Module):
    def collect(self):
        pytest.skip("the cuda extra is not installed", allow_module_level=True)


def pytest_pycollect_makemodule(module_path, parent):
    """Only the probe's tests can be imported without the `cuda` extra."""
    if module_path.name == "test_probe.py" or (find_spec("cupy") and find_spec("numba_cuda")):
        return None
    return WithoutExtra.from_parent(parent, path=module_path)


@pytest.fixture
def gpu():
    from tests.cuda.emulator import emulated

    with emulated() as stand_in:
        yield stand_in


@pytest.fixture(params=["emulator", pytest.param("hardware", marks=pytest.mark.gpu)])
def device(request):
    if request.param == "emulator":
        request.getfixturevalue("gpu")
    elif reason := missing():
        pytest.skip(reason)
