"""Read the law of a duration: from SciPy, from a sample, or from a sample with unfinished stays."""

import math
import reprlib
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mtq._base import checks
from mtq._base.checks import Floats
from mtq._base.errors import ModelError

USUAL_TOL = 1e-3
SHARE_PER_TOL = 20
"""A small chance may be off by this many times `tol` of itself: by 2% at the usual one."""
RAREST = 1e-16
"""A law is tabulated down to this chance of having ended."""
LATEST = 1e-12
"""And at most to this chance of lasting, as it is the complement of a rounded number."""
_HEAVY = 1e-3
"""A tail is tabulated further if this share of the mean square lies past the usual table."""
_SHARE_OF_A_CORNER = 0.04
"""Where a density jumps by d at x, some tens of phases come within this share of d x."""
_POINTS = 1000
"""Of each of three spacings: by probability, by length and by logarithm."""
_LEAST_OF_THE_MEAN = 0.1
"""A law counts as having no finite mean if its table holds a smaller share of the one claimed."""
_SAME = 1e-6
"""Durations within this share of each other are a tie, as an end less a start is not exact."""
_LARGEST_ROUNDED_TIE = 0.3
"""Ties of up to this share of a sample are put down to rounding. Larger ones are real."""
_MUCH_UNSEEN = 0.05
"""With more of the law beyond the longest observation, the assumed tail deserves a warning."""
_TAIL_MEANS = np.linspace(0, 12, 241)[1:]
"""The assumed tail is followed for so many of its means."""
_TAIL_WORTH = 100
"""It is no data, so it is held only as closely as so many observations would be."""


class Duration(NamedTuple):
    """A law to be matched. At `x[k]` its distribution function steps from `below[k]` to `upto[k]`.

    A law has a mean `square`. A sample has its `longest` observation, and at each point is worth
    `seen[k]` observations. Its times may have been rounded to multiples of a `unit`.
    """

    x: Floats
    below: Floats
    upto: Floats
    mean: float
    square: float = math.inf
    usual_tol: float = USUAL_TOL
    longest: float = 0.0
    seen: Floats | None = None
    unit: float = 0.0

    def quantile(self, chance: float) -> float:
        """Return the first positive place at which the function has reached `chance`."""
        reached = (self.upto >= chance) & (self.x > 0)
        return float(self.x[reached.argmax() if reached.any() else -1])

    def cdf(self, x: Floats) -> Floats:
        """Read a law's distribution function off the table, on logarithmic scales."""
        known = (self.x > 0) & (self.upto > 0)
        with np.errstate(divide="ignore"):
            logs = np.interp(np.log(x), np.log(self.x[known]), np.log(self.upto[known]), -np.inf)
        return np.exp(logs)


def is_law(given: Any) -> bool:
    """Tell a SciPy law from observations. Refuse a law that is not one of a duration."""
    if not hasattr(given, "cdf"):
        return False
    from scipy import stats  # slow to import, but whoever has such a law has done so

    named = checks.described(given)
    methods = (getattr(given, name, None) for name in ("cdf", "support", "median"))
    if isinstance(given, type) or not all(map(callable, methods)):
        raise ModelError(f"law is {named}; give a frozen SciPy law, or the observations themselves")
    kind = getattr(given, "dist", given)
    discrete = ModelError(f"law is {named}, which is discrete; give a sample of its values")
    if isinstance(kind, stats.rv_discrete):
        raise discrete
    if getattr(given, "shapes", None) or getattr(stats, getattr(given, "name", ""), None) is given:
        raise ModelError(f"law is {named}, without parameters; call it, as in stats.gamma(3)")
    low = np.asarray(given.support()[0], dtype=float)
    if low.ndim or np.isnan(low):
        raise ModelError(f"law is {named}; give one law, with parameters that it allows")
    # SciPy's newer laws all have a pmf, but that of a transformed one calls itself without end.
    # So look for an atom by its infinite density.
    if hasattr(kind, "pmf") and np.isinf(given.pdf(given.median())):
        raise discrete
    return True


