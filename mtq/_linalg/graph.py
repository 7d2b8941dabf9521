"""Paths in the graph of a matrix, where entry [i, j] is an edge from j to i.

SciPy takes a tenth of a millisecond to check its input, which is most of a small solve. So a small
graph is a dense array, and all its paths come from a few matrix products.
"""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mtq._base.checks import Bools, Floats, Ints

SMALL = 40
"""Up to this size a matrix is kept dense."""

Matrix: TypeAlias = Floats | sparse.csr_array


def matrix(size: int, rows: Ints, columns: Ints, values: Floats) -> Matrix:
    """Add up entries, densely if the matrix is small."""
    if size > SMALL:
        return sparse.csr_array((values, (rows, columns)), shape=(size, size))
    sums = np.bincount(rows * size + columns, values, size * size)
    return sums.astype(float, copy=False).reshape(size, size)


def reach(graph: Matrix, sources: Ints) -> Ints:
    """Return the sorted nodes to which a path leads from any of `sources`, themselves included."""
    if isinstance(graph, np.ndarray):
        return np.nonzero(_paths(graph).take(sources, axis=1).any(axis=1))[0]
    return search(graph.T.tocsr(), sources)


def components(graph: Matrix) -> Ints:
    """Label the strongly connected components. Not every label need occur."""
    if isinstance(graph, np.ndarray):
        linked = _paths(graph)
        return np.asarray((linked & linked.T).argmax(axis=0))
    return csgraph.connected_components(graph, connection="strong")[1]


def closed_classes(size: int, source: Ints, target: Ints) -> tuple[Ints, Ints]:
    """Label the components of a chain with these transitions, and list the labels with no exit."""
    labels = components(matrix(size, target, source, np.ones(len(source))))
    leaving = labels[source][labels[source] != labels[target]]
    return labels, np.setdiff1d(labels, leaving)


def search(graph: sparse.csr_array, sources: Ints) -> Ints:
    """Do as `reach` does, for a graph whose entry [i, j] is an edge from i to j."""
    size = graph.shape[0]
    if len(sources) == 1:
        return np.sort(csgraph.breadth_first_order(graph, sources[0], return_predecessors=False))
    indices = np.concatenate([graph.indices, sources.astype(graph.indices.dtype)])
    pointers = np.append(graph.indptr, len(indices)).astype(graph.indptr.dtype)
    rooted = sparse.csr_array((np.ones(len(indices)), indices, pointers), shape=(size + 1,) * 2)
    return search(rooted, np.array([size]))[:-1]


def _paths(graph: Floats) -> Bools:
    """Return whether a path leads to i from j."""
    paths = np.maximum(graph != 0, np.eye(len(graph)))
    for _ in range((len(graph) - 2).bit_length()):  # at most SMALL**64 paths: no overflow
        paths = paths.dot(paths)
    return paths > 0
