"""Where the nodes of a small graph go. A point is a complex number, and an edge has length 1.

Graphviz would do this, but it would add over 100 MB to an installation, for a few small diagrams.
"""

from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from mtq._base.checks import Floats

Points = NDArray[np.complex128]

_WIDEST = 3.3


def distances(size: int, edges: Iterable[tuple[int, int]]) -> Floats:
    """Return the number of edges between every two nodes, whatever their direction."""
    adjacent = np.zeros((size, size))
    for source, target in edges:
        adjacent[source, target] = source != target
    return np.asarray(csgraph.shortest_path(adjacent, directed=False, unweighted=True))


def components(apart: Floats) -> list[list[int]]:
    """Return the connected sets of nodes."""
    found = dict.fromkeys(tuple(np.flatnonzero(np.isfinite(row)).tolist()) for row in apart)
    return [list(nodes) for nodes in found]


def layers(apart: Floats) -> Points:
    """Put the nodes in columns by their distance from node 0, unless that is too wide."""
    depth = np.where(np.isfinite(apart[0]), apart[0], apart[0][np.isfinite(apart[0])].max() + 1)
    crowded = ((apart == 1) & (depth[:, None] == depth)).sum() > 2
    if depth.max() > _WIDEST or crowded:
        return spread(np.minimum(apart, len(apart)))
    points = depth.astype(complex)
    for level in np.unique(depth):
        column = depth == level
        points[column] += 1j * ((column.sum() - 1) / 2 - np.arange(column.sum()))
    return points


def spread(apart: Floats, bonds: Collection[tuple[int, int]] = ()) -> Points:
    """Place a connected graph so that distances on the page follow those in the graph.

    Where the graph is too dense for that, the pairs in `bonds` are kept together first.
    """
    size = len(apart)
    if apart.max() == size - 1:  # a chain, which snakes if it is long
        row, column = np.divmod(apart[apart.max(axis=1).argmax()], 3 if 4 < size < 10 else 4)
        return np.asarray(np.where(row % 2, column.max() - column, column) - 1j * row)
    dense = (apart == 1).sum() > 3.5 * size
    return _turned(_ring(apart, bonds) if dense else _least_stress(apart), apart)


def _ring(apart: Floats, bonds: Collection[tuple[int, int]]) -> Points:
    """Put the nodes on a circle, where no edge passes through one, each next to a close one."""
    size, order = len(apart), [0]
    distance = apart.copy()
    for pair in bonds:
        distance[pair] = distance[pair[::-1]] = 0
    while len(order) < size:
        distance[:, order[-1]] = np.inf
        order.append(int(distance[order[-1]].argmin()))
    return np.asarray(max(1.25, size / 6) * np.exp(2j * np.pi * np.argsort(order) / size))


def _least_stress(apart: Floats) -> Points:
    """Minimise the sum of (distance on the page / distance in the graph - 1)**2 by majorisation."""
    weight = np.divide(1, apart**2, out=np.zeros_like(apart), where=apart > 0)
    points = np.random.default_rng(0).normal(size=(12, len(apart), 2)).view(complex)[..., 0]
    for _ in range(300):
        offset = points[:, :, None] - points[:, None, :]
        wanted = points[:, None, :] + apart * offset / (abs(offset) + 1e-12)
        points = 0.2 * points + 0.8 * (weight * wanted).sum(axis=2) / weight.sum(axis=1)
    stress = (weight * (abs(offset) - apart) ** 2).sum(axis=(1, 2))
    return np.asarray(points[stress.round(3).argmin()])


def _turned(points: Points, apart: Floats) -> Points:
    """Turn and mirror a layout so that it is low, has a level edge and reads in index order."""
    order = np.arange(len(points)) - (len(points) - 1) / 2
    options = []
    for i, j in np.argwhere((apart > 0) & (apart <= 2)):
        level = (points - points.mean()) * np.exp(-1j * np.angle(points[j] - points[i]))
        options += [level, level.conj(), 1j * level, 1j * level.conj()]

    def cost(option: Points) -> float:
        mirrored = abs(option[:, None] + option.conj()).min(axis=1).mean()
        reading = order @ (option.real - 1.3 * option.imag) / (order @ order)
        too_wide = max(np.ptp(option.real) - _WIDEST, 0)
        return round(np.ptp(option.imag) + 3 * too_wide + 3 * mirrored - 0.2 * reading, 3)

    return np.round(min(options, key=cost), 2)