def from_law(law: Any, tol: float, late: float) -> Duration:
    """Tabulate a SciPy law, at least down to the chance `late` of lasting."""
    named = checks.described(law)
    far = min(tol / 100, 1e-6)  # beyond these quantiles no gap can matter
    if (negative := float(law.cdf(0))) > far:
        raise ModelError(
            f"law is {named}, which is negative with probability {negative:.2g}; "
            "give a law of positive durations"
        )
    quantile = law.ppf if hasattr(law, "ppf") else law.icdf
    # A law without a formula for its quantiles searches for each, so ask for few and fill in.
    chances = special.expit(np.linspace(special.logit(2 * far), -special.logit(far), 61))
    coarse = np.maximum(quantile(chances), 1e-300)
    if not np.isfinite(coarse).all():
        raise ModelError(f"law is {named}, whose quantiles are not all finite")
    by_chance = np.exp(np.interp(np.linspace(0, 1, _POINTS), chances, np.log(coarse)))
    by_length = np.linspace(coarse[0], coarse[-1], _POINTS)
    earlier = coarse[0] * np.geomspace(RAREST, 1, _POINTS)
    first = earlier[max(np.searchsorted(law.cdf(earlier) - negative, RAREST) - 1, 0)]
    by_logarithm = np.geomspace(first, coarse[-1], _POINTS)
    mean, square = float(law.mean()), _mean_square(law)
    if coarse[-1] ** 2 * far > _HEAVY * square:
        late = LATEST
    further = _further(law, quantile, coarse[-1], late) if late < far else np.zeros(0)
    x = np.unique(np.concatenate([[0], by_chance, by_length, by_logarithm, further]))
    values = law.cdf(x)

    # Where the mean is infinite, SciPy may give a number all the same. Its formulas then give less
    # than the table holds, and its integrals many times more.
    at_least = float(np.diff(x) @ (1 - values[1:]))
    if not at_least * (1 - 1e-6) <= mean <= at_least / _LEAST_OF_THE_MEAN:
        mean = math.inf
    return Duration(x, values, values, mean, square, _usual_tol(law, x, values))


def _mean_square(law: Any) -> float:
    """Where the variance is infinite, SciPy's integral may give any number, or none."""
    variance = math.inf
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        variance = float(law.var() if hasattr(law, "var") else law.variance())
    return float(law.mean()) ** 2 + variance if variance > 0 else math.inf


def _further(law: Any, quantile: Any, first: float, late: float) -> Floats:
    """Return points of the far tail, as long as SciPy can tell the chance of lasting there.

    It integrates and searches for a law that has only a density, and so far out that can fail.
    """
    last = first
    with warnings.catch_warnings(action="error"), suppress(Warning, ValueError):
        for chance in np.geomspace(1 - law.cdf(first), late, 7)[1:]:
            last = max(last, float(quantile(1 - chance)))
    return np.geomspace(first, last, _POINTS)


def _usual_tol(law: Any, x: Floats, values: Floats) -> float:
    """Allow for the corners of a histogram, which come from its bins and not from the durations."""
    from scipy import stats

    if not isinstance(getattr(law, "dist", law), stats.rv_histogram):
        return USUAL_TOL
    density = np.diff(values) / np.diff(x)
    corners = np.abs(np.diff(density, append=0)) * x[1:]
    return max(USUAL_TOL, _SHARE_OF_A_CORNER * float(corners.max()))


def from_observations(given: Any) -> Duration:
    """Tabulate a sample, or SciPy's `CensoredData`."""
    if hasattr(given, "num_censored"):
        return _from_censored(given)
    sample = _sample(given)
    values, counts = np.unique(sample, return_counts=True)
    upto = np.cumsum(counts) / len(sample)
    seen = np.full(len(values), float(len(sample)))
    return _stepwise(values, upto, float(sample.mean()), seen)


