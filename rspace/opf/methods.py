"""Put a problem and a KKT system together for each method and device."""

from functools import partial
from typing import TYPE_CHECKING, Protocol

from rspace.errors import InputError
from rspace.ipm.feasible import follow_path
from rspace.ipm.loop import Leave, Solution, minimize
from rspace.ipm.monitor import Monitor
from rspace.ipm.problem import KKTSystem, Start
from rspace.ipm.projection import StateEquation
from rspace.ipm.record import Stopwatch
from rspace.kkt.full import FullSystem
from rspace.kkt.split import Split, split_variables
from rspace.machine import usable_cores
from rspace.opf.balance import FlowLU, MakeLU, power_balance
from rspace.opf.model import ACModel
from rspace.opf.network import Network
from rspace.options import Options

if TYPE_CHECKING:
    from rspace.cuda.model import CudaModel


class Method(Protocol):
    """Holds the buffers for one network. A solve leaves nothing behind that changes the next."""

    name: str
    device: str
    model: ACModel

    def run(self, start: Start, monitor: Monitor, barrier: str, leave: Leave) -> Solution:
        """Iterate from a start for `model`, and return a point in the model's own variables."""


class Linearized:
    """The methods that linearize first: `full` and `linred` differ in the KKT system alone."""

    def __init__(self, name: str, device: str, model: ACModel, kkt: KKTSystem) -> None:
        self.name, self.device, self.model, self._kkt = name, device, model, kkt

    def run(self, start: Start, monitor: Monitor, barrier: str, leave: Leave) -> Solution:
        return minimize(self.model, self._kkt, start, monitor, barrier, leave)


class Feasible:
    """`redlin`, which projects each point onto the power flow before it linearizes."""

    name = "redlin"

    def __init__(
        self, device: str, model: ACModel, kkt: KKTSystem, make_lu: MakeLU = FlowLU
    ) -> None:
        self.device, self.model, self._kkt = device, model, kkt
        self.equation: StateEquation = power_balance(model.network, make_lu)

    def run(self, start: Start, monitor: Monitor, barrier: str, leave: Leave) -> Solution:
        return follow_path(self.model, self._kkt, self.equation, start, monitor, barrier, leave)


class OnGPU:
    """A method on the GPU, which says so if the CPU had to stand in for it."""

    def __init__(self, method: Method, model: "CudaModel") -> None:
        self.name, self.device, self._method = method.name, method.device, method
        self.model: ACModel = model
        self._counter = model

    def run(self, start: Start, monitor: Monitor, barrier: str, leave: Leave) -> Solution:
        self._counter.bad_pivots = 0
        solution = self._method.run(start, monitor, barrier, leave)
        if count := self._counter.bad_pivots:
            monitor.note(f"after a bad pivot, the CPU redid {count} of the GPU's factorizations")
        return solution


def _gpu_method(network: Network, options: Options, watch: Stopwatch) -> Method:
    from rspace.cuda.probe import missing

    if reason := missing():
        raise InputError(f"device 'cuda' is not available: {reason}")

    from rspace.cuda.balance import CudaFlowLU
    from rspace.cuda.hybrid import HybridSystem
    from rspace.cuda.model import CudaModel
    from rspace.cuda.reduced import CudaReducedSystem

    model, name = CudaModel(network), "linred" if options.method == "auto" else options.method
    kkt: KKTSystem
    if name == "full" or options.kkt == "sparse":
        kkt = HybridSystem(model, watch)
    else:
        kkt = CudaReducedSystem(model, _split(network), watch, options.batch_size)
    if name == "redlin":
        return OnGPU(Feasible("cuda", model, kkt, partial(CudaFlowLU, model)), model)
    return OnGPU(Linearized(name, "cuda", model, kkt), model)


def _split(network: Network) -> Split:
    return split_variables(network.units, network.bounds, network.wiring.island, network.slacks)


def reduced_system(model: ACModel, options: Options, watch: Stopwatch) -> KKTSystem:
    from rspace.kkt.reduced_cpu import CpuReducedSystem  # SciPy takes a while to import

    split = _split(model.network)
    return CpuReducedSystem(model.structure, split, watch, options.batch_size, options.threads)


def make_method(network: Network, options: Options, watch: Stopwatch) -> Method:
    if options.device == "cuda":
        return _gpu_method(network, options, watch)
    model, threads = ACModel(network), options.threads or usable_cores()
    if options.kkt == "reduced":
        return Feasible("cpu", model, reduced_system(model, options, watch))
    if options.method == "redlin":
        return Feasible("cpu", model, FullSystem(model.structure, watch, threads))
    if options.method == "linred":
        return Linearized("linred", "cpu", model, reduced_system(model, options, watch))
    return Linearized("full", "cpu", model, FullSystem(model.structure, watch, threads))
