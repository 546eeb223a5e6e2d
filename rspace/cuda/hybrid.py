"""The paper's hybrid: derivatives from the GPU, and the sparse factorization on the CPU."""

from rspace.cuda.model import CudaModel
from rspace.ipm.record import Stopwatch
from rspace.kkt.full import FullSystem
from rspace_kernels.jit import Floats


class HybridSystem(FullSystem):
    def __init__(self, model: CudaModel, watch: Stopwatch) -> None:
        super().__init__(model.structure, watch)
        self._model = model

    def eliminate(self, sigma: Floats, delta_w: float, delta_c: Floats) -> int:
        self._model.fetch()
        self.watch.lap("derivatives")
        return super().eliminate(sigma, delta_w, delta_c)
