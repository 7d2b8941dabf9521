"""Tail probabilities of two large chains, and the plain SciPy route to the same numbers."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

import mtq
from benchmarks.measure import Run

STAGES, ARRIVAL, SERVICE, HORIZON, BEDS = 4, 6.0, 0.8, 7.0, 35
BURST, ON, OFF, LEVEL = 5000.0, 0.5, 1.5, 3000


def ward() -> Run:
    """Find the chance that the ward needs more beds than it has."""
    stages = list(range(STAGES))
    model = mtq.Model([f"stage {k}" for k in stages])
    model.arrive(0, ARRIVAL)
    for k in stages[:-1]:
        model.move(k, k + 1, SERVICE)
    model.leave(stages[-1], SERVICE)
    net = model.build()
    return lambda: mtq.distribution(net, HORIZON, of=stages).tail(stages, BEDS)


def ward_by_scipy(each: int = 35, total: int = 71) -> Run:
    """Apply `expm_multiply` to the joint chain, which it is given for free, cut off by hand."""
    side = each + 2  # a step past the cut must not wrap round
    points = np.indices([each + 1] * STAGES).reshape(STAGES, -1).T
    points = points[points.sum(axis=1) <= total]
    strides = side ** np.arange(STAGES)[::-1]
    keys, size = points @ strides, len(points)
    rates = np.column_stack([np.full(size, ARRIVAL), SERVICE * points])
    after = keys[:, None] + np.diff([0, *strides, 0])
    target = np.searchsorted(keys, after).clip(max=size - 1)
    source, event = np.nonzero((keys[target] == after) & (rates > 0))
    moves = sparse.csr_array((rates[source, event], (target[source, event], source)), (size, size))
    matrix = (moves - sparse.diags_array(rates.sum(axis=1))) * HORIZON
    start, over = np.eye(1, size)[0], points.sum(axis=1) > BEDS
    return lambda: expm_multiply(matrix, start)[over].sum()


def telegraph() -> Run:
    """Find a stationary tail of the telegraph model, from its joint law."""
    model = mtq.Model(["mrna"], ["off", "on"])
    model.arrive("mrna", BURST, when="on")
    model.leave("mrna", 1)
    model.jump("off", "on", ON)
    model.jump("on", "off", OFF)
    net = model.build()
    return lambda: mtq.distribution(net, None).tail("mrna", LEVEL)


def telegraph_by_scipy(most: int = 5600) -> Run:
    """Apply `solve_banded` to the balance equations, given for free and cut off by hand."""
    count, on = np.divmod(np.arange(2 * most + 2), 2)
    bands = np.array([count, OFF * on, 0 * on, ON * (1 - on), BURST * on * (count < most)])
    bands[2] = -bands.sum(axis=0)
    source = np.zeros(len(count) - 1)
    source[0] = -ON  # the empty system, switched off, has weight 1

    def run() -> float:
        mass = np.append(1, linalg.solve_banded((2, 2), bands[:, 1:], source))
        return mass[count > LEVEL].sum() / mass.sum()

    return run
