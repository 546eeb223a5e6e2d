"""The same Newton system on the CPU and on the GPU."""

from types import SimpleNamespace

import numpy as np

from rspace.cuda.model import CudaModel
from rspace.cuda.reduced import CudaReducedSystem
from rspace.kkt.reduced_cpu import CpuReducedSystem
from tests.networks import newton_system


def twins(case, seed=0, batch_size=None):
    """Extend `newton_system` by the reduced systems `cpu` and `cuda`, and the GPU's `values`."""
    twin = newton_system(case, seed)
    network, point = twin.model.network, twin.point
    model = CudaModel(network)
    model.load = twin.model.load
    c, (cost_gradient, gradient) = np.empty(model.rows), np.zeros((2, len(point.w)))
    cost = model.evaluate(point.w, c)
    model.linearize(point.w, point.y, point.weight, cost_gradient, gradient)
    twin.values = SimpleNamespace(cost=cost, c=c, cost_gradient=cost_gradient, gradient=gradient)
    split = network.split()
    twin.cpu = CpuReducedSystem(twin.model.structure, split, twin.watch, threads=1)
    twin.cuda = CudaReducedSystem(model, split, twin.watch, batch_size)
    twin.delta_c = np.where(np.arange(model.rows) < network.voltages, 0.0, 1e-10)
    return twin