def _stepwise(x: Floats, upto: Floats, mean: float, seen: Floats) -> Duration:
    if not 1e-290 < mean < 1e290:
        raise ModelError(f"durations have the mean {mean:g}; give positive ones, in another unit")
    distinct = np.append(np.diff(x) > _SAME * x[1:], True)
    x, upto, seen = x[distinct], upto[distinct], seen[distinct]
    below = np.append(0, upto[:-1])
    ends = x[upto > below]
    rounded = len(ends) > 1 and (upto - below).max() <= _LARGEST_ROUNDED_TIE
    unit = float(np.diff(ends).min()) if rounded else 0.0
    return Duration(x, below, upto, mean, longest=float(x[-1]), seen=seen, unit=unit)


def _from_censored(data: Any) -> Duration:
    """Take the Kaplan-Meier estimate, and continue it with an exponential tail.

    The tail ends stays at the mean rate that was seen over the later half of the estimate's rise.
    """
    from scipy import stats

    try:
        estimate = stats.ecdf(data).cdf
    except NotImplementedError:
        raise ModelError("durations may be censored only on the right, as still running") from None
    if len(data) == data.num_censored():
        raise ModelError("no duration has ended, so nothing shows how long one lasts")
    x, upto = checks.nonnegative("durations", estimate.quantiles), estimate.probabilities
    areas = np.diff(x, prepend=0) * (1 - np.append(0, upto[:-1]))  # under the survival function
    unseen = 1 - upto[-1]
    later = int(np.searchsorted(upto, upto[-1] / 2))
    tail_mean = areas[later:].sum() / (upto[-1] - (upto[later - 1] if later else 0))
    worth = _worth(estimate, len(data))
    seen = _stepwise(x, upto, float(areas.sum() + unseen * tail_mean), worth)
    if unseen > _MUCH_UNSEEN:
        warnings.warn(
            f"{unseen:.0%} of the durations outlast the longest observed, {x[-1]:g}; they are "
            f"assumed to last a further exponential time of mean {tail_mean:.3g}",
            stacklevel=5,
        )
    if not unseen:
        return seen
    assert seen.seen is not None
    tail = 1 - unseen * np.exp(-_TAIL_MEANS)
    return seen._replace(
        x=np.append(seen.x, x[-1] + tail_mean * _TAIL_MEANS),
        below=np.append(seen.below, tail),
        upto=np.append(seen.upto, tail),
        seen=np.append(seen.seen, np.full(len(tail), min(worth[-1], _TAIL_WORTH))),
    )


def _worth(estimate: Any, size: int) -> Floats:
    """Return the size of a whole sample that is as noisy at each point, by Greenwood's formula."""
    level = 1e-3  # so narrow an interval is never cut off at 0 or 1
    with warnings.catch_warnings(action="ignore"):  # it is undefined once all have ended
        interval = estimate.confidence_interval(level)
        width = interval.high.probabilities - interval.low.probabilities
        error = width / (2 * special.ndtri((1 + level) / 2))
        worth = estimate.probabilities * (1 - estimate.probabilities) / error**2
    return np.fmin.accumulate(np.fmin(worth, size))


def _sample(given: Any) -> Floats:
    if np.ma.is_masked(given):
        given = np.ma.filled(given.astype(float), np.nan)
    if isinstance(given, list | tuple):
        given = [math.nan if x is None else x for x in given]
    sample = checks.reals("durations", given)
    if sample.ndim != 1 or not sample.size:
        raise ModelError(
            f"durations is {'empty' if sample.ndim == 1 else reprlib.repr(given)}; give a list of "
            "observed durations, or a frozen SciPy law"
        )
    if (missing := np.flatnonzero(np.isnan(sample))).size:
        raise ModelError(f"durations[{missing[0]}] is missing; drop it, or fill it in")
    checks.require(
        "durations", sample, (sample >= 0) & (sample < math.inf), "finite and at least 0"
    )
    if not sample.any():
        raise ModelError("durations are all 0; give some that are positive")
    return sample
