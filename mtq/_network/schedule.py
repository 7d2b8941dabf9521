"""A rate that follows the clock."""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtq._base import checks
from mtq._base.checks import Floats, frozen
from mtq._base.display import Summary, shown
from mtq._base.errors import LimitError, ModelError
from mtq._network.instants import SAME_TIME, snapped

MAX_STEPS = 1_000_000
"""The most steps in a schedule, or changes that a solver follows one by one."""


class Schedule(Summary):
    """A stepwise rate: ``rates[k]`` from ``times[k]`` until the next time.

    Give it wherever a :class:`Model` takes a rate, also as one entry of a rate by state. Call it to
    read the rate at any times, and multiply it by a number to scale it. It is immutable.

    Parameters
    ----------
    times : list of float
        When each step starts, in increasing order. Without a period the first must be 0.
    rates : list of float
        The rate during each step.
    period : float, optional
        The schedule repeats after this long, and its last step runs on until the first starts
        again. Without a period, the last rate holds for ever.

    Examples
    --------
    >>> Schedule([0, 8, 20], [10, 90, 30], period=24)([7, 8, 47]).tolist()
    [10.0, 90.0, 30.0]
    """

    __array_ufunc__ = None  # so that a NumPy number times a schedule is a schedule

    def __init__(self, times: ArrayLike, rates: ArrayLike, period: float | None = None) -> None:
        self._times = frozen(checks.nonnegative("times", times))
        if self._times.ndim != 1 or not self._times.size:
            raise ModelError(f"times is {reprlib.repr(times)}; give a non-empty list of times")
        self._rates = frozen(checks.nonnegative("rates", rates, self._times.shape))
        rising = np.diff(self._times, prepend=-1) > 0
        checks.require("times", self._times, rising, "later than the time before it")
        self._period = None if period is None else checks.positive("period", period)
        if self._period is not None:
            within = self._times < self._period
            checks.require("times", self._times, within, f"below the period, {self._period:g}")
        elif self._times[0]:
            raise ModelError(
                f"times starts at {self._times[0]:g}, which leaves the rate before then open; "
                "start at 0, or give a period"
            )

    @classmethod
    def sample(cls, f: Callable[[float], float], period: float, steps: int = 1000) -> Schedule:
        """Cut a periodic function of time into equal steps, each at its value in the middle.

        For a smooth function, the error in a mean falls like ``1 / steps**2``.
        """
        if not callable(f):
            raise ModelError(f"f is {reprlib.repr(f)}; give a function of time")
        period, steps = checks.positive("period", period), checks.count("steps", steps)
        if steps > MAX_STEPS:
            raise LimitError(f"steps is {steps:,}, past the limit of {MAX_STEPS:,}; use fewer")
        middles = (period * (np.arange(steps) + 0.5) / steps).tolist()
        rates = [checks.rate(f"f({t:g})", f(t)) for t in middles]
        return cls(period * np.arange(steps) / steps, rates, period)

    @property
    def times(self) -> Floats:
        """When each step starts."""
        return frozen(self._times)

    @property
    def rates(self) -> Floats:
        """The rate during each step."""
        return frozen(self._rates)

    @property
    def period(self) -> float | None:
        """The time after which it repeats, or None."""
        return self._period

    def __call__(self, t: ArrayLike) -> Any:
        """Return the rate at a time, or at each of several. A step begins within rounding."""
        times = checks.nonnegative("t", t)
        phase, starts = times, self._times
        if self._period is not None:
            phase = np.fmod(times, self._period)
            starts = np.append(starts, starts[0] + self._period)
        meant, _ = snapped(phase.astype(complex), starts.astype(complex), SAME_TIME * times)
        step = np.searchsorted(starts, meant.real, side="right") - 1
        rates = self._rates[step % len(self._rates)]
        return rates if times.ndim else float(rates)

    def _widths(self) -> Floats:
        """Return how long each step lasts."""
        wrapped = np.inf if self._period is None else self._period - self._times[-1]
        return np.append(np.diff(self._times), wrapped + self._times[0])

    def __mul__(self, factor: float) -> Schedule:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return Schedule(self._times, self._rates * checks.rate("factor", factor), self._period)

    __rmul__ = __mul__

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        period = "none" if self._period is None else shown(self._period)
        rows = [("times", shown(self._times)), ("rates", shown(self._rates)), ("period", period)]
        return "Schedule", rows
