"""Schedules, timed events, the long-run cycle, and going on from an earlier result."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_wider_events import queue
from wider_cases import random_case

import mtq
from mtq._moments.equations import Equations

DAILY = mtq.Schedule([0, 8, 20], [10, 90, 30], period=24)


def cache():
    model = queue(0.1, 100)
    model.at(24, every=24, drop="q", count_dropped="evicted", count="flushes")
    return model.build()


def test_dsmts_00028_a_population_set_at_a_time():
    model = queue(0.1, 1)
    model.at(25, drop="q", add={"q": 50})
    result = mtq.transient(model.build(), [50, 25, 25 - 1e-9, 0], order=2)
    before = 10 * -math.expm1(-2.5)
    assert result.mean[:, 0] == pytest.approx([13.283399945, 50, before, 0], rel=1e-9)
    assert result.variance[:, 0] == pytest.approx([3.598124872**2, 0, before, 0], rel=1e-9, abs=0)
    assert mtq.stability(model.build()).abscissa == pytest.approx(-0.1)


def test_a_ward_with_a_daily_cycle():
    arrival = mtq.Schedule.sample(lambda t: 100 + 60 * math.sin(2 * math.pi * t / 24), 24, 1000)
    net = queue(0.25, arrival).build()
    for result in mtq.transient(net, 177, order=2), mtq.periodic(net, 9, order=2):
        assert (*result.mean, *result.variance) == pytest.approx([565.7050375] * 2, rel=1e-5)


@pytest.mark.parametrize("days", [0, 1, 30, 10**6])
def test_a_cache_flushed_every_day(days):
    result = mtq.transient(cache(), [24 * days + 12, 24 * days + 24], order=2)
    assert result.mean[:, 0] == pytest.approx([698.8057880878, 0], rel=1e-12, abs=0)
    assert result.variance[:, 0] == pytest.approx([698.8057880878, 0], rel=1e-10, abs=0)
    evicted = 1000 * -math.expm1(-2.4) * np.array([days, days + 1])
    assert result.total["evicted"] == pytest.approx(evicted, rel=1e-12)
    assert result.total["flushes"] == pytest.approx([days, days + 1], rel=1e-13)
    assert (result.total_variance["flushes"] == 0).all()


def test_the_cycle_of_that_cache():
    cycle = mtq.periodic(cache(), [12, 24, 0], order=2)
    assert cycle.mean[:, 0] == pytest.approx([698.8057880878, 0, 0], rel=1e-12, abs=0)
    evicted = [0, 1000 * -math.expm1(-2.4), 0]
    assert cycle.total["evicted"] == pytest.approx(evicted)
    assert cycle.total_variance["evicted"] == pytest.approx(evicted)
    assert (cycle.total_variance["flushes"] == 0).all()
    assert mtq.stability(cache()).abscissa == -math.inf


def test_times_that_differ_by_rounding_are_one_instant():
    model = queue()
    model.at(0, every=0.1, add={"q": 1})
    times = [0, 0.3, 0.1 + 0.2, 0.7 + 0.1, 0.29999, 100_000.3, 100_000.29]
    assert mtq.transient(model.build(), times).mean[:, 0] == pytest.approx(
        [1, 4, 4, 9, 3, 1_000_004, 1_000_003], rel=1e-13
    )


def test_events_at_one_instant_keep_their_order():
    model = queue()
    model.at(1, add={"q": 3})
    model.at(1, move={"q": {"q": 2}})
    assert mtq.transient(model.build(), 1, [1]).mean == pytest.approx([8])


def test_the_integral_under_a_schedule():
    net = queue(0, mtq.Schedule([0, 2], [3, 0])).build()
    assert mtq.integral(net, [1, 5]).mean[:, 0] == pytest.approx([1.5, 6 + 18])
    assert mtq.integral(net, 4, mtq.transient(net, 1)).mean == pytest.approx([22.5])


@pytest.mark.parametrize(
    ("rates", "factor"),
    [([1, 3], 1), ([1e-12, 0], 1), ([1e3, 1e6], 1), ([1, 3], 2000), ([0, 0], 1), ([1, 0], 3)],
)
def test_the_abscissa_over_a_cycle(rates, factor):
    model = queue(mtq.Schedule([0, 1], rates, period=3), 1)
    model.at(0.5, every=3, move={"q": {"q": factor}})
    for order in (1, 2):
        exact = order * (math.log(factor) - rates[0] - 2 * rates[1]) / 3
        found = mtq.stability(model.build(), order).abscissa
        assert found == pytest.approx(exact, rel=1e-10, abs=0)
    if exact >= 0:
        with pytest.raises(mtq.UnstableError, match="not negative"):
            mtq.periodic(model.build(), 0)


@given(st.integers(0, 10**6))
def test_stiff_schedules_against_high_precision(seed):
    """Two queues in one state, with rates from 1e-9 to 1e12, over up to a million periods."""
    rng = np.random.default_rng(seed)
    arrive, there, back, leave = 10 ** rng.uniform(-9, 12, (4, 2))
    period, cycles, spared = (
        2.0 ** rng.integers(-20, 20),
        int(10 ** rng.uniform(0, 6)),
        rng.random(),
    )
    model = mtq.Model(["a", "b"])
    steps = [mtq.Schedule([0, period / 4], r, period) for r in (arrive, there, back, leave)]
    model.arrive("a", steps[0])
    model.move("a", "b", steps[1])
    model.move("b", "a", steps[2])
    model.leave("b", steps[3], count="left")
    model.at(period, every=period, scatter={"b": {"b": spared, "a": 1 - spared}})
    with mpmath.workdps(80):
        maps = []
        for k, share in enumerate([0.25, 0.75]):
            a, t, b, l = (mpmath.mpf(rate[k]) for rate in (arrive, there, back, leave))
            q = mpmath.matrix([[0, 0, 0, 0], [a, -t, b, 0], [0, t, -b - l, 0], [0, 0, l, 0]])
            maps.append(mpmath.expm(q * period * share))
        jump = mpmath.eye(4)
        jump[2, 2], jump[1, 2] = spared, 1 - mpmath.mpf(spared)
        cycle = jump * maps[1] * maps[0]
        exact = [float(x) for x in (maps[0] * cycle**cycles)[1:, 0]]
        limit = [float(x) for x in mpmath.lu_solve(mpmath.eye(2) - cycle[1:3, 1:3], cycle[1:3, 0])]
    result = mtq.transient(model.build(), (cycles + 0.25) * period)
    assert [*result.mean, result.total["left"]] == pytest.approx(exact, rel=1e-10, abs=0)
    assert mtq.periodic(model.build(), 0).mean == pytest.approx(limit, rel=1e-10, abs=0)


def fields(result):
    parts = result.mean_by_state, result.covariance, result.total["z"], result.total_variance["z"]
    return np.concatenate([np.ravel(part) for part in (result.t, *parts)])


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 0.25, 0.3, 7.25]))
def test_going_on_equals_the_unbroken_run(seed, clocked, pause):
    case = random_case(seed, clocked)
    net, more = case.network(), np.array([0, 0.375, 30])
    earlier = pickle.loads(pickle.dumps(mtq.transient(net, [pause, 0], case.initial, order=3)))
    whole = mtq.transient(net, pause + more, case.initial, order=2)
    assert fields(mtq.transient(net, more, earlier, order=2)) == pytest.approx(fields(whole))
    assert mtq.transient(net, more, earlier).total["z"] == pytest.approx(whole.total["z"])


@given(st.integers(0, 10**6))
def test_the_cycle_is_where_the_transient_ends_up(seed):
    net, times = random_case(seed).network(), np.array([0, 0.25, 0.4, 1])
    cycle, late = mtq.periodic(net, times, order=2), mtq.transient(net, 1024 + times, order=2)
    assert cycle.mean_by_state == pytest.approx(late.mean_by_state, rel=1e-9)
    assert cycle.covariance == pytest.approx(late.covariance, rel=1e-9)
    assert cycle.total["z"] == pytest.approx(late.total["z"] - late.total["z"][0], abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_sparse_way_through_the_stages(seed):
    equations = Equations(random_case(seed).network(), 2, tallies=True)
    q, x = equations.matrix(), equations.start(np.array([2, 1]), np.array([1.0, 0]))
    stages, timeline = (
        equations.stages(q, np.arange(q.size)),
        equations.clock.timeline(np.ones(1) * 3),
    )
    dense = np.array([*stages.by_maps(timeline, x)])
    sparse = np.array([*stages.by_vector(timeline, x, equations.monomial)])
    assert sparse == pytest.approx(dense, rel=1e-11)


def test_going_on_in_another_network_or_from_the_long_run():
    settled = mtq.stationary(queue(1, 10, count="old").build(), order=2)
    result = mtq.transient(queue(2, 0, count="new").build(), 1, settled, order=2)
    assert (*result.mean, *result.variance) == pytest.approx([10 * math.exp(-2)] * 2)
    assert (result.t, dict(result.total)) == (1, {"new": 0})
    same = mtq.transient(queue(1, 10, count="old").build(), 1, settled, order=2)
    assert same.total_variance["old"] == pytest.approx(10)


def two_periods(second):
    model = queue(mtq.Schedule([0, 0.5], [1, 2], period=second), DAILY)
    return model.build()


def test_periods_line_up_at_their_least_common_multiple():
    assert mtq.periodic(two_periods(0.9), 72).mean == pytest.approx(
        mtq.transient(two_periods(0.9), 720).mean
    )
    assert mtq.transient(two_periods(math.pi), 100).mean > 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mtq.Schedule([0, 8, 4], [1, 2, 3]), r"times\[2\] is 4; it must be later"),
        (lambda: mtq.Schedule([0, 24], [1, 2], period=24), "below the period, 24"),
        (lambda: mtq.Schedule([0, 8], [1]), "rates has shape"),
        (lambda: mtq.Schedule([0, 8], [1, -1]), r"rates\[1\] is -1"),
        (lambda: mtq.Schedule([3, 8], [1, 1]), "start at 0"),
        (lambda: mtq.Schedule.sample(math.cos, 6, 3), r"f\(3\) is -0.98"),
        (lambda: mtq.periodic(cache(), 25), "within the period, 24"),
        (lambda: mtq.periodic(two_periods(math.pi), 1), "never line up"),
        (lambda: mtq.transient(two_periods(math.pi), 1e9), "never line up"),
        (lambda: mtq.periodic(queue(1, 1).build(), 1), "call mtq.stationary"),
        (lambda: mtq.stationary(cache()), "call mtq.periodic"),
        (lambda: mtq.autocovariance(cache(), 1), "call mtq.periodic"),
        (lambda: mtq.transient(cache(), 1, mtq.transient(cache(), 1), order=2), "of order 1"),
        (lambda: mtq.transient(cache(), 1, mtq.integral(cache(), 1)), "give a population"),
        (lambda: mtq.transient(mtq.Model(["r"]).build(), 1, mtq.transient(cache(), 1)), "'r'"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(mtq.ModelError, match=words):
        call()


def test_a_schedule_wraps_round_and_scales():
    night = np.float64(2) * mtq.Schedule([6, 22], [1, 5], period=24)
    assert night([0, 6, 22, 29.9]).tolist() == [10, 2, 10, 10]
