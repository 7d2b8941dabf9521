"""A fitted duration gives the answer of the law or the sample itself, or else a refusal."""

import math
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from small_networks import network

import mtq
from mtq import PhaseType, Start

fitted = PhaseType.approximate
LIFE = stats.weibull_min(3, scale=100)
FIT = fitted(LIFE)
FEW_PERCENT = 0.03


def counted(fit, *more):
    return network(("stay", "q", fit, {"count": "ended"}), *more)


def ended_by(fit, t):
    return mtq.transient(counted(fit), t, [1]).total["ended"]


def still_there(fit, t, *more, initial=(1,)):
    return mtq.transient(counted(fit, *more), t, initial).mean[..., 0]


def test_early_ends_are_right_by_every_route():
    assert_allclose(ended_by(FIT, [1, 100]), LIFE.cdf([1, 100]), FEW_PERCENT)
    half = mtq.transient(counted(FIT), 0.5, [1])
    assert mtq.transient(counted(FIT), 0.5, half).total["ended"] == pytest.approx(1e-6, FEW_PERCENT)
    renewed = counted(FIT, ("at", 1, {"every": 1, "drop": "q", "add": {"q": 1}}))
    assert mtq.transient(renewed, 100, [1]).total["ended"] == pytest.approx(1e-4, FEW_PERCENT)
    law = mtq.distribution(network(("stay", "q", FIT)), 1, [1000], of="q")
    assert law.marginal("q")[:1000].sum() == pytest.approx(1e-3, FEW_PERCENT)
    assert mtq.chance(counted(FIT), 1, "ended", initial=[1]).value == pytest.approx(1e-6, 0.03)


def emptied(fit, rate, arrival=1):
    return network(
        ("arrive", "a", arrival),
        ("stay", "a", fit, {"then": {"b": 1}}),
        ("leave", "b", 1),
        ("jump", 0, 0, rate, {"drop": "a"}),
        queues="ab",
    )


def test_stays_that_a_jump_cuts_short():
    assert mtq.stationary(emptied(FIT, 1)).mean[1] == pytest.approx(6e-6, FEW_PERCENT)


LOGNORMAL = stats.lognorm(0.7, scale=5)
FLAT = fitted(LOGNORMAL)
SOON = 0.01  # its chance is 3e-19


@pytest.mark.parametrize(
    "solve",
    [
        lambda: ended_by(FLAT, [SOON, 10]),
        lambda: mtq.transient(counted(FLAT), SOON, mtq.transient(counted(FLAT), 0, [1])),
        lambda: mtq.stationary(emptied(FLAT, 1 / SOON)),
        lambda: mtq.transient(counted(FLAT, ("at", 0, {"every": SOON, "drop": "q"})), 9, [1]),
        lambda: mtq.transient(counted(FLAT, ("at", 7, {"add": {"q": 1}})), 7 + SOON),
        lambda: mtq.transient(counted(FLAT, ("leave", "q", 1 / SOON)), 9, [1]),
        lambda: mtq.transient(counted(FLAT, ("arrive", "q", mtq.Schedule([0, 7], [0, 1]))), 7.01),
        lambda: mtq.transient(network(("stay", "q", FLAT)), SOON, [10**6], order=2),
        lambda: mtq.distribution(network(("stay", "q", FLAT)), SOON, [1000], of="q"),
        lambda: mtq.chance(counted(FLAT), SOON, "ended", initial=[1]),
        lambda: mtq.simulate(counted(FLAT), SOON, 10, 1, [10**15]),
    ],
)
def test_ends_too_early_for_the_fit_are_refused(solve):
    with pytest.raises(mtq.LimitError, match="rests on ends of the fitted stay.*earliest="):
        solve()


