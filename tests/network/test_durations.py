"""Stays of any law, and forecasts that start from now."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.linalg import expm
from small_networks import network

import mtq

GAMMA, LOGNORMAL = stats.gamma(3, scale=2), stats.lognorm(0.7, scale=5)
ERLANG = mtq.PhaseType.approximate(GAMMA)


def ward(stay, *more, **names):
    return network(("arrive", "q", 10), ("stay", "q", stay, {"count": "done"}), *more, **names)


def survival(law, x):
    """By the matrix exponential of SciPy, on an even grid from 0."""
    step, rows = expm(law.generator * x[1]), [law.initial]
    for _ in x[1:]:
        rows.append(rows[-1] @ step)
    return np.sum(rows, axis=1)


@pytest.mark.parametrize(
    "law",
    [LOGNORMAL, stats.weibull_min(1.5), stats.weibull_min(0.6), stats.gamma(2.5), stats.lomax(3)],
)
def test_the_distance_is_the_largest_gap(law):
    fitted = mtq.PhaseType.approximate(law, tol=1e-3)
    grids = [np.linspace(0, law.ppf(q), 2000) for q in (0.003, 0.1, 0.999)]
    gap = max(np.abs(survival(fitted, x) - law.sf(x)).max() for x in grids)
    assert fitted.distance / 2 < gap <= fitted.distance * 1.001 and fitted.distance <= 1e-3
    assert fitted.mean == pytest.approx(law.mean(), rel=1e-9)
    assert pickle.loads(pickle.dumps(fitted)).distance == fitted.distance


def test_observed_durations():
    sample = LOGNORMAL.rvs(3000, random_state=1)
    fitted = mtq.PhaseType.approximate(pd.Series(sample), tol=0.02)
    x = np.linspace(0, sample.max(), 20_000)
    gap = stats.kstest(sample, lambda y: np.interp(y, x, 1 - survival(fitted, x))).statistic
    assert fitted.distance == pytest.approx(gap, abs=1e-5) and gap <= 0.02


def test_a_tolerance_out_of_reach_gives_one_that_is_not():
    with pytest.raises(mtq.LimitError, match=r"out of reach.*jumps by 0.4.*tol=0.3"):
        mtq.PhaseType.approximate([1, 1, 2, 2, 3], tol=0.01)
    assert mtq.PhaseType.approximate([1, 1, 2, 2, 3], tol=0.3).distance <= 0.3


def test_an_erlang_stay_in_every_solver():
    net, mean = ward(ERLANG), 50.26134385
    assert ERLANG.distance == 0 and mtq.models.PhaseType is mtq.PhaseType
    found = mtq.transient(net, 7, order=2)
    assert found.queues == ("q",) and found.mean_by_state.shape == (1, 1)
    assert (*found.mean, *found.variance, found.total["done"]) == pytest.approx(
        (mean, mean, 70 - mean)
    )
    area = integrate.quad(lambda x: 10 * (7 - x) * GAMMA.sf(x), 0, 7)[0]
    assert mtq.integral(net, 7).mean[0] == pytest.approx(area)
    assert mtq.stationary(net).mean[0] == pytest.approx(60)
    assert mtq.stability(net).abscissa == pytest.approx(-0.5)
    lagged = 10 * integrate.quad(GAMMA.sf, 4, np.inf)[0]
    assert mtq.autocovariance(net, 4)[0, 0] == pytest.approx(lagged)
    for of in ("q", None):
        law = mtq.distribution(net, 7, of=of)
        assert law.marginal("q")[50] == pytest.approx(stats.poisson.pmf(50, mean))
    assert mtq.chance(net, 7, "q", 80).value == pytest.approx(stats.poisson.sf(80, mean))
    for method in ("leap", "gillespie"):
        paths = mtq.simulate(net, 7, 1000, 1, method=method)
        assert paths.population.shape == (1000, 1)
        assert paths.mean[0] == pytest.approx(mean, abs=4 * paths.standard_error[0])
    one = network(("stay", "q", ERLANG, {"count": "done"}))
    assert mtq.mean_time(one, "done", initial=[1]) == pytest.approx(6)
    texts = [text.get_text() for text in mtq.plot.diagram(net).texts]
    assert any("mean 6" in text for text in texts) and texts.count("q") == 1


def test_a_lognormal_stay():
    stay = mtq.PhaseType.approximate(LOGNORMAL, tol=1e-3)
    assert mtq.transient(ward(stay), 7).mean[0] == pytest.approx(
        48.47171952, abs=70 * stay.distance
    )
    emptied = mtq.stationary(ward(stay, ("jump", 0, 0, 0.2, {"drop": "q"})), order=2)
    assert emptied.mean[0] == pytest.approx(31.3247685, abs=50 * stay.distance)
    assert emptied.variance[0] == pytest.approx(390.451746, rel=3e-3)


def test_the_joint_law_shows_the_users_queues():
    net = network(
        ("stay", "a", ERLANG, {"then": {"b": 0.3}}), ("jump", "x", "y", 1), queues="ab", states="xy"
    )
    p = GAMMA.sf(5)
    law = mtq.distribution(net, 5, [2, 0])
    assert law.population.shape[1] == 2 and len(law.probability) == 12
    assert law.joint()[1, 1] == pytest.approx(2 * p * 0.3 * (1 - p))
    assert law.transform([math.log(2), 0]).sum() == pytest.approx((1 + p) ** 2)


def test_one_who_is_moved_in_starts_afresh_and_one_who_is_spared_goes_on():
    net = network(
        ("stay", "a", ERLANG),
        ("stay", "b", ERLANG),
        ("leave", "a", 0.1),
        ("at", 2, {"scatter": {"a": {"a": 0.5, "b": 0.25}}}),
        ("integrate", "time", "b"),
        queues="ab",
    )
    found, moved = mtq.transient(net, 5, [1, 0]), 0.25 * math.exp(-0.2) * GAMMA.sf(2)
    assert_allclose(found.mean, [0.5 * math.exp(-0.5) * GAMMA.sf(5), moved * GAMMA.sf(3)])
    assert found.total["time"] == pytest.approx(moved * integrate.quad(GAMMA.sf, 0, 3)[0])


def test_the_time_already_spent_counts_in_every_solver():
    net, now, p = network(("stay", "q", ERLANG)), mtq.Start(elapsed={"q": [10]}), 0.2377511733
    assert mtq.transient(net, 4, now).mean[0] == pytest.approx(p, rel=1e-9)
    assert mtq.transient(net, 3, mtq.transient(net, 1, now)).mean[0] == pytest.approx(p, rel=1e-9)
    assert mtq.distribution(net, 4, now).marginal("q")[1] == pytest.approx(p, rel=1e-9)
    assert mtq.chance(net, 4, "q", initial=now).value == pytest.approx(p, rel=1e-9)
    assert mtq.simulate(net, 4, 10_000, 1, now).mean[0] == pytest.approx(p, abs=0.02)
    several = mtq.Start(population={"q": 1}, elapsed={"q": [10, 2, 10]})
    chances = GAMMA.sf([4, 14, 6, 14]) / GAMMA.sf([0, 10, 2, 10])
    assert mtq.transient(net, 4, several, order=2).variance[0] == pytest.approx(
        chances @ (1 - chances)
    )


def test_the_clock_runs_on_from_a_start():
    net = network(
        ("arrive", "q", mtq.Schedule([0, 8], [1, 3], 24), {"count": "in"}), ("leave", "q", 0.1)
    )
    now = mtq.Start(t=10, population={"q": 20})
    found = mtq.transient(net, 5, now)
    assert (found.mean[0], found.t, found.total["in"]) == pytest.approx((23.93469340, 15, 15))
    law = mtq.distribution(net, 5, now)
    assert (law.t, law.population[:, 0] @ law.probability) == pytest.approx((15, 23.93469340))
    paths = mtq.simulate(net, 5, 4000, 1, now)
    assert (paths.t, paths.mean[0]) == pytest.approx((15, 23.93), abs=0.3)


def test_backups_that_reset_a_class():
    """Vollebergh (BSc thesis, 2018) prints this rate of loss for 100 users."""
    net = network(
        ("arrive", "q", 5),
        ("jump", 0, 1, 1.693),
        ("jump", [0, 1], 0, [1, 2], {"drop": "q"}),
        ("jump", None, 0, 0.5, {"drop": "q", "count_dropped": "lost"}),
        states="01",
    )
    assert 100 * mtq.stationary(net).rate["lost"] == pytest.approx(118.6731, abs=5e-5)


FITTED = mtq.PhaseType.approximate(LOGNORMAL, tol=0.02)
OTHER = mtq.PhaseType.erlang(3, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mtq.PhaseType.approximate([1, -2]), r"durations\[1\] is -2"),
        (lambda: mtq.PhaseType.approximate([1, None]), r"durations\[1\] is missing"),
        (lambda: mtq.PhaseType.approximate([]), "durations is empty"),
        (lambda: mtq.PhaseType.approximate(stats.norm(1)), "negative with probability"),
        (lambda: mtq.PhaseType.approximate(stats.poisson(1)), "discrete"),
        (lambda: ward(GAMMA), "law is the law gamma.*approximate"),
        (lambda: ward(ERLANG, ("stay", "q", ERLANG)), "has a stay already"),
        (lambda: network(("stay", "q", ERLANG, {"then": {"q": 1.5}})), "then sum to 1.5"),
        (lambda: mtq.Start(elapsed={"q": [-1]}), r"elapsed\['q'\]\[0\] is -1"),
        (lambda: mtq.transient(ward(FITTED), 1, mtq.Start(elapsed={"q": [1e5]})), "cannot reach"),
        (lambda: mtq.transient(ward(ERLANG), 1, mtq.Start(), state="always"), "holds its own"),
        (lambda: mtq.transient(ward(OTHER), 1, mtq.transient(ward(ERLANG), 1)), "another law"),
        (lambda: mtq.paper.mean(ward(ERLANG), 1), "no place for a stay"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(mtq.ModelError, match=message):
        call()


def test_an_elapsed_time_may_reach_the_longest_stay_observed():
    sample = GAMMA.rvs(500, random_state=1)
    net = ward(mtq.PhaseType.approximate(sample))
    assert mtq.transient(net, 0, mtq.Start(elapsed={"q": [sample.max()]})).mean == pytest.approx(1)
    with pytest.raises(mtq.ModelError, match="cannot reach"):
        mtq.transient(net, 0, mtq.Start(elapsed={"q": [2 * sample.max()]}))
