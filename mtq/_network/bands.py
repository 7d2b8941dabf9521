"""How closely a fit must follow a duration: a band around its distribution function."""

import math
from typing import NamedTuple

import numpy as np

from mtq._base.checks import Floats
from mtq._network.durations import SHARE_PER_TOL, USUAL_TOL, Duration


class Band(NamedTuple):
    """At each `x`, the fit aims at `aim`, and must lie between `low` and `high`.

    Its variance, over the square of the mean, must be within `variance_noise` of `variance`.
    """

    x: Floats
    aim: Floats
    low: Floats
    high: Floats
    variance: float = 0.0
    variance_noise: float = math.inf

    def take(self, places: np.ndarray) -> "Band":
        """Keep some of the points."""
        x, aim, low, high = (values[places] for values in self[:4])
        return self._replace(x=x, aim=aim, low=low, high=high)

    def excess(self, cdf: Floats) -> Floats:
        """Return how far some values are from the middle of the band: 1 is its edge."""
        return np.abs(2 * cdf - self.low - self.high) / (self.high - self.low)


def share(tol: float) -> float:
    """Return the relative error that goes with an absolute `tol`."""
    return SHARE_PER_TOL * max(tol, USUAL_TOL)


def around_a_law(law: Duration, tol: float, early: float = 1, late: float = 1) -> Band:
    """Allow `tol`, but only a share of a small chance.

    That holds down to the chance `early` of having ended, and the chance `late` of lasting.
    """
    ended, lasting = np.maximum(law.upto, early), np.maximum(1 - law.upto, late)
    allowed = np.minimum(tol, share(tol) * np.minimum(ended, lasting))
    aim = (law.below + law.upto) / 2
    return Band(law.x, aim, law.upto - allowed, law.below + allowed)


def around_a_sample(sample: Duration, errors: float) -> Band:
    """Allow so many standard errors at each point, and one for the variance.

    Of a share p of n observations, arcsin(sqrt(p)) has the standard error 1 / (2 sqrt(n)) whatever
    p is. So the band narrows in the tails, as the noise does.
    """
    assert sample.seen is not None
    x, below, upto, seen = sample.x, sample.below, sample.upto, sample.seen
    masses = upto - below
    squares = (x / sample.mean - 1) ** 2
    if sample.unit:  # only halfway between two multiples is the count known
        ends = (masses > 0) | (x > sample.longest)
        x = np.append(x[ends] - sample.unit / 2, x[ends] + sample.unit / 2)
        below = upto = np.append(below[ends], upto[ends])
        seen = np.tile(seen[ends], 2)

    turn = errors / (2 * np.sqrt(seen))
    low = _share_at(np.arcsin(np.sqrt(upto)) - turn)
    high = 1 - _share_at(np.arccos(np.sqrt(below)) - turn)
    aim = (below + upto) / 2
    as_for_a_law = np.minimum(USUAL_TOL, share(USUAL_TOL) * np.minimum(aim, 1 - aim))
    band = Band(
        x, aim, np.minimum(low, upto - as_for_a_law), np.maximum(high, below + as_for_a_law)
    )
    band = band.take(np.argsort(x, kind="stable")[(x <= 0).sum() :])
    if sample.x[-1] > sample.longest:  # an assumed tail would decide the variance
        return band
    variance = float(masses @ squares)
    noise = math.sqrt(masses @ (squares - variance) ** 2 / seen.min())
    noise = max(noise, variance / math.sqrt(seen.min()), share(USUAL_TOL) * variance)
    return band._replace(
        variance=variance, variance_noise=noise + (sample.unit / sample.mean) ** 2 / 6
    )


def _share_at(angle: Floats) -> Floats:
    """Undo the arcsine. Below 0 the band goes on, so that a chance of 0 lies well inside it."""
    return np.sign(angle) * np.sin(np.maximum(angle, -math.pi / 2)) ** 2
