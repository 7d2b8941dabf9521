"""Theorems 7 to 11 on random models that meet their hypotheses, by the chapters' own code."""

from contextlib import redirect_stdout
from functools import cache, reduce

import nbformat
import numpy as np
import pytest
from scipy import linalg
from toy_compendium import REPOSITORY

import mtq


@cache
def chapter(name, until, **parameters):
    """Run a chapter's cells in view, as far as the one that defines `until`."""
    content = nbformat.read(REPOSITORY / f"notebooks/{name}.ipynb", 4)
    variables = {}
    for cell in content.cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "code" and "hide-input" not in tags and until not in variables:
            with redirect_stdout(None):
                exec(cell.source, variables)
            variables |= parameters if "parameters" in tags else {}
    return variables


@pytest.mark.parametrize("seed", range(4))
def test_theorem_7(seed):
    rng = np.random.default_rng(seed)
    given = {"arrival": rng.uniform(0.1, 3), "factor": int(rng.integers(2, 5))}
    found = chapter("power_tails", "constant", **given, index=rng.uniform(0.6, 3))
    a, r, m = given["factor"], found["r"], 5000
    band = found["p"][m + 1 : a * m + 1].sum() * m**r / (1 - a**-r)
    assert band == pytest.approx(found["constant"], rel=0.01)


def fluid_growth(net, order):
    """Return Lambda at a whole order, from Kronecker powers and not from Theorem 1."""
    occupied = mtq.stationary(net).mean_by_state > 0
    states, queues = occupied.shape
    size, eye = queues**order, np.eye(queues)
    matrix = np.zeros((states, size, states, size))
    for i, routing in enumerate(net.routing):
        moves = routing.T - np.diag(routing.sum(axis=1) + net.departures[i])
        for k in range(order):
            matrix[i, :, i] += reduce(np.kron, [eye] * k + [moves] + [eye] * (order - k - 1))
    for i, j, alpha, a in net.jumps:
        matrix[j, :, i] += alpha * reduce(np.kron, [a] * order)
        matrix[i, :, i] -= alpha * np.eye(size)
    kept = np.concatenate([reduce(np.kron, [row] * order) for row in occupied])
    return linalg.eigvals(matrix.reshape(len(kept), -1)[np.ix_(kept, kept)]).real.max()


def test_theorem_8():
    seen = set()
    for seed in range(12):
        rng = np.random.default_rng(seed)
        # Queue 0 is emptied on the way to state 1, where nothing fills it, and doubled there.
        jumps = [(0, 1, 1, [[0, 0], [1, 1]]), (1, 0, 1, None)]
        jumps += [(1, 1, rng.uniform(0.5, 1.5), [[2, 0], [0, 1]])]
        jumps += [(0, 0, rng.uniform(0, 0.5), rng.integers(3, size=(2, 2)))]
        routing = [rng.random((2, 2)) * (1 - np.eye(2)), np.zeros((2, 2))]
        net = mtq.Network.from_arrays([[1, 0], [0, 1]], routing, rng.uniform(1, 2, (2, 2)), jumps)
        assert mtq.stability(net).abscissa < 0
        for order in (2, 3):
            growth, abscissa = fluid_growth(net, order), mtq.stability(net, order).abscissa
            late = mtq.transient(net, np.array([60, 61]) / abs(growth), order=order)
            moment = late.moment([order, 0]) + late.moment([0, order])
            rate = np.log(moment[1] / moment[0]) * abs(growth)
            assert rate == pytest.approx(max(growth, 0), abs=1e-3) and growth < abscissa + 1e-9
            seen.add((growth < 0, abscissa < 0))
    assert seen == {(True, True), (True, False), (False, False)}


@pytest.mark.parametrize("seed", range(3))
def test_theorem_9(seed):
    rng = np.random.default_rng(seed)
    names, values = ["failure", "repair", "copy", "deletion"], 10 ** rng.uniform(-2, 0.5, 4)
    found = chapter("replication", "kept", **dict(zip(names, values, strict=True)), locations=3)
    for ratio in 10 ** rng.uniform([0, 2], [1, 4]):
        rules = [(0, 1, two, three) for two in (1, 2) for three in (1, 2, 3)]
        rivals = [found["kept"](rule, ratio) for rule in rules]
        rivals += [found["cost"](n, 1, ratio) for n in (1, 2, 3)]
        rivals += [ratio * found["files"]]  # refuse every file
        assert 1 - 1e-5 <= min(rivals) / found["optimum"](3, ratio)[0] < 1.5


@pytest.mark.parametrize("seed", range(2, 12))
def test_theorem_10(seed):
    found = chapter("fast_environment", "compared")
    net = found["random_network"](seed)
    limit, exact = found["compared"](net, [0, 1])
    np.testing.assert_allclose(exact, limit, atol=1e-4 * limit.max())
    fast = found["fast_network"](net, [0, 1], limit[:2])
    first, second = (mtq.stationary(x, order=3) for x in (fast, found["sped_up"](net, 1e6)))
    for powers in ([0, 0, 1, 0], [0, 0, 2, 1]):
        assert second.moment(powers, 1) == pytest.approx(first.moment(powers, 1), rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_theorem_11(seed):
    found, rng = chapter("power_tails", "from_band"), np.random.default_rng(seed)
    cycle = [(i, (i + 1) % 3, rng.uniform(0.5, 1), [[a]]) for i, a in enumerate([1, 2, 1])]
    jumps = [*cycle, (0, 0, rng.uniform(0.1, 0.3), [[3]]), (2, 1, rng.uniform(0, 0.3), None)]
    service = rng.uniform(1.5, 2.5, (3, 1)) * [[1], [1], [seed % 2]]
    net = mtq.Network.from_arrays(rng.random((3, 1)), None, service, jumps)
    r, _ = found["tail_of"](net, mtq.distribution(net, None, tol=1e-3))
    law = mtq.distribution(net, None, tol=3000**-r)  # which reaches well past the bands
    near, far = (found["from_band"](law, r, m) for m in (200, 400))
    assert 2 * far - near == pytest.approx(found["tail_of"](net, law)[1], rel=0.03)  # gap ~ 1 / m
