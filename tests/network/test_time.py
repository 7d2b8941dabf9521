"""One notion of time: steps keep their width, resuming does not drift, and units do not matter."""

import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from small_networks import network

import mtq
from mtq import Schedule as S

COUNTED = {"count": "in"}


def test_a_short_pulse_keeps_its_width_after_a_late_event():
    pulse = S([0, 1e-6], [1e6, 0], period=86400)
    net = network(
        ("arrive", "q", pulse, COUNTED), ("leave", "q", 1), ("at", 364 * 86400, {"drop": "q"})
    )
    assert mtq.periodic(net, 86400).total["in"] == pytest.approx(1, rel=1e-13)
    assert mtq.transient(net, 400 * 86400).total["in"] == pytest.approx(400, rel=1e-13)


@pytest.mark.parametrize("width", [1e-9, 1e-17])
def test_every_solver_counts_eight_pulses(width):
    net = network(("arrive", "q", S([0, width], [1 / width, 0], period=1), COUNTED))
    assert mtq.transient(net, 7.5).total["in"] == pytest.approx(8, rel=1e-13)
    assert mtq.integral(net, 7.5).mean[0] == pytest.approx(32 - 4 * width, rel=1e-13)
    for of in ("in", "q", None):
        law = mtq.distribution(net, 7.5, of=of).marginal(of or "q")
        assert_allclose(law[:20], stats.poisson.pmf(range(20), 8), rtol=1e-11)
    assert mtq.chance(net, 7.5, "q", 12, ever=True).value == pytest.approx(stats.poisson.sf(12, 8))
    for method in ("leap", "gillespie"):
        assert mtq.simulate(net, 7.5, 4000, 1, method=method).mean[0] == pytest.approx(8, abs=0.2)


@pytest.mark.parametrize("batch", [1, 3])
def test_a_huge_pulse_shows_its_width_in_simulation(batch):
    net = network(("arrive", "q", S([0, 1e-9], [1e23, 0], period=1), {"batch": batch}))
    assert mtq.simulate(net, 7.5, 400, 1).mean[0] == pytest.approx(8e14 * batch, rel=8e-9)


@pytest.mark.parametrize(
    ("step", "times", "added"), [(0.1, 110, 11), (1 / 3, 30, 10), (0.7, 10, 7)]
)
def test_going_on_again_and_again_does_not_drift(step, times, added):
    net, result = network(("at", 1, {"every": 1, "add": {"q": 1}})), None
    for _ in range(times):
        result = mtq.transient(net, step, result)
    assert (result.mean[0], result.t) == (added, pytest.approx(added, rel=1e-15))


def test_a_schedule_reads_as_the_solvers_do():
    rate = S([0, 8 / 24, 20 / 24], [10, 90, 30], period=1)
    days = np.arange(400)
    for hour, level in [(0, 10), (8, 90), (20, 30)]:
        assert (rate(days + hour / 24) == level).all()
    assert rate(1 + 8 / 24 - 1e-12) == 10


def mixed(seed, unit, origin):
    """A random network with every kind of event, in which nothing happens before `origin`."""
    rng = np.random.default_rng(seed)

    def rate(most):
        return rng.uniform(0.2, 1) * most / unit

    def cycle(most):
        return S(np.array([0, 0.25, 0.625]) * unit, [rate(most), 0, rate(most)], unit)

    def once(most):
        return S([0, (origin + 0.5) * unit], [rate(most), rate(most)])

    half = {"a": {"a": 0.5, "b": 0.25}}
    return network(
        ("arrive", "a", {"x": cycle(1), "y": once(1)}, {"batch": {1: 0.5, 2: 0.5}}),
        ("stay", "b", mtq.PhaseType.erlang(2, 1 / rate(4)), {"count": "z"}),
        ("move", "a", "b", cycle(1)),
        ("leave", "a", rate(4)),
        ("spawn", "a", "a", rate(0.1)),
        ("jump", "x", "y", cycle(1), {"scatter": half, "count_dropped": "z"}),
        ("jump", "y", "x", rate(1), {"add": {"a": 1}}),
        ("at", 0.25 * unit, {"every": unit / 2, "move": {"b": "a"}}),
        ("at", (origin + 0.625) * unit, {"state": "y", "scatter": half}),
        queues="ab",
        states="xy",
    )


