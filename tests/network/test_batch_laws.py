"""A batch law is copied, and its moments and draws come from probabilities that sum to 1."""

import math

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from small_networks import network

import mtq
from mtq._distribution import counts
from mtq._network import batch


def served(law):
    return network(("arrive", "q", 1, {"batch": law}), ("leave", "q", 1))


def own(pmf):
    return type("Own", (stats.rv_discrete,), {"_pmf": lambda self, k: pmf(k)})(name="own")()


def test_a_law_of_ones_own_with_a_far_second_peak():
    net = served(own(lambda k: 0.9 * stats.poisson.pmf(k, 20) + 0.1 * stats.poisson.pmf(k, 400)))
    found = mtq.stationary(net, order=2)
    assert (*found.mean, *found.variance) == pytest.approx((58, 8238), rel=1e-11)
    paths = mtq.simulate(net, 20, 2000, 1)
    assert paths.mean[0] == pytest.approx(58, abs=4 * paths.standard_error[0])
    law = mtq.distribution(net, None, of="q", tol=1e-8).marginal("q")
    assert law @ np.arange(len(law)) == pytest.approx(58, rel=1e-6)


def test_a_law_whose_own_formulas_cancel():
    net = network(("arrive", "q", 1, {"batch": stats.boltzmann(1e-7, 1001)}))
    assert mtq.transient(net, 1, order=2).variance[0] == pytest.approx(333491.65003, rel=1e-10)


@pytest.mark.parametrize("law", [stats.poisson(3), stats.binom(6, 0.5)])
def test_changing_the_law_afterwards_changes_nothing(law):
    net = served(law)
    law.args = (6, *law.args[1:]) if law.dist.name == "poisson" else (12, 0.5)
    assert [mtq.stationary(net, order).mean[0] for order in (1, 2)] == pytest.approx([3, 3])
    assert mtq.simulate(net, 20, 2000, 1).mean[0] == pytest.approx(3, abs=0.3)


def test_probabilities_that_do_not_sum_to_one_are_refused():
    with pytest.raises(mtq.ModelError, match="probabilities sum to 0.9"):
        served(own(lambda k: 0.9 * stats.geom.pmf(k, 0.5)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (("arrive", "q", 1, {"batch": stats.poisson([2, 3])}), "batch is .* several laws"),
        (("leave", "q", mtq.PhaseType.erlang(2, 1)), "rate is a PhaseType.*Model.stay"),
        (("leave", "q", stats.gamma(2)), r"rate is the law gamma\(2\).*Model.stay"),
        (("arrive", "q", pd.date_range("2020", periods=3)), "rate is a DatetimeIndex.*Schedule"),
        (("jump", 0, 0, stats.expon()), "rate is the law expon"),
    ],
)
def test_the_wrong_kind_of_argument_is_named(call, message):
    with pytest.raises(mtq.ModelError, match=message):
        network(call)


mp = mpmath.mpf
PMF = {
    "poisson": lambda k, mu: mpmath.exp(k * mpmath.log(mu) - mu - mpmath.loggamma(k + 1)),
    "geom": lambda k, p: p * (1 - p) ** (k - 1),
    "planck": lambda k, rate: -mpmath.expm1(-rate) * mpmath.exp(-rate * k),
    "nbinom": lambda k, n, p: mpmath.binomial(k + n - 1, k) * p**n * (1 - p) ** k,
    "binom": lambda k, n, p: mpmath.binomial(n, k) * p**k * (1 - p) ** (n - k),
    "randint": lambda k, low, high: 1 / (high - low),
    "yulesimon": lambda k, alpha: alpha * mpmath.beta(k, alpha + 1),
    "betanbinom": lambda k, n, a, b: (
        mpmath.binomial(n + k - 1, k) * mpmath.beta(a + n, b + k) / mpmath.beta(a, b)
    ),
    "zipf": lambda k, a: k**-a / mpmath.zeta(a),
}
NARROW = [
    ("poisson", 2.5), ("geom", 0.3), ("planck", 0.4), ("nbinom", 2.5, 0.4), ("binom", 2000, 0.002),
    ("randint", 3, 1100), ("yulesimon", 12), ("betanbinom", 3, 12, 2.5), ("zipf", 12.5),
]  # fmt: skip
WIDE = [("poisson", 1e9), ("geom", 1e-4), ("nbinom", 1e6, 0.1), ("binom", 10**12, 1e-3)]


@pytest.mark.parametrize("family", NARROW)
def test_the_formulas_for_the_moments_against_mpmath(family):
    name, *parameters = family
    law = batch.read("batch", getattr(stats, name)(*parameters, loc=2))
    sizes = range(law.least, int(min(law.most, 1200)) + 1)
    chances = [PMF[name](mp(k - 2), *map(mp, parameters)) for k in sizes]
    exact = [mpmath.fdot(chances, [math.comb(k, j) for k in sizes]) for j in range(4)]
    assert law.family and law.moments(3) == pytest.approx([*map(float, exact)], rel=1e-11)


@pytest.mark.parametrize("family", NARROW + WIDE)
def test_the_tables_of_sizes_against_mpmath(family):
    name, *parameters = family
    values, chances, lost = counts.sizes(batch.read("b", getattr(stats, name)(*parameters)), 1e-14)
    assert lost <= 1e-14
    with mpmath.workdps(40):
        for k in (0, len(values) // 3, -1):
            exact = float(PMF[name](mp(int(values[k])), *map(mp, parameters)))
            assert chances[k] == pytest.approx(exact, rel=1e-10, abs=0)
