"""Every kernel becomes machine code, for the arguments that real solves give it."""

import pickle
import pkgutil
from importlib import import_module
from unittest import mock

import pytest
from numba import cuda
from numba.cuda import dispatcher

import rspace
import rspace_kernels.cuda
from rspace_kernels.cuda.launch import OPTIONS, Kernel
from rspace_kernels.cuda.lu import sweep
from tests.cuda import compiler, emulator
from tests.networks import random_case

MODULES = [
    import_module(found.name)
    for found in pkgutil.walk_packages(rspace_kernels.cuda.__path__, "rspace_kernels.cuda.")
]
KERNELS = {value for m in MODULES for value in vars(m).values() if isinstance(value, Kernel)}


@pytest.fixture(scope="module")
def samples():
    with emulator.emulated() as gpu:
        for method in ("linred", "redlin", "full"):
            for case in ("case14", random_case(1, 12, features=True)):
                rspace.solve(case, method=method, device="cuda")
    return gpu.samples


def test_no_kernel_is_left_out_and_each_has_one_signature(samples):
    assert sorted(kernel.name for kernel, _ in samples) == sorted(k.name for k in KERNELS)
    bare = [
        v for m in MODULES for v in vars(m).values() if isinstance(v, dispatcher.CUDADispatcher)
    ]
    assert not bare


def test_bodies_pickle_by_name_so_that_the_cache_key_is_stable():
    assert all(pickle.loads(pickle.dumps(kernel.body)) is kernel.body for kernel in KERNELS)


@pytest.mark.parametrize("kernel", sorted(KERNELS, key=lambda k: k.name), ids=lambda k: k.name)
def test_compiles_without_spills(kernel, samples):
    (args,) = [args for (launched, _), args in samples.items() if launched is kernel]
    compiled = compiler.compile_kernel(kernel, args)
    for capability in compiler.CAPABILITIES:
        machine = compiler.assemble(compiled, capability)
        assert (machine.spills, machine.code > 0) == (0, True)
        assert machine.registers <= 128
        # CUDA's sine and cosine keep a table on the stack, for huge angles.
        assert machine.stack <= (40 if kernel.name == "evaluate" else 0)


@pytest.mark.filterwarnings("error:.*Grid size")
def test_numba_cuda_takes_a_launch_as_far_as_the_driver(samples, monkeypatch, tmp_path):
    """It types, compiles, links, caches and marshals for real. Only the driver is missing."""
    (args,) = [args for (launched, _), args in samples.items() if launched is sweep]
    monkeypatch.setattr(cuda.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(dispatcher, "launch", driver := mock.Mock())
    for cached in (0, 1):
        fresh = cuda.jit(**OPTIONS)(sweep.dispatcher.py_func)
        monkeypatch.setattr(sweep, "dispatcher", fresh)
        with compiler.absent_device() as context:
            sweep.launch((1, 2), (8, 32), *compiler.as_launched(args))
        assert bytes(context.create_module_image.call_args.args[0].code[:4]) == b"\x7fELF"
        assert sum(fresh.stats.cache_hits.values()) == cached
        _, shape, _, *parameters = driver.call_args.args
        assert (shape.grid, shape.block) == ((1, 2, 1), (8, 32, 1))
        (compiled,) = fresh.overloads.values()
        assert len(parameters) == compiled.inspect_asm((7, 0)).count("\t.param ")
