"""Shortest paths and connected parts of undirected graphs."""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gusto_planner.compiled import IndexMatrix, IndexVector, Matrix, Vector, inner, kernel, leaf

_BUCKETS, _BUCKETS_AN_EDGE = 512, 16
"""The ring of buckets spans 32 mean edges. In buckets this narrow, few nodes are taken twice."""

# Half the bytes of the usual types: a search mostly waits for its edges to come from memory.
Numbers = Annotated[NDArray[np.uint32], "uint32", 1]
Lengths = Annotated[NDArray[np.float32], "float32", 1]


class Graph(NamedTuple):
    """The edges of node `n` are those from `starts[n]` up to `starts[n + 1]`."""

    starts: Numbers
    heads: Numbers
    lengths: Lengths
    mean_length: float


class Tree(NamedTuple):
    """For each node, its cost from a source and the node before it; itself where a path begins."""

    cost: Vector
    previous: IndexVector


@kernel
def undirected(count: int, first: IndexVector, second: IndexVector, length: Vector) -> Graph:
    """The graph with each of these edges in both directions."""
    starts = np.zeros(count + 1, np.uint32)
    heads, lengths = np.empty(2 * len(first), np.uint32), np.empty(2 * len(first), np.float32)
    total = 1e-12
    for k in range(len(first)):
        total += length[k]
        starts[first[k]] += 1
        starts[second[k]] += 1
    for node in range(count):
        starts[node + 1] += starts[node]
    for k in range(len(first)):
        for tail, head in ((first[k], second[k]), (second[k], first[k])):
            starts[tail] -= 1
            heads[starts[tail]], lengths[starts[tail]] = head, length[k]
    return Graph(starts, heads, lengths, total / max(len(first), 1))


@kernel
def parts(count: int, first: IndexVector, second: IndexVector) -> IndexVector:
    """A label for each node, the same for nodes that the edges connect: the least of them."""
    label = np.arange(count)
    for k in range(len(first)):
        a, b = first[k], second[k]
        while label[a] != label[b]:
            if label[a] < label[b]:
                a, b = b, a
            above = label[a]
            label[a] = label[b]
            a = above
    for node in range(count):
        label[node] = label[label[node]]
    return label


@inner
def grow(
    graph: Graph, sources: IndexMatrix, begin: Vector, finish: Vector, ahead: Vector,
    limit: float, stretch: float, slack: float,
) -> tuple[Tree, float]:  # fmt: skip
    """A*: the shortest paths to every node on a short enough way, and the shortest way's length.

    A way pays `begin` at one of the `sources`, of which negative ones do not count, and `finish` at
    its last node. `ahead` never overstates the rest of a way. Short enough is up to `limit`, and up
    to `stretch` times the shortest plus `slack`. Other nodes cost infinity.

    The queue is Dial's ring of buckets, which is three times as quick as a heap. It orders nodes
    only roughly, so one that is reached more cheaply after its turn is queued again.
    """
    count, shortest, rate = len(ahead), math.inf, _BUCKETS_AN_EDGE / graph.mean_length
    cost, previous, least = np.empty(count), np.empty(count, np.intp), math.inf
    after, before = np.empty(count + _BUCKETS, np.uint32), np.empty(count + _BUCKETS, np.uint32)
    for i in range(count + _BUCKETS):
        after[i] = before[i] = i
    for i in range(count):
        cost[i] = math.inf
    for source in sources.flat:
        least = min(least, begin[source] + ahead[source]) if source >= 0 else least
    for source in sources.flat:
        if source >= 0 and ahead[source] < math.inf:
            cost[source], previous[source] = begin[source], source
            place = (begin[source] + ahead[source] - least) * rate
            _requeue(after, before, np.uint32(source), _bucket(count, place, 0))
    better = np.empty(count + 1, np.uint32)
    turn = idle = 0
    while idle < _BUCKETS and least + turn / rate <= limit:
        node = after[_bucket(count, 0.0, turn)]
        if node >= count:
            turn, idle = turn + 1, idle + 1
            continue
        _requeue(after, before, node, node)
        here, idle, found = cost[node], 0, 0
        if here + finish[node] < shortest:
            shortest = here + finish[node]
            limit = min(limit, (stretch * shortest + slack) * (1 + 1e-12))
        # The edges that gain are listed without a branch, which no processor could predict.
        for edge in range(np.uintp(graph.starts[node]), np.uintp(graph.starts[node + 1])):
            head, offer = graph.heads[edge], here + graph.lengths[edge]
            better[np.uintp(found)] = edge
            found += (offer < cost[head]) & (offer + ahead[head] < limit)
        for k in range(found):
            head, offer = graph.heads[better[k]], here + graph.lengths[better[k]]
            cost[head], previous[head] = offer, node
            _requeue(
                after, before, head, _bucket(count, (offer + ahead[head] - least) * rate, turn)
            )
    for i in range(count):
        cost[i] = cost[i] if cost[i] + ahead[i] <= limit else math.inf
    return Tree(cost, previous), shortest


@leaf
def _bucket(first: int, place: float, turn: int) -> np.uint32:
    """The bucket for a place, or the nearest to it within one round of the ring from `turn`."""
    return np.uint32(first + int(min(max(place, turn), turn + _BUCKETS - 1)) % _BUCKETS)


@leaf
def _requeue(after: Numbers, before: Numbers, node: np.uint32, head: np.uint32) -> None:
    """Move a node to the end of the circular list of `head`. Its own list holds it alone."""
    after[before[node]], before[after[node]] = after[node], before[node]
    after[node] = before[node] = node
    last = before[head]
    after[last], before[node], after[node], before[head] = node, last, head, node


@leaf
def push(heap: Matrix, size: int, key: float, item: int) -> int:
    """Add to a binary heap of `size` rows of a key and an item. Returns the new size."""
    place = size
    while place and heap[(place - 1) >> 1, 0] > key:
        above = (place - 1) >> 1
        heap[place, 0], heap[place, 1], place = heap[above, 0], heap[above, 1], above
    heap[place, 0], heap[place, 1] = key, item
    return size + 1


@leaf
def pop(heap: Matrix, size: int) -> tuple[int, int]:
    """Take the item with the least key from a heap. Returns it and the new size."""
    item, size, place = int(heap[0, 1]), size - 1, 0
    while 2 * place + 1 < size:
        below = 2 * place + 1
        below += heap[below + 1, 0] < heap[below, 0]
        if heap[below, 0] >= heap[size, 0]:
            break
        heap[place, 0], heap[place, 1], place = heap[below, 0], heap[below, 1], below
    heap[place, 0], heap[place, 1] = heap[size, 0], heap[size, 1]
    return item, size