def answers(seed, unit, origin):
    net, t = mixed(seed, unit, origin), 1.25 * unit
    now = mtq.Start(origin * unit, {"a": 1}, {"b": [0.5 * unit]})
    moments = mtq.transient(net, t, now, order=2)
    resumed = mtq.transient(net, t - 0.625 * unit, mtq.transient(net, 0.625 * unit, now))
    exact = [
        *moments.covariance.flat,
        *resumed.mean,
        moments.total_variance["z"],
        *mtq.integral(net, t, now).mean / unit,
        *mtq.periodic(net, 0.25 * unit).mean,
        mtq.stability(net).abscissa * unit,
    ]
    law = mtq.distribution(net, t, now, tol=1e-5, of="a").marginal("a")[:3]
    paths = mtq.simulate(net, t, 500, 1, now)
    assert_allclose(paths.mean, moments.mean, atol=4.5 * paths.standard_error.max())
    return exact, law


@settings(max_examples=5, phases=[Phase.generate])  # a seed does not shrink
@given(st.integers(0, 10**6), st.floats(-12, 12), st.integers(0, 5))
def test_the_unit_and_the_origin_of_time_do_not_matter(seed, log_unit, log_origin):
    """A start at origin times unit is itself rounded, which bounds the agreement."""
    exact, law = answers(seed, 1, 1)
    other, other_law = answers(seed, 10**log_unit, 10**log_origin)
    assert_allclose(other, exact, rtol=1e-12 + 1e-14 * 10**log_origin)
    assert_allclose(other_law, law, atol=2e-5)


def test_with_an_exact_unit_a_very_late_origin_costs_no_digits():
    assert_allclose(answers(1, 2.0**-30, 2**34)[0], answers(1, 1, 1)[0], rtol=1e-12)


SHIFT = network(
    ("arrive", "q", 3, {"when": "open"}),
    ("leave", "q", 0.5),
    ("jump", "open", "shut", 0.25),
    ("at", 8, {"every": 24, "state": "open"}),
    ("at", 16, {"every": 24, "state": "shut"}),
    states=["shut", "open"],
)


def test_a_set_time_sets_the_state_in_every_solver():
    mean = 3 * (math.exp(-0.25 * 4) - math.exp(-0.5 * 4)) / 0.25
    found = mtq.transient(SHIFT, [7.9, 8, 12, 16])
    assert_allclose(found.state_probabilities[:, 1], [0, 1, math.exp(-1), 0], rtol=1e-13)
    assert found.mean[2, 0] == pytest.approx(mean, rel=1e-13)
    late = mtq.transient(SHIFT, 24 * 1000 + 12).mean[0]
    assert late == pytest.approx(mean, rel=1e-3) and late > mean
    assert mtq.periodic(SHIFT, 12).mean[0] == pytest.approx(late, rel=1e-12)
    for t, expected in [(12, mean), (24 * 20 + 12, late)]:
        for of in ("q", None):
            law = mtq.distribution(SHIFT, t, of=of).marginal("q")
            assert law @ np.arange(len(law)) == pytest.approx(expected, rel=1e-8)
    for method in ("leap", "gillespie"):
        paths = mtq.simulate(SHIFT, [12, 16], 4000, 1, method=method)
        assert paths.mean[0, 0] == pytest.approx(mean, abs=4 * paths.standard_error[0, 0])
        assert not paths.state[1].any()
    with pytest.raises(mtq.ModelError, match="unknown state 'opne'"):
        network(("at", 1, {"state": "opne"}), states=["open"])
