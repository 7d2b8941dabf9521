"""What the two estimators share. Each takes the customers along a given path of the environment."""

import numpy as np

from mtq._base.checks import Bools, Floats, Ints
from mtq._base.errors import LimitError
from mtq._network import Effect
from mtq._rare.question import Question
from mtq._simulation.leap import Leaper
from mtq._simulation.walk import Legs, Spans


class OutOfWorkError(LimitError):
    """The work allowed has been spent."""


class Estimator:
    """Carries the `values` of many paths, and judges the event on each.

    `start` holds those of one path.

    Attributes
    ----------
    work, allowed : float
        Rough timings in nanoseconds. They come from counts, so a seed gives one answer anywhere.
    """

    start: Floats

    def __init__(self, question: Question, legs: Legs, reachable: Bools | None) -> None:
        self.question, self.flat, self.legs = question, question.flat, legs
        self.ever, self.work, self.allowed = question.ever, 0.0, np.inf
        self._leaper = Leaper(self.flat, legs, reachable=reachable)

    def spend(self, work: float) -> None:
        """Count some work."""
        self.work += work
        if self.work > self.allowed:
            raise OutOfWorkError

    def move(
        self, rng: np.random.Generator, values: Floats, state: Ints, leg: Ints, spans: Spans
    ) -> None:
        """Let its span pass on each path."""
        raise NotImplementedError

    def apply(self, rng: np.random.Generator, values: Floats, paths: Ints, effect: Effect) -> None:
        """Let a jump or a timed event act on some paths."""
        raise NotImplementedError

    def mean(self, values: Floats) -> Floats:
        """Return the expected row of each path, [paths, width]."""
        raise NotImplementedError

    def settled(self, values: Floats) -> Floats:
        """Return a lower bound on the chance that the level has been passed."""
        raise NotImplementedError

    def chance(self, rng: np.random.Generator, values: Floats) -> Floats:
        """Return an unbiased estimate of that chance."""
        return self.settled(values)
