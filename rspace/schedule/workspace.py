"""The arrays that the periods' kernels work in."""

import numpy as np

from rspace.linalg.pattern import Pattern
from rspace.schedule.model import ScheduleModel
from rspace_kernels.layout import Diagonals
from rspace_kernels.schedule.coupling import FrontSpace
from rspace_kernels.schedule.fronts import PANEL, padded
from rspace_kernels.schedule.inverse import TILE, PathSpace
from rspace_kernels.schedule.periods import Scratch, Systems
from rspace_kernels.simd import aligned


def make_systems(model: ScheduleModel) -> Systems:
    network, count = model.network, model.count
    pattern, nodes = network.topology.pattern, network.topology.nodes
    primal, inverse = np.zeros((2, count, network.bounds.shape[1]))
    sigma_s, delta_c = np.zeros((2, count, network.rows))
    return Systems(
        sparsity=pattern.sparsity,
        couplings=network.couplings,
        terms=Diagonals(primal, inverse, sigma_s, delta_c),
        storage_nodes=model.storage_nodes,
        storage_blocks=np.empty((count, len(model.units), 3, 3)),
        factor=aligned(count * 16 * pattern.slots).reshape(count, -1),
        inverse=aligned(count * 4 * nodes).reshape(count, -1),
        nodes=pattern.levels,
        paths=np.empty((count, nodes), np.uint32),
        path_lengths=np.zeros(count, np.intp),
        swept=aligned(count * 4 * nodes).reshape(count, -1),
    )


def make_scratch(model: ScheduleModel) -> Scratch:
    network, nodes, links = model.network, model.network.topology.nodes, model.links.shape[1]
    width = padded(links)
    visits = nodes + width // PANEL * _height(network.topology.pattern)
    tiles = aligned(TILE * nodes)
    tiles.fill(0.0)
    given, found = np.empty((2, network.bounds.shape[1] + network.rows))
    return Scratch(
        blocks=np.zeros((nodes + len(network.grid.ends), 16)),
        counted=np.ones(nodes, np.bool_),
        slot_of=np.empty(nodes, np.uint32),
        work=aligned(32),
        given=given,
        found=found,
        by_node=aligned(4 * nodes),
        paths=PathSpace(
            tiles=tiles,
            ends=np.empty(width // PANEL + 1, np.intp),
            visits=np.empty(visits, np.uint32),
            scaled=aligned(TILE * visits),
            product=np.zeros((width, width)),
        ),
        front=FrontSpace(
            chosen=np.empty(links + 1, np.intp),
            position=np.empty(links, np.intp),
            rows=np.empty((2, links), np.intp),
            source=np.empty(2 * width, np.intp),
            sign=np.empty(2 * width),
        ),
    )


def _height(pattern: Pattern) -> int:
    """Return the most nodes on a path to a root of the elimination tree."""
    starts, rows = pattern.columns
    has_parent = np.diff(starts) > 1
    above = rows[starts[:-1] + has_parent]
    steps = has_parent.astype(np.intp)
    while (further := steps[above]).any():  # each round doubles the reach
        steps, above = steps + further, above[above]
    return int(steps.max(initial=0)) + 1
