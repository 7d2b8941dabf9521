"""The moment solvers against closed forms and separately computed values."""

import numpy as np
import pandas as pd
import pytest
from exact_reference import random_case
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.sparse.linalg import expm_multiply

import mtq
from mtq._moments.equations import Equations

RETRIAL = {"arrival": 100, "service": 1, "retry": 2, "renege": 2, "failure": 0.1, "repair": 2}


def one_queue(arrival, service, *jumps):
    jumps = [(0, 0, rate, [[a]]) for rate, a in jumps]
    return mtq.Network.from_arrays([[arrival]], None, [[service]], jumps)


def test_the_papers_retrial_queue():
    net = mtq.models.retrial(**RETRIAL)
    assert mtq.transient(net, 5).mean[1] == pytest.approx(5.143317089396, rel=1e-12)
    assert mtq.stationary(net).mean[1] == pytest.approx(5.169208900552, rel=1e-12)
    assert mtq.stationary(net).rate["lost"] == pytest.approx(2 * 5.169208900552, rel=1e-12)


def test_durable_storage():
    net = mtq.models.two_site_storage(arrival=1e12, premium=1, copy=1e6, failure=1e-9, repair=1e3)
    assert mtq.transient(net, 1e5).total["lost"] == pytest.approx(110.0100000987, rel=1e-12)


def test_the_telegraph_model():
    jumps = [(0, 1, 1.5, None), (1, 0, 0.5, None)]
    s = mtq.stationary(mtq.Network.from_arrays([[20], [0]], None, [[1], [1]], jumps), order=3)
    falling = s.moment((3,)) - 3 * s.moment((2,)) + 2 * s.moment((1,))
    assert_allclose([s.mean[0], s.variance[0], falling], [5, 30, 625], rtol=1e-13)


def test_catastrophes():
    s = mtq.stationary(one_queue(10, 1, (0.5, 0)), order=2)
    assert_allclose([s.mean[0], s.covariance[0, 0]], [20 / 3, 140 / 9], rtol=1e-13)


def test_batches_from_a_customer_who_never_leaves():
    net = mtq.Network.from_arrays([[0, 0]], None, [[0.2, 0]], [(0, 0, 1, [[1, 5], [0, 1]])])
    r = mtq.transient(net, [10, 1e18], initial=[0, 1], order=2)
    assert_allclose(r.mean, [[21.616618, 1], [25, 1]], rtol=1e-7)
    assert_allclose(r.variance, [[8.408379**2, 0], [75, 0]], rtol=1e-7, atol=1e-14)


def test_high_moments_of_a_poisson_law():
    r = mtq.transient(one_queue(1, 0.1), 10, order=25)
    law, sizes = stats.poisson(10 * (1 - np.exp(-1))), np.arange(200.0)
    assert r.moment([25]) == pytest.approx(law.pmf(sizes) @ sizes**25, rel=1e-12)
    assert r.moment([0]) == pytest.approx(1)


@given(st.integers(0, 10**6))
def test_lemmas_1_and_2_from_any_start(seed):
    case = random_case(seed, 3, 2, -1, 0.5, cloning=True)
    net, law = case.network(), np.random.default_rng(seed).dirichlet(np.ones(3))
    drift, inflow, generator = (matrix.toarray() for matrix in mtq.matrices(net))
    c = np.block([[drift, inflow], [np.zeros((3, 6)), generator.T]])
    c2 = np.block([[np.zeros((9, 9)), np.eye(9)], [np.zeros((9, 9)), c]])
    start, times = np.append(np.kron(law, case.initial), law), [2, 0, 0.3, 2]
    r, area = (f(net, times, case.initial, law) for f in (mtq.transient, mtq.integral))
    for k, t in enumerate(times):
        x, y = linalg.expm(c * t) @ start, linalg.expm(c2 * t)[:9, 9:] @ start
        assert_allclose(r.mean_by_state[k].ravel(), x[:6], rtol=1e-9, atol=1e-12)
        assert_allclose(r.state_probabilities[k], x[6:], rtol=1e-9, atol=1e-12)
        assert_allclose(area.mean_by_state[k].ravel(), y[:6], rtol=1e-9, atol=1e-12)


def test_skipping_unoccupied_pairs_changes_nothing():
    net = mtq.models.retrial(**RETRIAL, stations=3, routing=0.25)
    population, law = 4 * np.eye(6, dtype=int)[0], np.eye(8)[-1]  # a queue is full while down
    whole, skipped = (Equations(net, 3, tallies=True) for _ in range(2))
    skipped.skip_unoccupied(population, law)
    assert len(skipped.state) < len(whole.state)
    sums = []
    for equations in (whole, skipped):
        x = expm_multiply(equations.matrix().sparse(), equations.start(population, law))
        sums.append(np.bincount(equations.monomial, x, len(equations.basis.monomials)))
    assert_allclose(*sums, rtol=1e-10)


