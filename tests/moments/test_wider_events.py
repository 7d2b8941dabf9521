"""Batches, births, scattering and additions, against published answers and closed forms."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import mtq


def queue(service=0.0, arrival=0.0, **batch):
    model = mtq.Model(["q"])
    model.arrive("q", arrival, **batch)
    model.leave("q", service)
    return model


def test_dsmts_00001_birth_and_death():
    model = queue(0.11)
    model.spawn("q", "q", 0.1)
    result = mtq.transient(model.build(), 50, [100], order=2)
    assert result.mean == pytest.approx([60.65306597], rel=1e-9)
    assert result.variance**0.5 == pytest.approx([22.38677196], rel=1e-9)
    assert mtq.stability(model.build(), 2).abscissa == pytest.approx(-0.02)


def test_dsmts_00037_batches():
    result = mtq.stationary(queue(0.2, 1, batch=5).build(), order=2)
    assert (*result.mean, *result.variance) == pytest.approx((25, 75), rel=1e-13)


def test_binomial_catastrophes():
    model = queue(1, 10)
    model.jump(None, None, 0.5, scatter={"q": {"q": 0.5}}, count_dropped="lost")
    result = mtq.stationary(model.build(), order=2)
    assert (*result.mean, *result.variance) == pytest.approx((8, 11.368421052632), rel=1e-12)
    assert result.rate["lost"] == pytest.approx(2)


def test_gene_expression():
    model = mtq.Model(["mrna", "protein"])
    model.arrive("mrna", 20)
    model.leave("mrna", 10)
    model.spawn("mrna", "protein", 25, count="made")
    model.leave("protein", 1)
    result = mtq.stationary(model.build(), order=2)
    assert (result.mean[1], result.variance[1]) == pytest.approx((50, 50 * 36 / 11), rel=1e-13)
    assert result.rate["made"] == pytest.approx(50)


def switching():
    model = mtq.Model(["q", "next"], ["low", "high"])
    model.arrive("q", [50, 200])
    model.move("q", "next", 2)
    model.leave("next", 1)
    model.jump("low", "high", 1)
    model.jump("high", "low", 3)
    return model.build()


def test_autocovariance_of_modulated_arrivals():
    found = mtq.autocovariance(switching(), [0.5, 0, -0.5])
    assert found[:2, 0, 0] == pytest.approx([227.181147112, 395.3125], rel=1e-11)
    assert found[1] == pytest.approx(mtq.stationary(switching(), 2).covariance)
    assert found[0, 0, 1] > found[0, 1, 0], "the second queue follows the first"
    assert (found[2] == found[0].T).all()
    assert (mtq.autocovariance(switching(), 0.5) == found[0]).all()


def test_autocovariance_of_a_tandem_counts_the_customers_seen_twice():
    net = mtq.Network.from_arrays([[6, 0]], [[[0, 2], [0, 0]]], [[0, 1]])
    a, b = math.exp(-2 * 0.7), math.exp(-0.7)
    assert mtq.autocovariance(net, [0.7])[0] == pytest.approx(
        np.array([[3 * a, 3 * 2 * (b - a)], [0, 6 * b]]), abs=1e-12
    )


def test_a_moment_in_one_state():
    telegraph = mtq.Model(["q"], ["on", "off"])
    telegraph.arrive("q", 20, when="on")
    telegraph.leave("q", 1)
    telegraph.jump(["on", "off"], ["off", "on"], [1.5, 0.5])
    result = mtq.stationary(telegraph.build(), order=2)
    # Given "on", the count is Poisson with mean 20 B, where B is Beta(1.5, 1.5).
    assert result.moment([2], state="on") == pytest.approx((10 + 400 * 5 / 16) / 4)
    assert result.moment([0], state=1) == pytest.approx(0.75)
    with pytest.raises(mtq.ModelError, match="did you mean 'off'"):
        result.moment([1], state="of")


LAWS = {
    "geometric": (stats.geom(0.2), lambda k: 0.8 ** (k - 1) / 0.2**k),
    "wide geometric": (stats.geom(1e-7), lambda k: (1 - 1e-7) ** (k - 1) * 1e7**k),
    "rare Poisson": (stats.poisson(1e-6), lambda k: 1e-6**k / math.factorial(k)),
    "wide Poisson": (stats.poisson(1e6), lambda k: 1e6**k / math.factorial(k)),
    "binomial": (stats.binom(10**6, 0.3), lambda k: math.comb(10**6, k) * 0.3**k),
    "listed": (stats.rv_discrete(values=([1, 4], [0.5, 0.5]))(loc=2), None),
    "table": ({3: 0.5, 6: 0.5}, None),
    "whole": (10**6, lambda k: math.comb(10**6, k)),
}


@pytest.mark.parametrize(("law", "binomial"), LAWS.values(), ids=LAWS)
def test_any_law_of_a_batch(law, binomial):
    """The factorial cumulant of order k is arrival (k - 1)! E[C(B, k)] / service."""
    binomial = binomial or (lambda k: (math.comb(3, k) + math.comb(6, k)) / 2)
    one, two, three = (3 * math.factorial(k - 1) * binomial(k) for k in (1, 2, 3))
    falling = one, two + one**2, three + 3 * two * one + one**3
    result = mtq.stationary(queue(1, 3, batch=law).build(), order=3)
    assert result.moment([3]) == pytest.approx(np.dot([1, 3, 1], falling), rel=1e-11)


def test_a_heavy_tail_has_the_orders_that_it_has():
    net = queue(1, 1, batch=stats.zipf(2.5)).build()
    mean = float(mpmath.zeta(1.5) / mpmath.zeta(2.5))
    assert mtq.stationary(net).mean == pytest.approx([mean], rel=1e-12)
    with pytest.raises(mtq.ModelError, match=r"zipf\(2.5\) has no finite moment of order 2"):
        mtq.transient(net, 1, order=2)
    with pytest.raises(mtq.ModelError, match="no finite moment of order 5"):
        mtq.transient(queue(1, 1, batch=stats.zipf(5.5)).build(), 1, order=5)


def test_customers_and_batches_are_counted_apart():
    model = queue(1, 2, batch={1: 0.7, 4: 0.3}, count="customers", count_batches="groups")
    model.reject(3, batch=stats.poisson(2), count="refused")
    model.jump(None, None, 0.5, add={"q": 4}, count="jumps", count_added="added")
    result = mtq.transient(model.build(), 10, order=2)
    means = {"customers": 38, "groups": 20, "refused": 60, "jumps": 5, "added": 20}
    variances = {"customers": 110, "groups": 20, "refused": 180, "jumps": 5, "added": 80}
    assert dict(result.total) == pytest.approx(means)
    assert dict(result.total_variance) == pytest.approx(variances)


@pytest.mark.parametrize("seed", range(10))
def test_probabilities_that_sum_to_one_lose_nobody(seed):
    rng = np.random.default_rng(seed)
    model = mtq.Model(["a", "b", "c"], ["x", "y"])
    model.arrive("a", 1)
    for source, target in [(0, 0), (0, 1), (1, 0)]:
        fates = {n: dict(enumerate(rng.dirichlet([1, 1, 1]))) for n in range(3)}
        model.jump(source, target, 1e9, scatter=fates, count_dropped="lost")
    result = mtq.transient(model.build(), 1e9)
    assert (result.mean.sum(), result.total["lost"]) == (pytest.approx(1e9, rel=1e-12), 0)
    assert mtq.stability(model.build()).abscissa == 0
    with pytest.raises(mtq.UnstableError):
        mtq.stationary(model.build())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.arrive("q", 1, batch=2.5), "whole number"),
        (lambda m: m.arrive("q", 1, batch=-1), "at least 0"),
        (lambda m: m.arrive("q", 1, batch="five"), "frozen discrete law"),
        (lambda m: m.arrive("q", 1, batch={1: 0.7, 4: 0.4}), "sum to 1.1"),
        (lambda m: m.arrive("q", 1, batch={1: 0.5}), "sum to 0.5"),
        (lambda m: m.arrive("q", 1, batch={1.5: 1}), "whole number"),
        (lambda m: m.arrive("q", 1, batch=stats.skellam(1, 1)), "start at -inf"),
        (lambda m: m.arrive("q", 1, batch=stats.poisson(1, loc=0.5)), "start at 0.5"),
        (lambda m: m.arrive("q", 1, batch=stats.geom(2)), "parameters"),
        (lambda m: m.arrive("q", 1, batch=stats.expon()), "the law expon"),
        (lambda m: m.arrive("q", 1, batch=stats.geom), "frozen"),
        (lambda m: m.arrive("q", math.sin), "Schedule.sample"),
        (lambda m: m.jump(0, 0, 1, scatter={"q": {"q": 1.2}}), "sum to 1.2"),
        (lambda m: m.jump(0, 0, 1, scatter={"q": 0.5}), "probability of each queue"),
        (lambda m: m.jump(0, 0, 1, scatter={"q": {"q": 0.5}}, drop="q"), "twice"),
        (lambda m: m.at(1, add={"q": 0.5}, count="z"), "whole number"),
        (lambda m: m.at(1, every=0), "every is 0"),
        (lambda m: m.at(-1, drop="q"), "time is -1"),
    ],
)
def test_bad_events_are_named_and_change_nothing(call, words):
    model = mtq.Model(["q"])
    with pytest.raises(mtq.ModelError, match=words):
        call(model)
    assert "0 events" in repr(model)
    assert model.build().tallies == ()


@pytest.mark.parametrize(
    "event",
    [
        lambda m: m.arrive("q", 1, batch=2),
        lambda m: m.arrive("q", 1, batch={0: 0.5, 1: 0.5}),
        lambda m: m.spawn("q", "q", 1),
        lambda m: m.jump(0, 0, 1, add={"q": 1}),
        lambda m: m.jump(0, 0, 1, scatter={"q": {"q": 0.5}}),
        lambda m: m.at(1, drop="q"),
        lambda m: m.leave("q", mtq.Schedule([0, 1], [1, 2])),
    ],
)
def test_the_papers_notation_refuses_what_the_paper_lacks(event):
    event(model := queue(1, 1))
    for read in (mtq.matrices, lambda net: net.arrivals, lambda net: net.jumps):
        with pytest.raises(mtq.ModelError, match="no place for .*mtq.transient"):
            read(model.build())