def test_a_curve_may_start_from_0_and_the_advice_of_a_refusal_works():
    times = np.linspace(0, 10, 1001)
    assert_allclose(ended_by(FLAT, times), LOGNORMAL.cdf(times), FEW_PERCENT, 1e-11)
    assert mtq.transient(network(("stay", "q", FLAT)), SOON, [1]).mean[0] == pytest.approx(1)
    with pytest.raises(mtq.LimitError, match=r"earliest=0.015\)"):
        ended_by(FLAT, 0.06)
    deeper = fitted(LOGNORMAL, earliest=0.015)
    assert ended_by(deeper, 0.06) == pytest.approx(LOGNORMAL.cdf(0.06), FEW_PERCENT)
    assert ended_by(PhaseType(FLAT.initial, FLAT.generator), SOON) < 1e-9


@pytest.mark.parametrize(("shape", "loss"), [(1.5, 5.14), (3, 0.00534)])
def test_weibull_up_times_of_two_sites(shape, loss):
    failure = fitted(stats.weibull_min(shape, scale=100 / math.gamma(1 + 1 / shape)))
    net = mtq.models.two_site_storage(arrival=1e4, premium=0, copy=0, failure=failure, repair=2)
    assert mtq.transient(net, 1).total["lost"] == pytest.approx(loss, FEW_PERCENT)


def store(disks, failure):
    net = mtq.models.storage(
        locations=disks, arrival={}, failure=failure, repair=365 / 6.5, copy=1e6
    )
    return lambda t: mtq.transient(net, t, {net.queues[0]: 1}).total["lost"]


DISK = fitted(stats.weibull_min(1.5, scale=10))


@pytest.mark.parametrize(("disks", "loss"), [(2, 8.556e-4), (3, 1.756e-6), (4, 3.312e-9)])
def test_weibull_disks_stay_within_reach(disks, loss):
    assert store(disks, DISK)(5) == pytest.approx(loss, 0.01)


def test_many_disks_refuse_a_horizon_that_their_few_phases_cannot_serve():
    with pytest.raises(mtq.LimitError, match="fitted up-time"):
        store(3, DISK)([0.1, 5])


@pytest.mark.parametrize("law", [stats.lomax(0.8), stats.halfcauchy(), stats.invweibull(0.8)])
def test_a_law_with_no_mean_has_no_long_run(law):
    fit = fitted(law)
    net = network(("arrive", "q", 1), ("stay", "q", fit))
    station = mtq.models.retrial(arrival=1, service=1, retry=1, renege=1, failure=1, repair=fit)
    for solve in (mtq.stationary, mtq.stability, lambda x: mtq.distribution(x, None, of=0)):
        for system in (net, station):
            with pytest.raises(mtq.UnstableError, match="mean is infinite"):
                solve(system)
    assert mtq.transient(net, 50).mean[0] == pytest.approx(integrate.quad(law.sf, 0, 50)[0], 0.01)
    with pytest.raises(mtq.LimitError, match="too late"):
        mtq.transient(net, 1e12)


def test_the_rest_of_a_long_stay_is_right_or_refused():
    net, age = network(("stay", "q", FLAT)), LOGNORMAL.isf(2e-3)
    left = mtq.transient(net, 5, Start(elapsed={"q": [age]})).mean[0]
    assert left == pytest.approx(LOGNORMAL.sf(age + 5) / 2e-3, FEW_PERCENT)
    with pytest.raises(mtq.ModelError, match="cannot reach"):
        mtq.transient(net, 5, Start(elapsed={"q": [LOGNORMAL.isf(1e-7)]}))
    age = LOGNORMAL.isf(1e-7)
    left = still_there(fitted(LOGNORMAL, latest=age + 5), 5, initial=Start(elapsed={"q": [age]}))
    assert left == pytest.approx(LOGNORMAL.sf(age + 5) / 1e-7, FEW_PERCENT)


LAWS = st.one_of(
    st.floats(0.5, 4).map(stats.weibull_min),
    st.floats(0.4, 1.5).map(stats.lognorm),
    st.floats(0.6, 8).map(stats.gamma),
)


@settings(max_examples=8, phases=[Phase.generate])
@given(LAWS)
def test_a_fit_has_its_laws_chance_however_small_or_refuses(law):
    fit = fitted(law)
    for solve, time, rarest in [(ended_by, law.ppf, 1e-15), (still_there, law.isf, 1e-12)]:
        answered = 0
        for chance in np.geomspace(rarest, 0.9, 13):
            with suppress(mtq.LimitError):
                assert solve(fit, time(chance)) == pytest.approx(chance, FEW_PERCENT, abs=0)
                answered += 1
        assert answered >= 3


