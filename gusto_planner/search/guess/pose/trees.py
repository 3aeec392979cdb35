"""RRT-Connect over poses, in strides that slide along whatever they meet.

Sliding is what takes a long body down a corridor or through a hatch, where hardly any straight move
between two samples is free.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import (
    Flags,
    IndexMatrix,
    IndexVector,
    Matrix,
    Vector,
    inner,
    kernel,
    leaf,
)
from gusto_planner.search.guess.pose.space import PoseSpace, separation, settle
from gusto_planner.search.guess.quaternions import blend
from gusto_planner.world.geometry import Geometry

_EXPLORING_STRIDES = 16
_HUB_EVERY = 4
"""Only every so many strides may be branched from, which shortens the search for the nearest."""
_LEAST_HEADWAY = 0.1
LONGEST_STRIDE = 1.6
"""The strides beyond which a pose that was pushed may have passed through something."""


class Trees(NamedTuple):
    """Two trees in one table of poses. `hubs` lists, for each, the nodes to branch from.

    `sizes` counts the hubs of each tree, and then all the nodes. A root is its own parent.
    """

    poses: Matrix
    parents: IndexVector
    hubs: IndexMatrix
    sizes: IndexVector


def plant(start: Vector, goals: Matrix, capacity: int) -> Trees:
    """A tree at the start, and one with a root at each goal."""
    roots = 1 + len(goals)
    poses, hubs = np.empty((capacity, 7)), np.empty((2, capacity), np.intp)
    poses[0], poses[1:roots] = start, goals
    hubs[0, 0], hubs[1, : len(goals)] = 0, np.arange(1, roots)
    return Trees(poses, np.arange(capacity), hubs, np.array([1, len(goals), roots]))


def path_through(trees: Trees, first: int, second: int) -> Matrix:
    """The poses from the start to a goal, by way of a node of each tree."""
    branches = [[first], [second]]
    for branch in branches:
        while (parent := trees.parents[branch[-1]]) != branch[-1]:
            branch.append(parent)
    return trees.poses[branches[0][::-1] + branches[1]]


@kernel
def settle_all(space: PoseSpace, world: Geometry, poses: Matrix, mobility: float) -> Flags:
    """Push each pose free, in place. Which are free then."""
    free = np.empty(len(poses), np.bool_)
    for i in range(len(poses)):
        free[i] = settle(space, world, poses, i, mobility)
    return free


@kernel
def grow(space: PoseSpace, world: Geometry, trees: Trees, samples: Matrix) -> tuple[int, int]:
    """Grow the trees in turn towards each sample, and the other after it. Their joint, or -1."""
    for k in range(len(samples)):
        side, before = k % 2, trees.sizes[2]
        own, _ = _walk(space, world, trees, side, samples[k], _EXPLORING_STRIDES)
        if own >= before:
            other, met = _walk(space, world, trees, 1 - side, trees.poses[own], len(trees.poses))
            if met:
                return (own, other) if side == 0 else (other, own)
    return -1, -1


@inner
def _walk(
    space: PoseSpace, world: Geometry, trees: Trees, side: int, target: Vector, strides: int
) -> tuple[int, bool]:
    """Stride from a tree's nearest hub towards a pose. The last node, and if it is beside it."""
    poses, sizes = trees.poses, trees.sizes
    hub = node = _nearest_hub(trees, side, target, space.arm)
    left = separation(poses[node], target, space.arm)
    for stride in range(1, min(strides, len(poses) - sizes[2]) + 1):
        if left <= space.stride:
            break
        new = sizes[2]
        blend(poses[node], target, space.stride / left, poses[new])
        if not settle(space, world, poses, new, 1.0):
            break
        nearer = separation(poses[new], target, space.arm)
        moved = separation(poses[new], poses[node], space.arm)
        if left - nearer < _LEAST_HEADWAY * space.stride or moved > LONGEST_STRIDE * space.stride:
            break
        trees.parents[new], node, left = node, new, nearer
        sizes[2] += 1
        if stride % _HUB_EVERY == 0:
            hub = trees.hubs[side, sizes[side]] = node
            sizes[side] += 1
    if node != hub:
        trees.hubs[side, sizes[side]] = node
        sizes[side] += 1
    return node, left <= space.stride


@leaf
def _nearest_hub(trees: Trees, side: int, target: Vector, arm: float) -> int:
    nearest, least = trees.hubs[side, 0], math.inf
    for hub in trees.hubs[side, : trees.sizes[side]]:
        distance = separation(trees.poses[hub], target, arm)
        if distance < least:
            nearest, least = hub, distance
    return int(nearest)
