"""The package's one notion of time.

A *span* is a length of time, and a plain float. An *instant* is a reading of the clock. A float
cannot hold one well: a year after the start, it has lost the ends of a pulse of a nanosecond. So an
instant is the unrounded sum of two floats, about 32 digits (Dekker 1971), and a span between two of
them has all its digits however late they are.

The two floats are kept as the real and imaginary parts of a complex number, because NumPy then
sorts and searches instants in the right order. Do no other complex arithmetic on them.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtq._base.checks import Floats, Ints

Instants = NDArray[np.complex128]

SAME_TIME = 2e-15
"""Times are given rounded. Within this fraction they mean one instant: 0.1 + 0.2 is 0.3."""
EXACT = 1e-28
"""Instants that differ by this fraction differ only by the rounding of our own arithmetic."""

_HALF_DIGITS = 26  # of the 53 bits of a float, so that the product of two halves is exact


def later(instant: ArrayLike, span: ArrayLike) -> Any:
    """Add a span, or an instant read as a span, without rounding."""
    one, other = np.asarray(instant, complex), np.asarray(span, complex)
    total = one.real + other.real
    from_other = total - one.real
    rounding = (one.real - (total - from_other)) + (other.real - from_other)
    return _joined(total, rounding + one.imag + other.imag)


def between(earlier: ArrayLike, instant: ArrayLike) -> Any:
    """Return the span from one instant to another."""
    first, second = np.asarray(earlier, complex), np.asarray(instant, complex)
    return (second.real - first.real) + (second.imag - first.imag)


def multiple(count: ArrayLike, period: complex) -> Any:
    """Return the instant after a whole number of periods."""
    counts = np.asarray(count, float)
    product = counts * period.real
    count_high, count_low = _halves(counts)
    period_high, period_low = _halves(np.asarray(period.real))
    rounding = count_high * period_high - product
    rounding = rounding + count_high * period_low + count_low * period_high
    rounding = rounding + count_low * period_low
    return _joined(product, rounding + counts * period.imag)


def from_fraction(time: Fraction) -> complex:
    """Return the instant nearest to an exact time."""
    return complex(float(time), float(time - Fraction(float(time))))


def snapped(instants: Instants, marks: Instants, slack: ArrayLike) -> tuple[Instants, Any]:
    """Move each instant to the nearest of the sorted `marks`, if that is within `slack`.

    Also return which ones were near enough.
    """
    if not len(marks):
        return instants, np.zeros(instants.shape, dtype=bool)
    closest = marks[nearest(instants, marks)]
    near = np.abs(between(instants, closest)) <= slack
    return np.where(near, closest, instants), near


def nearest(instants: Instants, marks: Instants) -> Ints:
    """Return the position of the nearest of the sorted `marks`, for each instant."""
    above = np.searchsorted(marks, instants).clip(max=len(marks) - 1)
    below = np.maximum(above - 1, 0)
    lower_is_nearer = between(marks[below], instants) < between(instants, marks[above])
    return np.where(lower_is_nearer, below, above)


def _joined(large: Floats, small: Floats) -> Any:
    """Write a sum as its nearest float and what that leaves, so that equal instants look alike."""
    rounded = large + small
    return rounded + 1j * (small - (rounded - large))


def _halves(x: Floats) -> tuple[Floats, Floats]:
    fraction, exponent = np.frexp(x)
    high = np.ldexp(np.round(np.ldexp(fraction, _HALF_DIGITS)), exponent - _HALF_DIGITS)
    return high, x - high


class Series:
    """The instants at some increasing `times`, repeated every `period` unless that is None.

    Number n is time ``n % len(times)`` of cycle ``n // len(times)``. None has a number below
    `first`.
    """

    def __init__(self, times: Floats, period: complex | None, first: int = 0) -> None:
        self.times, self.period, self._first = times, period, first

    def __getitem__(self, numbers: Ints) -> Instants:
        if self.period is None:
            return self.times[numbers].astype(complex)
        cycle, position = np.divmod(numbers, len(self.times))
        return later(multiple(cycle, self.period), self.times[position])

    def near(self, instants: Instants) -> Ints:
        """Return the numbers of the two members on either side of each instant."""
        return self._existing(np.unique(self._before(instants)[:, None] + np.arange(-1, 3)))

    def covering(self, begin: complex, end: complex) -> Ints:
        """Return the numbers of the members from a little before `begin` to a little past `end`."""
        bounds = np.array([begin.real * (1 - 2 * SAME_TIME), end.real * (1 + 2 * SAME_TIME)])
        low, high = self._before(bounds.astype(complex))
        return self._existing(np.arange(low - 1, high + 3))

    def count(self, begin: float, end: float) -> float:
        """Return about how many members lie between two times."""
        if self.period is None:
            return len(self.times)
        return len(self.times) * max(end - max(begin, self.times[0]), 0) / self.period.real

    def _before(self, instants: Instants) -> Ints:
        """Return the number of the last member up to each instant, give or take one."""
        if self.period is None:
            return np.searchsorted(self.times, instants.real, "right") - 1
        cycle = np.floor(np.maximum(between(self.times[0], instants) / self.period.real, -1))
        phase = between(multiple(cycle, self.period), instants)
        position = np.searchsorted(self.times, phase, "right") - 1
        return cycle.astype(np.int64) * len(self.times) + position

    def _existing(self, numbers: Ints) -> Ints:
        numbers = numbers[numbers >= self._first]
        return numbers[numbers < len(self.times)] if self.period is None else numbers