@settings(max_examples=12, phases=[Phase.generate])
@given(LAWS, st.sampled_from([30, 300, 3000]), st.integers(0, 1000))
def test_a_fit_is_within_the_noise_of_its_sample_at_each_point(law, size, seed):
    sample = np.sort(law.rvs(size, random_state=seed))
    ranks = np.unique(np.geomspace(1, size / 2, 12).astype(int))
    ranks = np.append(ranks, size + 1 - ranks)
    chances = ended_by(fitted(sample), sample[ranks - 1])
    order_statistic = stats.beta(ranks, size + 1 - ranks)
    assert np.minimum(order_statistic.cdf(chances), order_statistic.sf(chances)).min() > 1e-5


def test_samples_keep_their_tails_and_their_spread():
    assert 0.0007 < ended_by(fitted(LIFE.rvs(1000, random_state=1)), 10) < 0.004  # it has 0.002
    assert fitted(stats.gamma(20).rvs(100, random_state=1)).cv == pytest.approx(0.219, 0.07)
    lives = stats.weibull_min(3, scale=10).rvs(20_000, random_state=1)
    with pytest.warns(UserWarning, match="outlast"):
        fit = fitted(stats.CensoredData.right_censored(lives.clip(0, 3), lives > 3))
    assert ended_by(fit, 1) == pytest.approx(0.00115, 0.25)


def test_ties_are_fitted_as_rounding_or_refused():
    days = stats.gamma(3, scale=2).rvs(2000, random_state=1).round()
    between = np.arange(1.5, 20)
    assert_allclose(
        ended_by(fitted(days), between), stats.ecdf(days).cdf.evaluate(between), atol=0.03
    )
    timeouts = stats.expon(scale=20).rvs(1000, random_state=1).clip(0, 30)
    for tied in ([30.0] * 1000, [10, 30] * 500, timeouts):
        with pytest.raises(mtq.LimitError, match="largest tie"):
            fitted(tied)


@pytest.mark.parametrize("seed", range(5))
def test_differences_of_times_in_whole_minutes_are_ties_despite_floating_point(seed):
    rng = np.random.default_rng(seed)
    starts = rng.uniform(0, 168, 2000)
    starts, ends = np.floor(60 * np.array([starts, starts + rng.exponential(4, 2000)])) / 60
    hours = np.array([0.5, 4, 12])
    watched = stats.CensoredData.right_censored(np.minimum(ends - starts, 20), ends - starts > 20)
    for sample in (ends - starts, watched):
        assert_allclose(ended_by(fitted(sample), hours), -np.expm1(-hours / 4), atol=0.04)


def test_only_the_right_may_be_censored():
    with pytest.raises(mtq.ModelError, match="only on the right"):
        fitted(stats.CensoredData(interval=[[1, 2], [2, 4]]))


@pytest.mark.parametrize("method", ["leap", "gillespie"])
def test_many_elapsed_times_are_simulated(method):
    law, ages = stats.gamma(4, scale=2), np.linspace(0.01, 20, 1000)
    there = law.sf(ages + 1) / law.sf(ages)
    net, now = network(("stay", "q", fitted(law))), Start(elapsed={"q": ages})
    present = mtq.simulate(net, 1, 400, 1, now, method=method).queue("q")
    variance = there @ (1 - there)
    assert present.mean() == pytest.approx(there.sum(), abs=4 * math.sqrt(variance / 400))
    assert present.var() == pytest.approx(variance, 0.25)


def test_the_advice_on_instant_copies_of_fitted_disks_leads_somewhere():
    disks = {"locations": 2, "failure": DISK, "repair": 50, "copy": np.inf}
    with pytest.raises(mtq.ModelError, match="storage and a large finite copy"):
        mtq.models.storage_totals(**disks, files=1, t=1)
    with pytest.raises(mtq.ModelError, match="give a large one") as refusal:
        mtq.models.storage(**disks, arrival={})
    assert "totals" not in str(refusal.value)


