"""The least or greatest rate that meets a target."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from mtq._base.display import Summary, shown
from mtq._base.errors import LimitError, ModelError
from mtq.design._function import UNDEFINED, check_function, finite, measured, number, read_bounds

Status = Literal["met", "never", "always"]

FAR = 1e15
"""The search approaches infinity as far as FAR, and 0 as near as 1 / FAR."""

_STRIDE = 1e3
_CLOSER_LOOKS = 10  # by the golden section, they narrow an interval to a hundredth
_HUGE = 1e100  # stands for infinity in a search
_NOISE = 1e-6  # a relative move the wrong way that is put down to the solver's error


@dataclass(frozen=True, repr=False)
class Threshold(Summary):
    """The answer of :func:`least_rate` or :func:`greatest_rate`.

    Attributes
    ----------
    status : {"met", "never", "always"}
        Whether some, none or all of the rates within the bounds meet the target.
    rate : float or None
        The threshold, on the side that meets the target. For "always" it is the bound itself,
        which may be 0 or infinity. For "never" it is None.
    value : float
        The result at `rate`. For "never" it is the best that the bounds allow.
    limit : float
        The target.
    """

    status: Status
    rate: float | None
    value: float
    limit: float

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [("limit", shown(self.limit))]
        if self.rate is None:
            return "Target never met", [*rows, ("best value", shown(self.value))]
        title = "Target always met" if self.status == "always" else "Threshold"
        return title, [("rate", shown(self.rate)), ("value", shown(self.value)), *rows]


def least_rate(
    measure: Callable[[float], float],
    limit: float,
    *,
    bounds: tuple[float, float] = (0, math.inf),
) -> Threshold:
    r"""Find :math:`\min\{x : f(x) \le \text{limit}\}` for a result f that falls as x grows.

    Parameters
    ----------
    measure : callable
        The result f as a function of one rate (or any number that is at least 0). Where it raises
        :class:`~mtq.UnstableError`, the target is missed. For a target "at least", negate both.
    limit : float
        The most that f may be.
    bounds : (float, float), optional
        The rates allowed. Infinity is approached as far as 1e15. So is 0, down to 1e-15, if f has
        no value at 0 itself.

    Returns
    -------
    Threshold
        "Never met" and "always met" are ordinary answers.

    Raises
    ------
    ModelError
        If f is seen to move the wrong way by more than 1e-6 of its size.

    Notes
    -----
    f must be monotone within the bounds. It is sampled across them and checked at every point
    visited, about 20 in all. Before the answer is "never" or "always", as many more seek a dip or a
    hump between them. Otherwise Brent's method brackets the threshold to a relative 1e-12. A
    relative error e in f adds e divided by the elasticity of f, which matters only for a limit
    that f barely reaches.

    Examples
    --------
    >>> round(least_rate(lambda repair: 1 / (1 + repair), 0.2).rate, 9)
    4.0
    >>> least_rate(lambda repair: 1 / (1 + repair), 0.2, bounds=(0, 3)).status
    'never'
    """
    return _search(measure, limit, bounds, falling=True)


def greatest_rate(
    measure: Callable[[float], float],
    limit: float,
    *,
    bounds: tuple[float, float] = (0, math.inf),
) -> Threshold:
    r"""Find :math:`\max\{x : f(x) \le \text{limit}\}` for a result f that rises as x grows.

    The mirror image of :func:`least_rate`, with the same arguments, checks and accuracy.

    Examples
    --------
    >>> round(greatest_rate(lambda failure: failure / (1 + failure), 0.2).rate, 9)
    0.25
    """
    return _search(measure, limit, bounds, falling=False)


class _Samples:
    """The values of a function seen so far, which must be monotone."""

    def __init__(self, measure: Callable[[float], float], limit: float, falling: bool) -> None:
        self.measure, self.limit, self.falling = measure, limit, falling
        self.values: dict[float, float] = {}

    def __call__(self, rate: float) -> float:
        if rate not in self.values:
            self.values[rate] = measured(self.measure, rate)
        return self.values[rate]

    def try_zero(self) -> None:
        """Sample 0 if the function has a value there."""
        try:
            with np.errstate(all="ignore"):
                self.values[0.0] = number("the result", self.measure(0.0))
        except UNDEFINED:
            pass

    def split(self) -> tuple[float | None, float | None]:
        """Return the neighbours that miss and meet the target, or None where no sample does."""
        miss = meet = lowest = None
        for rate in sorted(self.values, reverse=not self.falling):
            value = self.values[rate]
            if lowest is None or value < self.values[lowest]:
                lowest = rate
            elif value - self.values[lowest] > _NOISE * max(
                abs(self.values[lowest]), abs(self.limit)
            ):
                raise self._not_monotone(*sorted([lowest, rate]))
            if meet is None:
                miss, meet = (miss, rate) if value <= self.limit else (rate, None)
        return miss, meet

    def _not_monotone(self, a: float, b: float) -> ModelError:
        way, other = ("fall", "greatest_rate") if self.falling else ("rise", "least_rate")
        return ModelError(
            f"the result must {way} as the rate grows, but it is {self.values[a]:.8g} at {a:.8g} "
            f"and {self.values[b]:.8g} at {b:.8g}; narrow the bounds to a range where it does, "
            f"or use {other} if it runs the other way"
        )


def _search(
    measure: Callable[[float], float], limit: float, bounds: tuple[float, float], falling: bool
) -> Threshold:
    check_function("measure", measure)
    limit = finite("limit", limit)
    low, high = map(float, read_bounds("bounds", bounds))
    samples = _Samples(measure, limit, falling)
    if high == 0:
        samples(0.0)
    else:
        _scan(samples, low, high)
    miss, meet = samples.split()
    if meet is None or miss is None:
        _look_between(samples, sign=1 if meet is None else -1)
        miss, meet = samples.split()
    if miss is not None and meet is not None and min(miss, meet) > 0:
        _refine(samples, miss, meet)
        miss, meet = samples.split()
    if meet is None:
        return Threshold("never", None, min(samples.values.values()), limit)
    if miss is None:
        return Threshold("always", low if falling else high, samples(meet), limit)
    return Threshold("met", meet, samples(meet), limit)


def _scan(samples: _Samples, low: float, high: float) -> None:
    """Sample the middle of the range, then stride towards 0 or infinity while that can matter."""
    bottom = low or min(1, high) / _STRIDE
    top = high if high < math.inf else max(1, low) * _STRIDE
    rates = [0.0] * (low == 0) + np.geomspace(bottom, top, 7).clip(bottom, top).tolist()
    for rate in sorted(rates, reverse=samples.falling):  # from the side that meets the target
        try:
            samples(rate) if rate else samples.try_zero()
        except (LimitError, OverflowError):
            if samples.split()[0] is None:
                raise
            break  # the target is missed already, so nothing further out is needed
    left, right = (0, 1) if samples.falling else (1, 0)
    while high == math.inf and top < FAR and samples.split()[right] is None:
        top *= _STRIDE
        samples(top)
    while low == 0 and bottom > 1.5 / FAR:
        ends = samples.split()
        zero_is_alike = 0 in samples.values and ends[left] is None
        if ends[left] or zero_is_alike:
            break
        bottom /= _STRIDE
        samples(bottom)


def _look_between(samples: _Samples, sign: int) -> None:
    """Before saying "never" (`sign` 1) or "always" (-1), seek a dip or a hump between the samples.

    Look halfway between each two, and then by Brent's minimisation around the best of all.
    """
    from scipy.optimize import minimize_scalar

    def rates() -> list[float]:
        return sorted(rate for rate in samples.values if rate > 0)

    def badness(logarithm: float) -> float:
        return sign * max(-_HUGE, min(samples(math.exp(logarithm)), _HUGE))

    with suppress(LimitError, OverflowError):  # as in the scan, an extreme rate may be out of reach
        for left, right in pairwise(rates()):
            samples(math.sqrt(left) * math.sqrt(right))
        if len(probes := rates()) > 1:
            best = min(range(len(probes)), key=lambda k: sign * samples(probes[k]))
            around = np.log([probes[max(best - 1, 0)], probes[min(best + 1, len(probes) - 1)]])
            minimize_scalar(badness, bounds=around, options={"maxiter": _CLOSER_LOOKS})


def _refine(samples: _Samples, miss: float, meet: float) -> None:
    """Close in on the threshold, on a logarithmic scale."""
    from scipy.optimize import brentq

    def excess(step: float) -> float:
        # Never exactly 0, or the search would stop anywhere on a plateau at the limit.
        gap = samples(miss ** (1 - step) * meet**step) - samples.limit
        return max(-_HUGE, min(gap, _HUGE)) or -1e-300

    brentq(excess, 0, 1, xtol=1e-12 / max(1, abs(math.log(miss / meet))), maxiter=2000)
