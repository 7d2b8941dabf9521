"""Choose an estimator, and run independent roots until the standard error is small enough."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mtq._base import parallel
from mtq._base.checks import Bools, Floats
from mtq._base.errors import Error, LimitError
from mtq._moments.moments import transient
from mtq._rare.conditional import Conditional, amount_per_customer
from mtq._rare.crude import Crude, feeding_flows
from mtq._rare.estimator import Estimator, OutOfWorkError
from mtq._rare.importance import ImportanceFunction
from mtq._rare.preparation import prepared
from mtq._rare.question import Answer, Event, Question
from mtq._rare.splitting import Splitter
from mtq._rare.unseen import overlooked
from mtq._simulation.tagged import TooManyStatesError, obstacle, out_of_reach
from mtq._simulation.walk import Legs

MAX_WORK = 60e9
"""The most work for one chance, in nanoseconds as estimated from counts."""
_TRIAL = 2.5e9
"""The work after which the sampler must be on course to end within that."""

_PILOT_ROOTS = 16, 128
_LEAST_ROOTS = 400
"""With fewer, the standard error is itself too uncertain."""
_LOOSEST = 0.1
"""So it is with a larger relative error than this."""
_MARGIN = 1.1
"""We aim at an error this many times smaller, so that one more batch is seldom needed."""
_BATCH_NUMBERS = 2**22
"""The most numbers in the paths of one batch of roots."""
_STOPS = 16, 400
"""The least and the most even stops at which paths of drawn customers are split."""
_QUICK_PAIRS = 500_000
"""Up to this size, a refusal can afford to compute the mean."""
_UNSTEERED = 1e-3
"""Without a value function, a way to the event that is less likely may be taken by no path."""


class Estimate(NamedTuple):
    """A chance and its standard error. If it is not `trusted`, few roots or none saw the event."""

    value: float = 0.0
    error: float = math.inf
    trusted: bool = False


class Sampler:
    """Estimates the chance of an event to a standard error of `rtol` times it, a step at a time.

    Attributes
    ----------
    running : bool
        Whether there is a further step to take.
    """

    def __init__(self, event: Event, rtol: float, seed: int) -> None:
        self._event, self._rtol, self._seed = event, rtol, seed
        self._steps = self._all_steps()
        self._found, self._missed = Estimate(), 0.0
        self._estimator: Estimator | None = None
        self._expected = math.inf
        self._impossible, self.running = False, True

    @property
    def work(self) -> float:
        """The work so far."""
        return self._estimator.work if self._estimator else 0.0

    @property
    def progress(self) -> float:
        """About what share of its work is done."""
        return self.work / self._expected if self.running else 0.0

    @property
    def succeeded(self) -> bool:
        """Whether it has ended with an answer."""
        value, error, trusted = self._found
        good = trusted and self._missed <= error <= self._rtol * value
        return not self.running and (self._impossible or good)

    @np.errstate(all="ignore")
    def step(self) -> None:
        """Do a little more."""
        try:
            next(self._steps)
        except (StopIteration, OutOfWorkError):
            self.running = False

    def answer(self, words: str) -> Answer:
        """Return the chance, or say what is known of the event, which `words` describe."""
        if self._impossible:
            return Answer(0.0, 0.0)
        if self.succeeded:
            return Answer(self._found.value, self._found.error, "sampled")
        known = _known(self._found, self._missed) + _markov_bound(self._question)
        raise LimitError(
            f"rtol = {self._rtol:g} cannot be met for the chance that {words}: {known}"
        )

    def _all_steps(self) -> Iterator[None]:
        question = self._question = prepared(self._event)
        importance = ImportanceFunction(question)
        self._impossible = importance.impossible
        if self._impossible:
            return
        self._missed = overlooked(question) + (0 if importance.has_values else _UNSTEERED)
        try:
            yield from self._run(_estimator(question, importance.reachable, True), importance)
        except TooManyStatesError:
            yield from self._run(_estimator(question, importance.reachable, False), importance)

    def _run(self, estimator: Estimator, importance: ImportanceFunction) -> Iterator[None]:
        """A pilot teaches the splitter and sizes the run. Having done so, it is left out."""
        self._estimator, estimator.allowed = estimator, _TRIAL
        splitter = Splitter(estimator, self._question.law, importance)
        streams = (parallel.stream(self._seed, k) for k in itertools.count())
        for roots in _PILOT_ROOTS:
            before = estimator.work
            self._found = _summed((yield from splitter(next(streams), roots)))
            splitter.floor = max(self._found.value, splitter.floor)
            cost = max(estimator.work - before, 1) / roots
            needed = self._needed(roots, 0, cost)

        sums, count = np.zeros(0), roots
        while True:
            affordable = (estimator.allowed - estimator.work) / cost
            room = _BATCH_NUMBERS / splitter.crowd / (estimator.start.size + 8)
            most = min(room, 0.7 * affordable, 16 * count)
            roots, before = int(max(min(needed - sums.size, most), 16)), estimator.work
            sums = np.append(sums, (yield from splitter(next(streams), roots)))
            self._found, count = _summed(sums), sums.size
            splitter.floor = max(self._found.value, 1e-300)
            if self._found.error <= min(self._rtol, _LOOSEST) * self._found.value:
                return
            cost = max(estimator.work - before, 1) / roots
            needed = self._needed(count, count, cost)

    def _needed(self, seen: int, kept: int, cost: float) -> float:
        """Return the roots needed in all, from the spread of those `seen`, and allow that work.

        So many are `kept` already, and each more has this `cost`. If it is out of reach, or no root
        has seen the event, the sampler has only what is left of its trial.
        """
        assert self._estimator is not None
        value, error, _ = self._found
        aim = min(self._rtol, _LOOSEST)
        spread = error / value if value else 2 * aim
        needed = max(min(seen * (_MARGIN * spread / aim) ** 2, 1e15), _LEAST_ROOTS)
        self._expected = self.work + max(needed - kept, 0) * cost
        on_course = value > 0 and self._expected <= MAX_WORK
        self._estimator.allowed = MAX_WORK if on_course else _TRIAL
        return needed


def _estimator(question: Question, reachable: Bools | None, leaps: bool) -> Estimator:
    flat, t = question.flat, question.t
    leaps = leaps and not obstacle(flat) and not out_of_reach(flat)
    amount = amount_per_customer(question) if leaps else None
    if amount is not None:
        legs = Legs(flat.timeline(np.array([t])), flat.jump_schedules)
        return Conditional(question, legs, reachable, amount)
    # Stops at which paths are split for what their customers have done. A queue forgets, so they
    # must be close together whenever it could pass the level: throughout, or near the end.
    counted = question.weights[flat.source] > 0
    peaks = flat.timeline(np.array([t])).multipliers.max(axis=0)[flat.flow_schedule]
    turnover = t * (flat.flow_rates.peaks * peaks)[counted].max(initial=0)
    restless = question.first_passage and feeding_flows(question).any()
    stops = int(np.clip(8 * turnover, *_STOPS)) if restless else _STOPS[0]
    back = np.linspace(0, 1, stops, endpoint=False)
    if not question.ever:
        back = np.append(back, 2 ** -np.arange(0.5, np.log2(np.clip(64 * turnover, 64, 1e9)), 0.5))
    line = flat.timeline(np.unique(t - t * back))
    watched = flat.jump_schedules if leaps and not question.first_passage else slice(None)
    return Crude(question, Legs(line, watched), reachable, leaps)


def _summed(sums: Floats) -> Estimate:
    """The error allows for one more root that would have brought twice the mean, or nothing."""
    if sums.size < 2 or not (value := float(sums.mean())) > 0:
        return Estimate()
    error = math.hypot((sums / value).std(ddof=1) / math.sqrt(sums.size), 1 / sums.size)
    return Estimate(min(value, 1.0), error * value, error <= 2 * _LOOSEST)


def _known(found: Estimate, missed: float) -> str:
    if not found.trusted:
        rough = f" (they suggest the order of {found.value:.0e})" if found.value else ""
        return f"the chain is too large, and too few sampled paths saw the event{rough}"
    known = f"sampling gives {found.value:.3g} with a standard error of {found.error:.2g}"
    if missed > found.error:
        return f"{known}, but ways to it that are too rare to be seen may add up to {missed:.2g}"
    return f"{known}, which a larger rtol would accept"


def _markov_bound(question: Question) -> str:
    """Word Markov's inequality, if it says anything. It cannot bound the peak of a queue."""
    flat, most = question.flat, math.inf
    least = question.level + bool(flat.whole.all() and question.level % 1 == 0)
    quick = len(question.law) * flat.queues <= _QUICK_PAIRS
    if least and quick and not question.first_passage:
        with suppress(Error):
            means = transient(flat.net, question.t, question.population, question.law)
            row = [*means.mean, *(means.total[name] for name in flat.tallies), 0]
            most = max(float(question.weights @ row) / least, 1e-250)
    return f". By its mean, the chance is at most {1.05 * most:.2g}" if most < 0.9 else ""
