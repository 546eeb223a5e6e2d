"""The block LDL' against dense algebra, and the kernels' two halves against the whole."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rspace
from rspace.linalg import halves
from rspace.linalg.block_ldl import BlockLDL
from rspace.linalg.pattern import Pattern
from rspace_kernels.model import cos_sin
from tests.networks import random_case

SWAP = np.array([[0.0, 1.0], [1.0, 0.0]])


def factorized(diagonal, edges=(), couplings=(), threads=1):
    """Return the factors, their count of negative pivots, and the dense matrix in their order."""
    nodes, (first, second) = len(diagonal), np.array(edges, int).reshape(-1, 2).T
    pattern, dense = Pattern(nodes, first, second), np.zeros((nodes, 4, nodes, 4))
    for node, block in enumerate(diagonal):
        dense[node, :, node] = block
    for high, low, block in zip(pattern.high, pattern.low, couplings, strict=True):
        dense[high, :, low] += block
        dense[low, :, high] += block.T
    lower = [np.tril(block) + np.triu(np.full((4, 4), 7.0), 1) for block in diagonal]
    blocks = np.array([block.T.ravel() for block in [*lower, *couplings]])
    ldl = BlockLDL(pattern, threads)
    return ldl, ldl.factorize(blocks), dense.reshape(4 * nodes, -1)


@pytest.mark.parametrize("least_nodes", [1, 10**6], ids=["halves", "whole"])
@pytest.mark.parametrize("nodes", [1, 2, 7, 300])
def test_inertia_and_solution_match_dense_algebra(nodes, least_nodes, monkeypatch):
    monkeypatch.setattr(halves, "LEAST_NODES", least_nodes)
    rng = np.random.default_rng(nodes)
    diagonal = rng.normal(size=(nodes, 4, 4))
    edges = rng.integers(nodes, size=(nodes + 3, 2))  # with loops, twins and several islands
    couplings = 0.1 * rng.normal(size=(len(edges), 4, 4))
    ldl, negative, dense = factorized(diagonal + diagonal.swapaxes(1, 2), edges, couplings, 2)
    assert negative == (np.linalg.eigvalsh(dense) < 0).sum()
    for _ in range(2):
        x = (rhs := rng.normal(size=4 * nodes)).copy()
        ldl.solve(x)
        assert_allclose(dense @ x, rhs, atol=1e-8)


@pytest.mark.parametrize(
    ("block", "negative"),
    [
        (np.eye(4), 0),
        (np.kron(SWAP, np.eye(2)), 2),
        (np.kron(np.eye(2), SWAP), 2),
        (np.kron(SWAP, SWAP), 2),
        (np.ones((4, 4)) - np.eye(4), 3),
        (np.kron(SWAP, [[1, 2], [2, -1]]) + np.diag([1e40, 1e9, -1e-10, -1e-10]), 2),
    ],
)
def test_pivots_with_ties_zero_diagonals_and_wide_ranges(block, negative):
    ldl, count, _ = factorized([block])
    x = np.array([1.0, -2.0, 3.0, 0.5])
    rhs = x.copy()
    ldl.solve(x)
    assert count == negative
    assert (abs(block @ x - rhs) <= 1e-15 * (abs(block) @ abs(x) + abs(rhs))).all()


def test_pivots_of_random_sparse_blocks_match_dense_algebra():
    """Zeros and scales make every entry the pivot of some block, at each step."""
    rng = np.random.default_rng(0)
    shape = 2000, 4, 4
    lower = np.tril(rng.normal(size=shape) * 10 ** rng.uniform(-2, 2, shape))
    lower *= rng.random(shape) < 0.7
    blocks = lower + lower.swapaxes(1, 2)
    blocks = blocks[np.linalg.cond(blocks) < 1e6][:300]
    ldl, count, dense = factorized(blocks)
    rhs = rng.normal(size=len(dense))
    x = rhs.copy()
    ldl.solve(x)
    assert count == (np.linalg.eigvalsh(blocks) < 0).sum()
    assert_allclose(dense @ x, rhs, atol=1e-9)


@pytest.mark.parametrize("last", [0.0, np.nan, np.inf])
@pytest.mark.parametrize("place", range(5))
def test_a_singular_block_is_reported_wherever_it_stands(last, place):
    diagonal = [np.eye(4)] * 5
    diagonal[place] = np.diag([1.0, -1.0, 2.0, last])
    assert factorized(diagonal)[1] is None


def test_halves_agree_with_the_whole_and_threads_change_no_bit(monkeypatch):
    case = random_case(3, 60, features=True)
    whole = rspace.solve(case)
    monkeypatch.setattr(halves, "LEAST_NODES", 1)
    alone = rspace.solve(case, threads=1)
    assert (alone.status, alone.iterations) == ("optimal", whole.iterations)
    assert_allclose(alone.case.bus, whole.case.bus, atol=1e-6)
    solver = rspace.Solver(case, threads=2)
    for _ in range(20):
        assert_array_equal(solver.solve().case.bus, alone.case.bus)


def test_the_series_for_small_angles_is_exact_to_rounding():
    for angle in np.linspace(-1.0, 1.0, 201):
        assert_allclose(cos_sin(angle), (math.cos(angle), math.sin(angle)), rtol=4e-16)