LATE = LOGNORMAL.isf(1e-9)
ALONE = counted(FLAT)


def in_legs(legs):
    result = [1]
    for _ in range(legs):
        result = mtq.transient(ALONE, LATE / legs, result)
    return result.mean


def upstream():
    return network(("move", "a", "b", 5), ("stay", "b", FLAT), queues="ab")


@pytest.mark.parametrize(
    "solve",
    [
        lambda: still_there(FLAT, [1, LATE]),
        lambda: in_legs(5),
        lambda: still_there(FLAT, 120, initial=Start(elapsed={"q": [40]})),
        lambda: still_there(FLAT, LATE, ("arrive", "q", 1), initial=[10**12]),
        lambda: still_there(FLAT, 1e4 + LATE, ("at", 1e4, {"add": {"q": 1}}), initial=[0]),
        lambda: still_there(
            FLAT, 9 + LATE, ("arrive", "q", mtq.Schedule([0, 9], [1, 0])), initial=[0]
        ),
        lambda: mtq.transient(upstream(), LATE, [1, 0]).mean,
        lambda: mtq.chance(emptied(FLAT, 0, arrival=0), LATE, "b", initial=[1, 0]),
        lambda: mtq.transient(ALONE, LATE, [1], order=2).variance,
        lambda: mtq.transient(ALONE, LATE, [1]).mean_by_state,
        lambda: mtq.transient(
            counted(FLAT, ("at", LATE, {"drop": "q", "count_dropped": "n"})), 1e3, [1]
        ),
        lambda: mtq.distribution(ALONE, LATE, [1], of="q"),
        lambda: mtq.chance(ALONE, LATE, "q", initial=[1]),
        lambda: mtq.simulate(ALONE, LATE, 10, 1, [10**12]),
    ],
)
def test_stays_too_long_for_the_fit_are_refused(solve):
    with pytest.raises(mtq.LimitError, match="the few for whom the fitted stay.*latest"):
        solve()


def test_a_late_time_is_answered_where_the_stragglers_do_not_matter():
    drained = mtq.transient(ALONE, LATE, [1])
    assert drained.total["ended"] == pytest.approx(1) and "past the end" in repr(drained)
    steady = still_there(FLAT, [LATE, 1e9], ("arrive", "q", 1e-9), initial=[0])
    assert_allclose(steady, 1e-9 * LOGNORMAL.mean(), 1e-4)
    loop = network(("stay", "a", FLAT, {"then": {"b": 1}}), ("move", "b", "a", 1), queues="ab")
    assert mtq.transient(loop, 1e4, [1, 0]).mean[1] == pytest.approx(1 / (1 + LOGNORMAL.mean()))
    times = np.linspace(0, LATE, 50)
    assert_allclose(still_there(FLAT, times), LOGNORMAL.sf(times), FEW_PERCENT, 1e-6)
    assert not mtq.simulate(ALONE, LATE, 10, 1, [100]).population.any()
    assert still_there(fitted(LOGNORMAL, latest=LATE), LATE) == pytest.approx(1e-9, FEW_PERCENT)


def test_a_disk_that_outlasts_its_fit_is_refused():
    net = mtq.models.storage(locations=1, arrival={}, failure=FIT, repair=0, copy=1)
    assert mtq.transient(net, 200, [1]).mean[0] == pytest.approx(LIFE.sf(200), FEW_PERCENT)
    late = mtq.transient(net, LIFE.isf(1e-9), [1])
    for answer in ("mean", "state_probabilities"):
        with pytest.raises(mtq.LimitError, match="fitted up-time"):
            getattr(late, answer)


def test_a_curve_hides_only_early_ends_that_are_small_beside_its_last():
    with pytest.raises(mtq.LimitError, match="earliest="):
        ended_by(FLAT, np.linspace(0, LOGNORMAL.ppf(1e-8), 20))
    with pytest.raises(mtq.LimitError, match="earliest="):
        ended_by(FLAT, [SOON, 5, 10 - SOON])


