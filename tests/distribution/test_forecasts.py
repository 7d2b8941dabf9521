"""Laws at many times, the logarithm of a far probability, and the mean time to an event."""

import math

import mpmath
import numpy as np
import pytest
from law_by_hand import ByHand, built, random_calls
from numpy.testing import assert_allclose
from scipy import special, stats
from small_networks import network

import mtq


def telegraph(service=0.35):
    return network(
        ("arrive", "q", 40, {"when": "on"}),
        ("leave", "q", service),
        ("jump", ["on", "off"], ["off", "on"], 1),
        states=["on", "off"],
    )


@pytest.mark.parametrize("seed", range(3))
def test_laws_over_time_against_the_chain_by_hand(seed):
    calls, times = random_calls(seed), [1, 0, 0.25, 0.6, 1, 0.5]
    chain, net = ByHand(calls), built(calls)
    joint, sums = (mtq.distribution(net, times, [2, 1], of=of) for of in (None, ["a", "b"]))
    assert [law.t for law in joint] == times
    for t, law, total in zip(times, joint, sums, strict=True):
        exact = chain.law(t, (2, 1))
        slack = 1e-9 + 2 * (1 - exact.sum())
        assert np.abs(chain.placed(law)[0] - exact).sum() <= slack
        assert total.tail(["a", "b"], 2) == pytest.approx(
            exact @ (chain.a + chain.b > 2), abs=slack
        )


def test_poisson_and_binomial_counts_over_time():
    net = network(
        ("arrive", "q", mtq.Schedule([0, 2], [3, 0])),
        ("leave", "q", 1),
        ("at", 1, {"add": {"q": 4}}),
    )
    times, k = np.linspace(0, 4, 17), np.arange(12)
    for t, law in zip(times, mtq.distribution(net, times, [5]), strict=True):
        mean = 3 * (math.exp(min(2 - t, 0)) - math.exp(-t))
        exact = np.convolve(stats.poisson.pmf(k, mean), stats.binom.pmf(k, 5, math.exp(-t)))
        if t >= 1:
            exact = np.convolve(exact, stats.binom.pmf(k, 4, math.exp(1 - t)))
        assert_allclose(np.pad(law.marginal("q"), (0, 12))[:12], exact[:12], atol=1e-10)


@pytest.mark.parametrize(
    ("net", "times"),
    [
        (telegraph(), np.linspace(0.1, 20, 30)),
        (telegraph(), np.geomspace(0.01, 1e6, 30)),
        (telegraph(3), np.geomspace(0.01, 1e6, 30)),
        (network(("arrive", "q", 50, {"batch": stats.geom(0.2)}), ("leave", "q", 1)), [1, 2, 50]),
    ],
)
def test_stiff_and_long_sweeps_have_the_exact_means(net, times):
    means = [x.population[:, 0] @ x.probability for x in mtq.distribution(net, times, of="q")]
    assert_allclose(means, mtq.transient(net, times).mean[:, 0], rtol=1e-7)


@pytest.mark.parametrize("of", ["q", None])
def test_the_far_tail_of_the_telegraph_model(of):
    law, a, burst = mtq.distribution(telegraph(), None, of=of), 1 / 0.35, 40 / 0.35
    assert law.logpmf("q", 343) == pytest.approx(-163.92823756, abs=1e-8)
    counts = [[500, 0], [57, 57]]
    exact = [
        mpmath.log(mpmath.hyp1f1(a + k, 2 * a + k, -burst) * mpmath.rf(a, k) / mpmath.rf(2 * a, k))
        + k * math.log(burst)
        - math.lgamma(k + 1)
        for k in np.ravel(counts).tolist()
    ]
    assert_allclose(law.logpmf("q", counts), np.reshape(exact, (2, 2)).astype(float), atol=1e-8)
    with pytest.raises(mtq.LimitError, match=r"P\(M = 2000\) is between 0 and"):
        law.logpmf("q", 2000)


def test_independent_customers_have_no_limit():
    net, k = network(("arrive", "q", 2000), ("leave", "q", 1)), np.array([0, 3, 1300, 10_000])
    law, kept = mtq.distribution(net, 1, [50]), np.arange(51)[:, None]
    terms = stats.binom.logpmf(kept, 50, 1 / math.e) + stats.poisson.logpmf(
        k - kept, 2000 * -math.expm1(-1)
    )
    assert_allclose(law.logpmf("q", k), special.logsumexp(terms, axis=0), atol=1e-8, rtol=1e-13)
    settled = mtq.distribution(net, None, of="q").logpmf("q", k)
    assert_allclose(settled, stats.poisson.logpmf(k, 2000), atol=1e-8)


