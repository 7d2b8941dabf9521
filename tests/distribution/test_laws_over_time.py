"""One sweep for many times, with batches or an environment, against forms and chains by hand."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from law_by_hand import ByHand, built, random_calls
from scipy import integrate, stats
from small_networks import network

import mtq
from mtq._distribution import target
from mtq._distribution.budget import Budget
from mtq._distribution.independent import over_time
from mtq._distribution.request import Request
from mtq._network import beginning

TOL = 1e-10
Z = np.exp(-2j * np.pi * np.arange(512) / 512)
"""The generating function at these points is the Fourier transform of the law."""
BATCHES = {
    "threes": (3, lambda z: z**3),
    "geometric": (stats.geom(0.6), lambda z: 0.6 * z / (1 - 0.4 * z)),
    "often none": ({0: 0.5, 5: 0.5}, lambda z: (1 + z**5) / 2),
}


def swept(net, times, of, initial=None):
    problem = Request(beginning(net, initial, 0), target.read(net, of)).problem
    assert over_time.applies(problem, times)
    with np.errstate(all="ignore"):
        return over_time.laws(problem, times, TOL, Budget())


def exponent(t, starts, rates, batch, chance):
    """The log of the generating function, if whoever came u ago counts with chance(u)."""
    lags, total = (t - np.append(starts, t)).clip(0), 0 * Z

    def one_batch(u):
        return batch(1 + chance(u) * (Z[:, None] - 1)) - 1

    for rate, far, near in zip(rates, lags, lags[1:], strict=False):
        if rate and far > near:
            total += rate * integrate.fixed_quad(one_batch, near, far, n=200)[0]
    return total


def assert_law(law, generating):
    exact = np.fft.ifft(generating).real
    found = np.bincount(law.population[:, 0], law.probability, len(exact))
    assert np.abs(found - exact).sum() <= law.error + 1e-12
    assert law.error <= TOL


def staying(u):
    """The survival function of two stages of rate 2."""
    return (1 + 2 * u) * np.exp(-2 * u)


@settings(max_examples=6, phases=[Phase.generate])  # a seed does not shrink
@given(st.integers(0, 10**6), st.sampled_from(list(BATCHES)))
def test_batches_on_a_schedule_beside_single_arrivals_and_a_start(seed, name):
    rng, (batch, generating) = np.random.default_rng(seed), BATCHES[name]
    starts = np.append(0, np.sort(rng.uniform(0, 30, 4)))
    rates = rng.uniform(0, 4, 5) * [1, 0, 1, 1, 1]
    net = network(
        ("arrive", "q", mtq.Schedule(starts, rates), {"batch": batch}),
        ("arrive", "q", 2),
        ("stay", "q", mtq.PhaseType.erlang(2, 1)),
    )
    times = np.sort([0, starts[2], *rng.uniform(0, 50, 4)])  # past the customers' memory
    for t, law in zip(times, swept(net, times, "q", [4]), strict=True):
        logs = exponent(t, starts, rates, generating, staying)
        logs += exponent(t, [0], [2], lambda z: z, staying)
        assert_law(law, np.exp(logs) * (1 + staying(t) * (Z - 1)) ** 4)


def test_the_departures_of_batches_are_never_forgotten():
    net = network(("arrive", "q", 1, {"batch": 3}), ("leave", "q", 4, {"count": "out"}))
    times = np.linspace(1, 40, 6)
    for t, law in zip(times, swept(net, times, "out"), strict=True):
        logs = exponent(t, [0], [1], lambda z: z**3, lambda u: -np.expm1(-4 * u))
        assert_law(law, np.exp(logs))


def test_more_batches_than_panjers_recursion_can_start_from():
    net = network(("arrive", "q", 600, {"batch": 2}), ("leave", "q", 1))
    times, z = np.linspace(1, 6, 6), np.exp(-2j * np.pi * np.arange(2048) / 2048)
    for t, law in zip(times, swept(net, times, "q"), strict=True):
        once, twice = -np.expm1(-t), -np.expm1(-2 * t) / 2  # the integrals of p and of its square
        assert_law(law, np.exp(600 * (2 * once * (z - 1) + twice * (z - 1) ** 2)))


@pytest.mark.parametrize("width", [1e-9, 1e-20])
def test_a_spike_that_would_cancel_is_solved_time_by_time(width):
    spike = mtq.Schedule([0, width], [5 / width, 0])
    net = network(("arrive", "q", spike, {"batch": 3}), ("leave", "q", 1))
    times = np.linspace(0.5, 3, 6)
    with pytest.raises(mtq.LimitError, match="more digits"):
        swept(net, times, "q")
    for t, law in zip(times, mtq.distribution(net, times, of="q"), strict=True):
        p = np.exp(width / 2 - t)
        assert_law(law, np.exp(5 * ((1 + p * (Z - 1)) ** 3 - 1)))


@pytest.mark.parametrize(
    "event", [("leave", "q", mtq.Schedule([0, 1], [0, 3])), ("at", 1.1, {"drop": "q"})]
)
def test_batches_whose_customers_feel_the_clock(event):
    net = network(("arrive", "q", 2, {"batch": 3}), ("leave", "q", 1), event)
    times = np.linspace(0.5, 3, 6)
    means = [x.population[:, 0] @ x.probability for x in mtq.distribution(net, times, of="q")]
    assert means == pytest.approx(mtq.transient(net, times).mean[:, 0], rel=1e-8)


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_arrivals_that_an_environment_dictates_against_the_chain_by_hand(seed):
    calls, times = random_calls(seed, "singly", timed=False), np.array([0, 0.25, 0.6, 1])
    chain, net = ByHand(calls), built(calls)
    for t, law in zip(times, swept(net, times, "b", [2, 1]), strict=True):
        exact = np.bincount(chain.b, chain.law(t, (2, 1)))
        found = np.bincount(law.population[:, 0], law.probability, len(exact))[: len(exact)]
        assert np.abs(found - exact).sum() <= TOL + 1 - exact.sum()


def test_a_slow_environment_is_followed_past_the_customers_memory():
    """One who came u ago is there with the chance exp(-u), and came only if the switch was on."""
    net = network(
        ("arrive", "q", 3, {"when": "on"}),
        ("leave", "q", 1),
        ("jump", "on", "off", 0.01),
        states=["on", "off"],
    )
    times = np.array([1, 100, 200])
    for t, law in zip(times, swept(net, times, "q"), strict=True):

        def if_off_at(s, t=t):
            return np.exp(3 * (np.exp(s - t) - np.exp(-t)) * (Z - 1) - 0.01 * s)

        switched, _ = integrate.quad_vec(if_off_at, 0, t, epsrel=1e-13)
        assert_law(law, 0.01 * switched + if_off_at(t))


def test_batches_into_a_stay_of_many_phases_take_one_sweep(monkeypatch):
    monkeypatch.setattr("mtq._distribution.methods._by_form", None)  # each time by itself
    stay = stats.lognorm(0.7, scale=5)
    model = mtq.Model(["q"])
    model.arrive("q", 4, batch=3)
    model.stay("q", mtq.PhaseType.approximate(stay))
    last = mtq.distribution(model.build(), np.arange(1.0, 169), of="q")[-1]
    assert last.population[:, 0] @ last.probability == pytest.approx(12 * stay.mean(), rel=1e-3)