def orbit(repair, renege=0):
    """The station is instant, so all that wait have come during a repair."""
    rates = {"arrival": 1, "service": 1e6, "retry": 1e6, "failure": 1}
    net = mtq.models.retrial(**rates, renege=renege, repair=fitted(repair))
    return mtq.stationary(net).mean.sum()


@pytest.mark.parametrize("repair", [stats.lognorm(1.5), stats.lognorm(2), stats.lomax(2.5)])
def test_a_pile_that_grows_during_long_repairs_has_their_mean_square(repair):
    assert orbit(repair) == pytest.approx(repair.moment(2) / 2 / (1 + repair.mean()), FEW_PERCENT)


def test_repairs_without_a_variance_have_a_long_run_only_if_customers_give_up():
    repair = stats.lomax(1.5)
    with pytest.raises(mtq.LimitError, match="rests on its variance"):
        orbit(repair)
    waiting = integrate.quad(lambda x: -math.expm1(-x) * repair.sf(x), 0, np.inf)[0]
    assert orbit(repair, renege=1) == pytest.approx(waiting / (1 + repair.mean()), FEW_PERCENT)


@pytest.mark.parametrize("law", [stats.fisk(4), stats.lomax(0.8)])
def test_latest_reaches_into_a_tail_that_falls_like_a_power(law):
    late = law.isf(1e-8)
    assert still_there(fitted(law, latest=late), late) == pytest.approx(1e-8, FEW_PERCENT)


def test_a_shop_that_has_long_been_shut_is_refused_in_its_cycle_too():
    hours = mtq.Schedule([0, 500, 900], [0, 1, 0], period=1000)
    net = counted(FLAT, ("arrive", "q", hours))
    lately = integrate.quad(LOGNORMAL.sf, 20, 420)[0]
    assert mtq.periodic(net, 920).mean[0] == pytest.approx(lately, FEW_PERCENT)
    assert mtq.periodic(net, 1000).total["ended"] == pytest.approx(400)
    with pytest.raises(mtq.LimitError, match="the few for whom"):
        _ = mtq.periodic(net, 300).mean


@pytest.mark.parametrize("law", [LOGNORMAL, stats.lognorm(1.5), LIFE])
def test_what_is_left_of_a_ward_that_has_closed_is_right_or_refused(law):
    fit, answered = fitted(law), 0
    steady = mtq.stationary(counted(fit, ("arrive", "q", 1)))
    closing = ("arrive", "q", mtq.Schedule([0, 1e6], [1, 0]))
    for t in law.isf(np.geomspace(1e-7, 1e-2, 11)):
        left = integrate.quad(law.sf, t, np.inf, epsabs=0)[0]
        for question in (
            partial(still_there, fit, t, initial=steady),
            partial(still_there, fit, 1e6 + t, closing),
        ):
            with suppress(mtq.LimitError):
                assert question() == pytest.approx(left, FEW_PERCENT, abs=0)
                answered += 1
    assert answered >= 4


def test_sites_that_fail_bound_the_pile_during_a_long_repair_but_not_during_a_long_up_time():
    law, files = stats.lomax(1.5), {"arrival": 10, "premium": 0, "copy": 1}
    sites = mtq.models.two_site_storage(**files, failure=0.1, repair=fitted(law))
    stored = 10 * (1 - (2 / 12) ** 2) / 0.1  # Little's law: a site is down for 2 in 12
    assert mtq.stationary(sites).mean.sum() == pytest.approx(stored)
    with pytest.raises(mtq.LimitError, match="rests on its variance"):
        mtq.stationary(mtq.models.two_site_storage(**files, failure=fitted(law), repair=1))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("index", [1.5, 2.5])
def test_a_heavy_law_that_has_only_a_density(index):
    class Own(stats.rv_continuous):
        def _pdf(self, x):
            return index * (1 + x) ** (-index - 1)

    assert still_there(fitted(Own(a=0)()), 20) == pytest.approx(21**-index, FEW_PERCENT)
