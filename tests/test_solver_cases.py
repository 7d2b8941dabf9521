"""Small inputs on which the solvers once erred or disagreed, each against a closed form."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from small_networks import network

import mtq
from mtq import PhaseType, Schedule, Start

SHIFTS = ("arrive", "b", Schedule([0, 0.45], [1, 2], period=1))


@pytest.mark.parametrize("now", [0.3, 0.1 + 0.2, 0.7, 1.2])
def test_an_event_of_the_starting_instant_is_past_whichever_schedule_is_dropped(now):
    net = network(("at", 0.1, {"every": 0.1, "add": {"a": 1}}), SHIFTS, queues="ab")
    assert mtq.transient(net, 0.05, Start(now)).mean[0] == 0
    assert mtq.chance(net, 0.05, "a", initial=Start(now)).value == 0
    assert mtq.chance(net, 0.1, "a", initial=Start(now)).value == 1


def test_an_event_does_not_fire_again_when_a_schedule_is_added():
    hourly = ("at", 1 / 24, {"every": 1 / 24, "add": {"a": 1}})
    first = mtq.transient(network(hourly, queues="ab"), 0.5)
    assert mtq.transient(network(hourly, SHIFTS, queues="ab"), 0.01, first).mean[0] == 12


def test_a_series_of_elapsed_times_may_repeat_its_queue():
    now = Start(elapsed=pd.Series([14, 2.5, 7], index=["q"] * 3))
    assert mtq.transient(network(("leave", "q", 1)), 0, now).mean == 3


@pytest.mark.parametrize(
    "call",
    [
        lambda x: Start(population=x),
        lambda x: mtq.transient(network(), 1, x),
        lambda x: network(("arrive", "q", x), states="q"),
        lambda x: network(("at", 1, {"add": x, "every": None})),
    ],
)
def test_elsewhere_a_repeated_label_is_refused(call):
    with pytest.raises(mtq.ModelError, match="twice"):
        call(pd.Series([1, 2], index=["q", "q"]))


@pytest.mark.parametrize(
    "call",
    [
        lambda x: Start(elapsed={"q": x}),
        lambda x: Schedule([0, 1], x),
        lambda x: mtq.transient(network(), x),
        lambda x: mtq.Network.from_arrays([x], None, [[1, 1]]),
        PhaseType.approximate,
    ],
)
def test_a_masked_entry_is_not_used(call):
    call(np.ma.array([1, 2]))
    with pytest.raises(mtq.ModelError, match="masked|missing"):
        call(np.ma.array([1, 2], mask=[False, True]))


def test_logpmf_keeps_its_digits_near_0_and_1():
    net = network(("leave", "q", 1e-12, {"count": "lost"}))
    for of, count in [("lost", 40), ("q", 10**12 - 40)]:
        law = mtq.distribution(net, 1, [10**12], of=of)
        assert law.logpmf(of, count) == pytest.approx(-111.3206397155, abs=1e-8)


@pytest.mark.parametrize("customers", [1, 5])
def test_logpmf_refuses_a_chance_that_has_lost_its_digits(customers):
    def logpmf(t):
        return mtq.distribution(network(("leave", "q", 1)), t, [customers], of="q").logpmf(
            "q", customers
        )

    assert logpmf(700) == pytest.approx(-700 * customers, abs=1e-8)
    with pytest.raises(mtq.LimitError):
        logpmf(744)


def test_scipys_other_kinds_of_law():
    histogram = stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3]), density=False)
    assert PhaseType.approximate(histogram).mean == pytest.approx(10 / 6)
    assert PhaseType.approximate([5e-324, 1, 2]).mean == pytest.approx(1)
    refused = [(stats.ecdf([1, 2, 3]), "observations themselves"), (stats.expon, "without param")]
    if hasattr(stats, "Binomial"):
        refused += [(stats.Binomial(n=10, p=0.5), "discrete"), (stats.Normal, "frozen")]
    for law, message in refused:
        with pytest.raises(mtq.ModelError, match=message):
            PhaseType.approximate(law)


def test_the_histogram_of_a_sample_is_fitted_within_its_noise():
    sample = stats.gamma(3).rvs(1000, random_state=1)
    histogram = stats.rv_histogram(np.histogram(sample, 30), density=False)
    assert PhaseType.approximate(histogram).distance < 1.36 / np.sqrt(len(sample))


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this SciPy has no transformed laws")
def test_scipys_transformed_laws():
    assert PhaseType.approximate(stats.exp(stats.Normal())).mean == pytest.approx(np.exp(0.5))
    endless = PhaseType.approximate(1 / stats.Uniform(a=0, b=1), tol=0.1)  # SciPy's mean is 356
    with pytest.raises(mtq.UnstableError, match="mean is infinite"):
        mtq.stationary(network(("arrive", "q", 1), ("stay", "q", endless)))


def test_a_curve_of_variances_in_a_stay_of_many_phases():
    model = mtq.Model(["q"])
    model.stay("q", PhaseType.erlang(50, 5))
    times = np.linspace(0, 10, 101)
    ended = stats.gamma(50, scale=0.1).cdf(times)
    found = mtq.transient(model.build(), times, [3000], order=2).variance[:, 0]
    assert found == pytest.approx(3000 * ended * (1 - ended), abs=1e-6)


def test_one_very_long_duration_gets_a_slow_phase():
    sample = [*stats.lognorm(0.3).rvs(500, random_state=1), 365]
    fitted = PhaseType.approximate(sample)
    assert fitted.mean == pytest.approx(np.mean(sample)) and len(fitted.initial) < 60


@pytest.mark.parametrize("customers", [20, 100_000])
def test_a_negligible_variance_does_not_refuse_the_curve(customers):
    net = network(("stay", "q", PhaseType.erlang(10, 5), {"count": "done"}))
    times = np.linspace(0, 10, 101)
    ended = stats.gamma(10, scale=0.5).cdf(times)
    found = mtq.transient(net, times, [customers], order=2)
    for variance in (found.variance[:, 0], found.total_variance["done"]):
        assert_allclose(variance, customers * ended * (1 - ended), 1e-6, 1e-14 * customers**2)
        assert (variance >= 0).all()


def test_a_jump_that_adds_only_as_it_drops_cannot_pass_the_start():
    net = network(("jump", 0, 0, 1, {"drop": "a", "add": {"a": 1}}), ("leave", "b", 1), queues="ab")
    for ever in (False, True):
        assert mtq.chance(net, 1, "a", 3, ever=ever, initial=[3, 2]).value == 0
        assert mtq.chance(net, 1, ["a", "b"], 5, ever=ever, initial=[3, 2]).value == 0
    assert mtq.chance(net, 1, "a", 2, initial=[3, 2]).value == pytest.approx(math.exp(-1))


def test_a_search_may_probe_a_stay_far_shorter_than_the_time_elapsed():
    def mean(rate):
        net = network(("arrive", "q", 10), ("stay", "q", PhaseType.erlang(3, 1 / rate)))
        return mtq.transient(net, 3, Start(elapsed={"q": [14, 2.5]})).mean[0]

    assert mtq.design.least_rate(mean, 20).rate == pytest.approx(0.4438257, abs=1e-7)


def test_a_thousand_elapsed_times():
    law, ages = stats.gamma(4, scale=2), np.random.default_rng(1).uniform(0, 20, 1000)
    net = network(("arrive", "q", 10), ("stay", "q", PhaseType.approximate(law)))
    now, there = Start(elapsed={"q": ages}), law.sf(ages + 3) / law.sf(ages)
    came = 10 * integrate.quad(law.sf, 0, 3)[0]
    expected = came + there.sum(), came + there @ (1 - there)
    moments = mtq.transient(net, [0, 3], now, order=2)
    assert_allclose(np.c_[moments.mean, moments.variance], [(1000, 0), expected], 1e-9)
    for found in (mtq.distribution(net, 3, now), mtq.distribution(net, [1, 3], now, of="q")[1]):
        mass = found.marginal("q")
        gaps = np.arange(len(mass)) - expected[0]
        assert_allclose([mass @ gaps, mass @ gaps**2], [0, expected[1]], atol=1e-5)
    assert mtq.chance(net, 3, "q", 500, initial=now).value == pytest.approx(mass[501:].sum())


@pytest.mark.parametrize("law", [stats.expon(scale=240), stats.lognorm(0.8, scale=150)])
def test_unfinished_durations_give_the_right_mean(law):
    rng = np.random.default_rng(1)
    stays, watched = law.rvs(4000, random_state=rng), rng.uniform(0, 1000, 4000)
    data = stats.CensoredData.right_censored(np.minimum(stays, watched), stays > watched)
    assert stays[stays <= watched].mean() < 0.85 * law.mean()
    assert PhaseType.approximate(data).mean == pytest.approx(law.mean(), rel=0.05)


def test_a_tail_that_was_not_seen_is_assumed_aloud():
    stays = stats.expon(scale=10).rvs(4000, random_state=1)
    with pytest.warns(UserWarning, match="3[5-9]% of the durations outlast"):
        fitted = PhaseType.approximate(
            stats.CensoredData.right_censored(stays.clip(0, 10), stays > 10)
        )
    assert fitted.mean == pytest.approx(10, rel=0.06)
    for data in (stats.CensoredData(right=[1]), stats.CensoredData([1], left=[2])):
        with pytest.raises(mtq.ModelError):
            PhaseType.approximate(data)