@pytest.mark.parametrize(
    ("calls", "initial", "possible"),
    [
        ([("leave", "q", 1)], 3, [0, 1, 2, 3]),
        ([("arrive", "q", 1)], 7, [7, 8, 9]),
        ([("arrive", "q", 1, {"batch": 2})], 1, [1, 3, 5, 7, 9]),
        (
            [("arrive", "q", 1, {"batch": {3: 0.5, 5: 0.5}}), ("jump", 0, 0, 1, {"drop": "q"})],
            0,
            [0, 3, 5, 6, 8, 9],
        ),
    ],
)
def test_minus_infinity_only_where_impossible(calls, initial, possible):
    values = np.array([-1, 0.5, *range(10)])
    logs = mtq.distribution(network(*calls), 1, [initial]).logpmf("q", values)
    assert values[np.isfinite(logs)].tolist() == possible and not np.isnan(logs).any()


def disks():
    return network(
        ("move", "sound", "failed", 0.00405),
        ("move", "failed", "sound", 365 / 6.5),
        queues=["sound", "failed"],
    )


@pytest.mark.parametrize(
    ("size", "needed", "loss", "time"),
    [(3, 1, 6.1497886722e-11, 1.5826406613e10), (20, 17, 2.8432896577e-11, 3.4022691312e10)],
)
def test_durability(size, needed, loss, time):
    start = {"above": size - needed, "initial": {"sound": size}}
    assert mtq.mean_time(disks(), "failed", **start) == pytest.approx(time, rel=1e-10)
    assert mtq.chance(disks(), 1, "failed", ever=True, **start).value == pytest.approx(
        loss, rel=1e-9
    )
    rates = {"failure": 0.00405, "repair": 365 / 6.5, "copy": math.inf}
    total = mtq.models.storage_totals(locations=size, needed=needed, files=1, t=1, **rates)
    assert total["lost"] == pytest.approx(loss, rel=1e-9, abs=0)


@pytest.mark.parametrize(("arrival", "level"), [(3, 1), (10, 60), (2000, 2500), (0.01, 60)])
def test_the_mean_time_of_a_birth_and_death_chain(arrival, level):
    """From k to k + 1 takes (1 + k * the time of the step before) / arrival."""
    step = total = 0
    for k in range(level + 1):
        step = (1 + k * step) / mpmath.mpf(arrival)
        total += step
    net = network(("arrive", "q", arrival), ("leave", "q", 1))
    assert mtq.mean_time(net, "q", level) == pytest.approx(float(total), rel=1e-9)


def test_the_mean_time_where_another_queue_has_no_bound():
    """The first departure from an infinite-server queue comes as in a Poisson process."""
    net = network(("arrive", "q", 5), ("leave", "q", 1e-3, {"count": "out"}))
    exact = mpmath.quad(
        lambda t: mpmath.exp(-5 * (t + 1e3 * mpmath.expm1(-t / 1e3))), [0, 20, 60, 400]
    )
    assert mtq.mean_time(net, "out") == pytest.approx(float(exact), rel=1e-9)
    assert mtq.mean_time(net, "q", 2, initial=[3]) == 0


@pytest.mark.parametrize(
    ("net", "of", "message"),
    [
        (network(("leave", "q", 1)), "q", "may never happen"),
        (network(("spawn", "q", "q", 2), ("leave", "q", 1)), "q", "may never happen"),
        (
            network(("arrive", "q", 1, {"when": "a"}), ("jump", "a", "b", 1e-9), states="ab"),
            "q",
            "in state 'b'",
        ),
        (
            network(
                ("arrive", "q", 1),
                ("leave", "q", 1, {"when": "a", "count": "z"}),
                ("jump", "a", "b", 1),
                states="ab",
            ),
            "z",
            "may never happen",
        ),
        (network(("arrive", "q", mtq.Schedule([0, 1], [1, 2], 2))), "q", "mtq.chance"),
    ],
)
def test_an_event_that_may_never_come_is_refused(net, of, message):
    with pytest.raises(mtq.ModelError, match=message):
        mtq.mean_time(net, of, 3, initial=[1])
