"""Tails of the Poisson and binomial laws, to full relative accuracy at any mean.

SciPy's `gammainc` and `pdtrc` sum at most 2,000 terms of a series once they are 4.5 standard
deviations out, which is far too few for a mean of 1e7. There we use the uniform expansion of the
incomplete gamma function (Temme 1979; DLMF 8.12). The tests hold all of this against mpmath.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mtq._base.checks import Floats

_LARGE = 1e5
"""From this count on, two terms of the expansion give 13 digits. Up to it, SciPy's series ends."""
_CENTRE = 4.0
"""Within so many standard deviations SciPy is right, and the terms below would cancel."""
_FAR = 0.25
"""If a large count and the mean differ by this share, the smaller tail has underflowed."""
_SERIES = (-1.0) ** np.arange(30) / np.arange(2, 32)
"""Of (x - log(1 + x)) / x**2, for x within `_FAR`."""


def poisson_above(count: ArrayLike, mean: ArrayLike) -> Floats:
    """Return the chance that a Poisson count with this mean is above a whole number."""
    a, mean = np.broadcast_arrays(np.asarray(count, float) + 1, np.asarray(mean, float))
    tail = np.array(special.gammainc(a, mean))
    excess = (mean - a) / a
    wide = (a >= _LARGE) & (np.abs(excess) * np.sqrt(a) > _CENTRE) & (np.abs(excess) < _FAR)
    if wide.any():
        tail[wide] = _temme(a[wide], excess[wide])
    return tail


def _temme(a: Floats, excess: Floats) -> Floats:
    eta = excess * np.sqrt(2 * np.polynomial.polynomial.polyval(excess, _SERIES))
    c0 = 1 / excess - 1 / eta
    c1 = 1 / eta**3 - 1 / excess**3 - 1 / excess**2 - 1 / (12 * excess)
    remainder = np.exp(-a * eta**2 / 2) / np.sqrt(2 * np.pi * a) * (c0 + c1 / a)
    return np.asarray(special.erfc(-eta * np.sqrt(a / 2)) / 2 - remainder)


def binomial_above(count: float, trials: float, p: Floats) -> Floats:
    """Return the chance of more than `count` successes."""
    if count >= trials:
        return np.zeros(len(p))
    return np.asarray(special.betainc(count + 1, trials - count, p))
