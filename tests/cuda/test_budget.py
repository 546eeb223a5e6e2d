"""Launches, transfers and memory, as the stand-in counts them."""

from itertools import pairwise

import numpy as np
import pytest

import rspace
from rspace.case.columns import Branch, Bus
from rspace.cuda import schedule
from rspace.errors import InputError
from rspace.kkt import reduced
from tests.cuda import emulator
from tests.cuda.twins import twins
from tests.networks import random_case


@pytest.mark.parametrize("method", ["linred", "redlin"])
def test_an_iteration_allocates_nothing_and_moves_only_vectors(gpu, method):
    solver = rspace.Solver("case118", method=method, device="cuda")
    allocations, gpu.largest = gpu.counts["zeros"], 0
    assert solver.solve().status == "optimal"
    model = solver._method.model
    assert gpu.counts["zeros"] == allocations
    assert gpu.largest == 8 * 4 * len(model.load)  # the four parts of one column of a sweep
    assert gpu.counts["dcsrilu02"] > 5
    assert gpu.counts["dcsrilu02_analysis"] == 1 + (method == "redlin")


def test_an_iteration_stays_within_its_launches_and_waits(gpu, monkeypatch):
    monkeypatch.setattr(reduced, "CAP", 1e7)  # rows over the cap make for the most waits
    totals = []
    case = rspace.load_case("case118")
    case.branch[:, Branch.RATE_A] = 200
    result = rspace.solve(case, device="cuda", callback=lambda _: totals.append(gpu.counts.copy()))
    assert result.status == "optimal"
    steps = [after - before for before, after in pairwise(totals)]
    assert any(step["dtrsm"] for step in steps)
    assert all(step["launches", "seed"] == step["dcsrilu02"] for step in steps)
    assert np.median([step["waits"] for step in steps]) <= 30
    assert np.median([step["launches"] for step in steps]) <= 70


def test_a_batch_takes_at_most_100_launches_however_many_levels_are_wide(gpu, monkeypatch):
    monkeypatch.setattr(schedule, "THIN_PASSES", 0)
    case = random_case(0, 40)
    pairs = np.column_stack(np.triu_indices(40, 1))
    case.branch = np.tile(case.branch[1], (len(pairs), 1))
    case.branch[:, : Branch.T_BUS + 1] = case.bus[pairs, Bus.BUS_I]
    twin = twins(case)
    assert twin.cuda.factorize(twin.point.sigma, 1e3, twin.delta_c)
    assert len(twin.cuda.sparse.lu.schedule.sizes) == 40
    before = gpu.counts["launches"]
    twin.cuda.sparse.run_batch(0)
    assert 90 < gpu.counts["launches"] - before <= 100


def test_the_reduction_is_waited_for_before_its_time_is_taken(gpu, monkeypatch):
    """Launches return at once, so the host must wait even if there is nothing to copy back."""
    twin, waits = twins(random_case(0, 9)), {}
    monkeypatch.setattr(twin.watch, "lap", lambda phase: waits.update({phase: gpu.counts["waits"]}))
    twin.cuda.factorize(np.ones_like(twin.point.sigma), 1e3, twin.delta_c)
    assert twin.cuda.dense.count == 0
    assert waits["reduction"] > waits["assembly"]


def test_batch_shrinks_to_fit_the_memory():
    with emulator.emulated() as roomy:
        expected = rspace.solve("case118", device="cuda")
    whole_batch = 6 * 118 * 107 * 8
    with emulator.emulated(memory=roomy.peak - 2 * whole_batch // 3) as tight:
        result = rspace.solve("case118", device="cuda")
    assert tight.counts["launches", "seed"] > 3 * roomy.counts["launches", "seed"]
    assert result.objective == expected.objective


def test_matrix_that_cannot_fit_is_refused_and_full_still_works():
    with emulator.emulated(memory=400_000):
        with pytest.raises(InputError, match=r"107 controls .* use method 'full'"):
            rspace.solve("case118", device="cuda")
        assert rspace.solve("case118", device="cuda", method="full").status == "optimal"


@pytest.mark.parametrize("memory", [20_000, 150_000])
def test_too_little_memory_for_the_network_is_a_clear_error(memory):
    with emulator.emulated(memory=memory), pytest.raises(InputError, match="GPU is out of memory"):
        rspace.solve("case118", device="cuda")
