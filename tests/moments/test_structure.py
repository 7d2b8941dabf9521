"""What can happen is decided from the events that are really in force."""

import math
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_networks import network

import mtq
from mtq import Schedule as S


def test_a_jump_that_has_stopped_connects_nothing():
    net = network(
        ("arrive", "q", 10, {"when": "up"}),
        ("leave", "q", 1),
        ("at", 1, {"every": 1, "drop": "q"}),
        ("jump", "up", "dead", S([0, 5], [0.01, 0])),
        states=["up", "dead"],
    )
    with pytest.raises(mtq.ModelError, match="2 closed classes.*depends on the start"):
        mtq.periodic(net, 0.5)
    assert mtq.transient(net, 100.5).mean[0] == pytest.approx(3.74280, abs=5e-6)


def test_a_state_that_is_left_for_good_plays_no_part():
    net = network(
        ("arrive", "q", {"new": 100, "old": S([0, 0.5], [1, 9], period=1)}, {}),
        ("leave", "q", 1),
        ("jump", "old", "new", 1),
        ("jump", "new", "old", S([0, 1], [0.5, 0])),
        states=["old", "new"],
    )
    found = mtq.periodic(net, [0, 0.3], order=2)
    assert_allclose([found.mean, found.variance], 100, rtol=1e-11)


@pytest.mark.parametrize("states", [["up", "down"], ["down", "up"]])
def test_growth_where_no_customer_can_be_does_no_harm(states):
    net = network(
        ("arrive", "q", 10, {"when": "up"}),
        ("leave", "q", 1),
        ("spawn", "q", "q", 5, {"when": "down"}),
        ("jump", "up", "down", 1, {"drop": "q"}),
        ("jump", "down", "up", 1),
        states=states,
    )
    found = mtq.stationary(net, order=2)
    assert (*found.mean, *found.variance) == pytest.approx((2.5, 2.5 + 100 / 6 - 2.5**2))
    assert mtq.stability(net).abscissa == pytest.approx(3)
    law = mtq.distribution(net, None).marginal("q")
    assert law @ np.arange(len(law)) == pytest.approx(2.5)


def test_growth_in_a_state_that_is_left_for_good_does_no_harm():
    calls = ("arrive", "q", 2), ("leave", "q", 1), ("spawn", "q", "q", 5, {"when": "a"})
    net = network(*calls, ("jump", "a", "b", 1), states="ab")
    assert mtq.stationary(net).mean[0] == pytest.approx(2)
    with pytest.raises(mtq.UnstableError):
        mtq.stationary(network(*calls, ("jump", "a", "b", 1), ("jump", "b", "a", 1), states="ab"))


def test_what_is_certain_has_variance_zero():
    net = network(("leave", "q", 1), ("at", 2, {"add": {"q": 10}}))
    variance = mtq.transient(net, [0, 1, 2, 3], order=2).variance[:, 0]
    assert_allclose(variance, [0, 0, 0, 10 * math.exp(-1) * -math.expm1(-1)], rtol=1e-12)
    resumed = mtq.transient(net, 1, mtq.transient(net, 1, order=2), order=2)
    assert (resumed.mean[0], resumed.variance[0]) == (10, 0)


@pytest.mark.parametrize("jumps", [1, 40])
def test_jumps_that_can_happen_only_so_often(jumps):
    states = np.arange(jumps + 1)
    net = network(("jump", states[:-1], states[1:], 30, {"count": "n"}), states=map(str, states))
    assert mtq.chance(net, 2, "n", jumps).value == 0
    assert mtq.chance(net, 2, "n", jumps - 1).value > 0.9
    law = mtq.distribution(net, 2, of="n")
    assert (law.tail("n", jumps), law.logpmf("n", jumps + 1)) == (0, -math.inf)


def test_a_state_that_the_clock_has_not_opened_yet_brings_nobody():
    net = network(
        ("arrive", "q", 5, {"when": "b"}), ("jump", "a", "b", S([0, 3], [0, 1])), states="ab"
    )
    assert mtq.chance(net, 3, "q", ever=True).value == 0 < mtq.chance(net, 3.01, "q").value


def test_what_must_happen_has_chance_one():
    net = network(("arrive", "q", 1e12), ("at", 1, {"add": {"q": 3}}))
    found = mtq.chance(net, 2, "q", 2)
    assert (found.value, found.error) == (1, 0)


def test_memory_follows_the_events():
    model = mtq.Model([f"q{n}" for n in range(800)])
    for n in range(800):
        model.arrive(n, (1 + n) * S([0, 8, 20], [1, 9, 3], 24))
        model.leave(n, 1)
    tracemalloc.start()
    try:
        mean = mtq.transient(model.build(), 240).mean
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert mean[-1] == pytest.approx(800 * 3.1098929331, rel=1e-10)
    assert peak < 200e6
