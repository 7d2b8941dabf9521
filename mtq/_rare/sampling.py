"""Choose how to carry the customers, and run roots until the standard error is small enough."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mtq._base import parallel
from mtq._base.checks import Bools, Floats
from mtq._rare.estimators import Conditional, Crude, Estimator, OutOfWorkError, feeding_flows, unit
from mtq._rare.question import Question
from mtq._rare.splitting import Importance, Splitter
from mtq._simulation.tagged import TooManyStatesError, obstacle, out_of_reach
from mtq._simulation.walk import Legs

MAX_SECONDS = 60
"""The most work for one chance, as estimated from counts."""

_PILOT_ROOTS = 16, 128
_LEAST_ROOTS = 400
_LOOSEST = 0.1
"""With a larger relative error than this, the error itself is too uncertain to stop on."""
_BATCH_NUMBERS = 2**22


class Estimate(NamedTuple):
    """A chance and its standard error. If it is not `trusted`, few roots or none saw the event."""

    value: float
    error: float
    trusted: bool


def _estimator(question: Question, reachable: Bools | None, leaps: bool) -> Estimator:
    flat, t = question.flat, question.t
    leaps = leaps and not obstacle(flat) and not out_of_reach(flat)
    if leaps and (amount := unit(question)) is not None:
        legs = Legs(flat.timeline(np.array([t])), flat.jump_levels)
        return Conditional(question, legs, reachable, amount)
    # Stops at which paths are split for what their customers have done. A queue forgets, so they
    # must be close together whenever it could pass the level: throughout, or near the end.
    counted = question.weights[flat.source] > 0
    peaks = flat.timeline(np.array([t])).levels.max(axis=0)[flat.flow_level]
    turnover = t * (flat.flow_rates.peaks * peaks)[counted].max(initial=0)
    restless = question.first_passage and feeding_flows(question).any()
    back = np.linspace(0, 1, int(np.clip(8 * turnover * restless, 16, 400)), endpoint=False)
    if not question.ever:
        back = np.append(back, 2 ** -np.arange(0.5, np.log2(np.clip(64 * turnover, 64, 1e9)), 0.5))
    line = flat.timeline(np.unique(t - t * back))
    watched = flat.jump_levels if leaps and not question.first_passage else slice(None)
    return Crude(question, Legs(line, watched), reachable, leaps)


def _summed(sums: Floats) -> Estimate:
    """The error allows for one more root that would have brought twice the mean, or nothing."""
    if sums.size < 2 or not (value := float(sums.mean())) > 0:
        return Estimate(0.0, math.inf, False)
    error = math.hypot((sums / value).std(ddof=1) / math.sqrt(sums.size), 1 / sums.size)
    return Estimate(min(value, 1.0), error * value, error <= 2 * _LOOSEST)


def _run(splitter: Splitter, rtol: float, seed: int) -> Estimate:
    """A pilot teaches the splitter and sizes the run. It is then left out, as it chose the size."""
    estimator, aim = splitter.estimator, min(rtol, _LOOSEST)
    streams = (parallel.stream(seed, k) for k in itertools.count())
    sums, found = np.zeros(0), _summed(np.zeros(0))
    try:
        for roots in _PILOT_ROOTS:
            before = estimator.work
            found = _summed(splitter(next(streams), roots))
            splitter.floor = max(found.value, splitter.floor)
        while True:
            cost, count = max(estimator.work - before, 1) / roots, sums.size or roots
            spread = found.error / found.value if found.value else 2 * aim
            needed = max(min(count * (1.1 * spread / aim) ** 2, 1e15), _LEAST_ROOTS)
            affordable = (estimator.allowed - estimator.work) / cost
            hopeless = found.trusted and needed - sums.size > 20 * affordable
            if sums.size and (found.error <= aim * found.value or hopeless or affordable < 50):
                return found
            room = _BATCH_NUMBERS / splitter.crowd / (estimator.start.size + 8)
            most = min(room, 0.7 * affordable, _LEAST_ROOTS if hopeless else 16 * count)
            roots, before = int(max(min(needed - sums.size, most), 16)), estimator.work
            sums = np.append(sums, splitter(next(streams), roots))
            found = _summed(sums)
            splitter.floor = max(found.value, 1e-300)
    except OutOfWorkError:
        return found


@np.errstate(all="ignore")
def estimate(
    question: Question, importance: Importance, reachable: Bools | None, rtol: float, seed: int
) -> Estimate:
    """Estimate the chance, to a standard error of `rtol` times it if the work allowed suffices.

    `reachable` [states, width] marks the columns that can be above 0, if that is known.
    """
    for leaps in (True, False):
        estimator = _estimator(question, reachable, leaps)
        estimator.allowed = 1e9 * MAX_SECONDS
        try:
            return _run(Splitter(estimator, question.law, importance), rtol, seed)
        except TooManyStatesError:
            continue
    raise AssertionError("events one by one need no places")
