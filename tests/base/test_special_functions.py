"""Every special function that the solvers call, against mpmath, as far as the limits let it go."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special

from mtq._base.tails import binomial_above, poisson_above

DEVIATIONS = [-6, -4.2, -1, 0.5, 3.9, 4.6, 7, 30]


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(36):
        yield


def below(log_density, x, width, mode):
    """Integrate a density with one peak, from far to its left up to x."""
    step = width / max((mode - x) / width, 1)
    ends = [max(min(x, mode) - step * k, 0) for k in (150, 40, 12, 4, 1, 0)]
    top = log_density(min(x, mode))
    ends += [mode + (x - mode) * k / 4 for k in range(1, 5) if x > mode]
    area = mpmath.quad(
        lambda u: mpmath.exp(log_density(u) - top),
        sorted(set(ends)),
        method="gauss-legendre",
        maxdegree=4,
    )
    return float(area * mpmath.exp(top))


@pytest.mark.parametrize("count", [2000, 99_990, 100_010, 1e7, 1e11, 9e15])
def test_the_poisson_tail(count):
    k, constant = mpmath.mpf(count), mpmath.loggamma(mpmath.mpf(count) + 1)
    for z in DEVIATIONS:
        mean = count - z * math.sqrt(count)
        exact = below(lambda u: k * mpmath.log(u) - u - constant, mpmath.mpf(mean), k**0.5, k)
        assert poisson_above(count, mean) == pytest.approx(exact, rel=2e-11, abs=0)


@pytest.mark.parametrize(
    ("count", "trials"), [(1000, 3000), (1e4, 9e15), (1e8, 1e9), (1e11, 1e15), (4e15, 9e15)]
)
def test_the_binomial_tail(count, trials):
    """It serves only the sampler, whose own error is far above 1e-6."""
    a, b = mpmath.mpf(count), mpmath.mpf(trials) - count - 1
    constant = mpmath.loggamma(a + 1) + mpmath.loggamma(b + 1) - mpmath.loggamma(a + b + 2)
    width = math.sqrt(count * (1 - count / trials)) / trials
    for z in DEVIATIONS:
        p = count / trials - z * width
        exact = below(
            lambda u: a * mpmath.log(u) + b * mpmath.log1p(-u) - constant,
            mpmath.mpf(p),
            width,
            a / (a + b),
        )
        assert binomial_above(count, trials, np.array([p]))[0] == pytest.approx(
            exact, rel=1e-6, abs=0
        )


def close(found, exact, rel=1e-12):
    assert found == pytest.approx(float(exact), rel=rel, abs=1e-300)


def test_the_negative_binomial_weights_of_a_modulated_step():
    for terms, shape, u in [(1, 0.01, 0.39), (60, 120, 0.39), (400, 6e7, 1e-6), (900, 3, 0.39)]:
        exact = mpmath.betainc(terms, shape, 0, u, regularized=True)
        close(special.betainc(terms, shape, u), exact, 1e-9)


def test_the_erlang_distribution_function():
    for shape in (1, 7, 200, 999):
        for x in shape * np.array([1e-3, 0.8, 1, 1.2, 9]):
            exact = mpmath.gammainc(shape, 0, x, regularized=True)
            assert special.gammainc(shape, x) == pytest.approx(float(exact), abs=1e-14)


def test_the_polynomials_and_the_weights():
    for k in (0, 5, 39):
        for x in (1e-6, 1.3, 3):
            assert special.eval_laguerre(k, x) == pytest.approx(
                float(mpmath.laguerre(k, 0, x)), abs=2e-14
            )
    for size in (2, 12, 48):
        places, weights = special.roots_legendre(size)
        close(weights @ places ** (2 * size - 2), mpmath.mpf(2) / (2 * size - 1))
    for k, n in [(0, 5), (100, 300), (280, 300)]:
        exact = mpmath.fsum(math.comb(n, j) for j in range(k + 1, n + 1)) / 2**n
        close(special.bdtrc(k, n, 0.5), exact, 1e-11)
    close(special.gammaln(97), mpmath.loggamma(97))
    close(special.stirling2(100, 37, exact=True), mpmath.stirling2(100, 37))
    close(special.comb(9998, 40), mpmath.binomial(9998, 40), 1e-10)
    for power in (1.01, 3.5, 40):
        close(special.zeta(power, 10_000), mpmath.zeta(power, 10_000))
    for x in (-700, -3, 1e-9, 30):
        close(special.expit(x), 1 / (1 + mpmath.exp(-x)))
    for p in (1e-300, 0.2, 1 - 1e-12):
        close(special.logit(p), mpmath.log(p / (1 - mpmath.mpf(p))))