def test_a_series_is_read_by_its_labels():
    initial, state = pd.Series({"pool": 3, "station": 5}), pd.Series({"down": 1.0, "up": 0.0})
    result = mtq.transient(mtq.models.retrial(**RETRIAL), 0, initial, state)
    assert result.mean_by_state.tolist() == [[0, 0], [5, 3]]


def test_a_station_that_is_never_repaired():
    net = mtq.models.retrial(**RETRIAL | {"repair": 0})
    assert_allclose(mtq.transient(net, 3).state_probabilities[0], np.exp(-0.3))
    assert_allclose(mtq.stationary(net).mean_by_state, [[0, 0], [0, 50]])


def test_a_network_where_nothing_happens():
    r = mtq.transient(mtq.Model(["a"]).build(), [0, 1e-320, 1e300], [3], order=2)
    assert_allclose(r.mean, 3)
    assert_allclose(r.covariance, 0, atol=1e-13)


def test_growth_is_followed_until_it_overflows():
    net = one_queue(0, 1, (1, 1001))
    assert mtq.transient(net, 0.7, [1]).mean[0] == pytest.approx(np.exp(999 * 0.7), rel=1e-11)
    with pytest.raises(mtq.LimitError, match=r"overflow.*t = 0.8.*exp\(999 t\)"):
        mtq.transient(net, [0.1, 0.8, 5], [1])


def test_a_variance_lost_to_rounding_is_refused():
    assert mtq.stationary(one_queue(1e8, 1), 2).variance[0] == pytest.approx(1e8, rel=1e-6)
    model = mtq.Model(["a"])
    model.arrive("a", 1e15, count={"arrived": 0.1})  # a tenth is rounded, so decimals cannot help
    model.jump(None, None, 1, drop="a", count_dropped="lost")
    r = mtq.transient(model.build(), 1, order=2)
    with pytest.raises(mtq.LimitError, match="'arrived'.*fewer than 4 digits"):
        r.total_variance["arrived"]
    assert r.total_variance["lost"] == pytest.approx(r.variance[0], rel=1e-9)
    assert "lost to rounding" in repr(r.total_variance)
    assert not mtq.transient(model.build(), 0, [10**15], order=2).covariance.any()


def test_results_are_read_only_and_own_their_times():
    times = np.array([1.0, 2.0])
    r = mtq.transient(mtq.models.retrial(**RETRIAL), times, order=2)
    times[0] = 9
    assert r.t.tolist() == [1, 2]
    for array in (r.t, r.mean, r.mean_by_state, r.covariance, r.total["lost"]):
        assert not array.flags.writeable
    with pytest.raises(AttributeError):
        r.mean = 0
    assert "usage" not in r.total


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: mtq.transient(net, -1), "t is -1"),
        (lambda net: mtq.transient(net, [1, np.inf]), r"t\[1\] is inf"),
        (lambda net: mtq.integral(net, []), "non-empty"),
        (lambda net: mtq.transient(net, 1, [1.5, 0]), "whole number"),
        (lambda net: mtq.transient(net, 1, {"pol": 1}), "did you mean 'pool'"),
        (lambda net: mtq.transient(net, 1, {"pool": 1, 1: 2}), "twice"),
        (lambda net: mtq.transient(net, 1, state=[0.5, 0.4]), "sums to 0.9"),
        (lambda net: mtq.transient(net, 1, state=2), "state is 2"),
        (lambda net: mtq.stationary(net, order=0), "order is 0"),
        (lambda net: mtq.stationary(net).covariance, "order=2"),
        (lambda net: mtq.transient(net, 1, order=2).moment((2, 1)), "order=3"),
        (lambda net: mtq.transient(net, 1).total["lots"], "did you mean 'lost'"),
    ],
)
def test_bad_questions_are_named(call, message):
    with pytest.raises(mtq.ModelError, match=message):
        call(mtq.models.retrial(**RETRIAL))


def test_closed_classes_are_named():
    model = mtq.Model(["a"], ["start", "left", "right"])
    model.leave("a", 1)
    model.jump("start", "left", 1)
    model.jump("start", "right", 1)
    with pytest.raises(mtq.ModelError, match=r"2 closed classes, \{'left'\}, \{'right'\}"):
        mtq.stationary(model.build())


@pytest.mark.parametrize(
    ("stations", "t", "order", "message"),
    [
        (1, 1, 101, "order 101"),
        (4, 1, 30, "moments per state"),
        (10, 1, 5, "unknowns"),
        (10, np.arange(30_000), 1, "fewer times"),
        (1, 1e308, 1, "overflows"),
    ],
)
def test_jobs_past_a_limit_are_refused(stations, t, order, message):
    with pytest.raises(mtq.LimitError, match=message):
        mtq.transient(mtq.models.retrial(**RETRIAL, stations=stations), t, order=order)
