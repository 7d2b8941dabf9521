"""The chance that one customer is counted at time t, followed backwards from t.

This is all there is to know of customers who neither multiply nor feel the environment. A pair
(p, q) for each coordinate, and last for OUTSIDE, holds the chance and its complement, so that both
keep their digits.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mtq._base.checks import Floats, Ints
from mtq._base.errors import ModelError
from mtq._distribution.budget import CALL, Budget
from mtq._distribution.problem import Problem
from mtq._distribution.projection.outcomes import members
from mtq._network import OUTSIDE, Network, Offspring, Schedule, clock, records

_Piece = tuple[float, dict[Schedule | None, float], list[int]]


class Stage(NamedTuple):
    """For `span`, the schedules are at `levels`, and customers move by the generator `moves`.

    `chances` [coordinates + 1, 2] is for the end of the stage. Just after it, each offspring of
    `added` joins, with chances of its own.
    """

    span: float
    levels: dict[Schedule | None, float]
    moves: Floats
    chances: Floats
    added: list[tuple[Offspring, Floats]]


class Stream(NamedTuple):
    """At `rate[k]` times `schedule`, `source[k]` becomes `target[k]` and `offspring` comes."""

    offspring: Offspring
    source: Ints
    target: Ints
    rate: Floats
    schedule: Schedule | None


def streams(net: Network) -> list[Stream]:
    """List the arrivals and the jumps of a network of independent customers."""
    events = records(net)
    arrivals = [
        Stream(offspring, states, states, rate * factors, schedule)
        for source, offspring, rate, (states, factors), schedule in events.flows
        if source == OUTSIDE
    ]
    return arrivals + [
        Stream(x.effect.get(OUTSIDE, Offspring()), x.source, x.target, x.rate, x.schedule)
        for x in events.jumps
    ]


def _destinations(net: Network, offspring: Offspring) -> list[tuple[int, float]] | None:
    """List where a customer goes, with what probability; None if it can become several."""
    ways = [(members(net, offspring), 1.0)]
    for size, fates in offspring.laws:
        if size.most > 1 or len(fates) == 1:
            return None
        ways = [(one + members(net, x), p * x.probability) for one, p in ways for x in fates]
    if any(sum(k for _, k in one) > 1 for one, _ in ways):
        return None
    return [(one[0][0] if one else OUTSIDE, p) for one, p in ways]


def independent(net: Network) -> bool:
    """Say whether each customer goes its own way, whatever the others and the environment do."""
    events = records(net)
    if any(jump.effect.keys() - {OUTSIDE} for jump in events.jumps):
        return False
    if any(n != OUTSIDE and _destinations(net, x) is None for n, x in events.offspring()):
        return False
    return all(
        len(states) == len(net.states) and factors.min() == factors.max()
        for source, _, _, (states, factors), _ in events.flows
        if source != OUTSIDE
    )


def exponentials(moves: Floats, spans: Floats, budget: Budget) -> tuple[Floats, Floats]:
    """Return exp(moves * span) and its integral for each span, accurate in every entry.

    Unlike those of `_linalg`, the result is the whole matrix, which many stages share.
    """
    size, speed = len(moves), max(-moves.diagonal().min(), 1 / spans.max())
    halvings = max(math.ceil(math.log2(speed) + math.log2(spans.max())) + 1, 0)
    budget.add((60 + 2 * halvings) * (len(spans) * size**3 / 10 + 2 * CALL))
    means = np.ldexp(spans, -halvings) * speed
    step, power = np.eye(size) + moves / speed, np.eye(size)
    weights = np.cumprod(np.column_stack([np.exp(-means), means[:, None] / np.arange(1, 200)]), 1)
    later = np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1] / speed
    exponential, integral = np.zeros((2, len(spans), size, size))
    for k in range(199):
        term = weights[:, k, None, None] * power
        exponential += term
        integral += later[:, k, None, None] * power
        if k > 12 and not (term > 1e-17 * exponential).any():
            break
        power = power @ step
    for _ in range(halvings):
        integral += exponential @ integral
        exponential = exponential @ exponential
        exponential /= exponential.sum(axis=2, keepdims=True)  # or rounding would double each time
    return exponential, integral


class Past:
    """The stages before `t`, latest first, back to time 0 or until what is earlier hardly counts.

    Attributes
    ----------
    stages : list of Stage
    first : array or None
        The chances at time 0, if the stages go back so far.
    lost : float
        A bound on the chance that anyone from before the stages is counted: at most `cut`.
    """

    def __init__(self, problem: Problem, t: float, cut: float, budget: Budget) -> None:
        self._net, self._budget, self._size = problem.net, budget, len(problem.population) + 1
        budget.foresee(6.0 * self._size**3)
        self._moves: dict[tuple[float, ...], Floats] = {}
        self._steps: dict[tuple[int, float], tuple[Floats, Floats]] = {}
        self._flows = [x for x in records(self._net).flows if x.source != OUTSIDE]
        self._schedules = [*dict.fromkeys(x.schedule for x in self._flows)]
        timed = [(x.effect.get(OUTSIDE), self._matrix(x.effect)) for x in records(self._net).timed]
        counted = np.append(problem.counted, False)
        chances = np.column_stack([counted, ~counted]).astype(float)
        crowd = self._crowd(problem, t)
        self.stages: list[Stage] = []
        self.first: Floats | None = None
        self.lost = 0.0
        for span, levels, events in self._pieces(t):
            budget.add(4 * CALL + self._size**2)
            added = []
            for offspring, matrix in (timed[k] for k in reversed(events)):
                added += [(offspring, chances)] if offspring else []
                chances = matrix @ chances
            self.stages.append(
                stage := Stage(span, levels, self._generator(levels), chances, added)
            )
            if span:
                chances = self.step(stage)[0] @ chances
            if (most := float(chances[:, 0].max())) == 0 or most * crowd <= cut:
                self.lost = most and most * crowd
                return
        self.first = chances

    def step(self, stage: Stage) -> tuple[Floats, Floats]:
        """Return the exponential over a stage, and its integral."""
        if (key := (id(stage.moves), stage.span)) not in self._steps:
            exponential, integral = exponentials(stage.moves, np.array([stage.span]), self._budget)
            self._steps[key] = exponential[0], integral[0]
        return self._steps[key]

    def _matrix(self, effect: dict[int, Offspring]) -> Floats:
        matrix = np.eye(self._size)
        for n in effect.keys() - {OUTSIDE}:
            matrix[n] = 0
            for target, probability in _destinations(self._net, effect[n]) or []:
                matrix[n, target] += probability
        return matrix

    def _generator(self, levels: dict[Schedule | None, float]) -> Floats:
        if (key := tuple(levels[x] for x in self._schedules)) not in self._moves:
            moves = np.zeros((self._size, self._size))
            for n, offspring, rate, profile, schedule in self._flows:
                ((target, _),) = _destinations(self._net, offspring) or []
                moves[n, target] += rate * profile.factors[0] * levels[schedule]
            self._moves[key] = moves - np.diag(moves.sum(axis=1))
        return self._moves[key]

    def _crowd(self, problem: Problem, t: float) -> float:
        """Bound the mean number who ever come by `t`, or in the long run, who are there at once."""

        def mean(x: Offspring) -> float:
            total = float(sum(k for _, k in members(self._net, x)))
            for size, (fate,) in x.laws:
                try:
                    total += size.moments(1)[1] * sum(k for _, k in members(self._net, fate))
                except ModelError:
                    return math.inf
            return total

        rate = 0.0
        for offspring, source, _, rates, schedule in streams(self._net):
            if each := mean(offspring):
                peak = np.bincount(source, rates).max() * (schedule.rates.max() if schedule else 1)
                rate += peak and peak * each
        if t == math.inf:
            stays = np.linalg.solve(-self._generator({None: 1})[:-1, :-1], np.ones(self._size - 1))
            return float(2 * rate * stays.max())
        total = problem.population.sum(dtype=float) + (t and rate * t)
        for time, every, effect in records(self._net).timed:
            if OUTSIDE in effect:
                total += mean(effect[OUTSIDE]) * (1 + max(t - time, 0) / every if every else 1)
        return float(total)

    def _pieces(self, t: float) -> Iterator[_Piece]:
        """Cut long stages into pieces that double, so that the distant past can be left out."""
        for span, levels, events in _backwards(self._net, t):
            speed = -self._generator(levels).diagonal().min()
            piece, left, timed = 32 / speed if speed else math.inf, span, events
            while left > 2 * piece:
                yield piece, levels, timed
                piece, left, timed = 2 * piece, left - piece, []
            yield left, levels, timed


def _backwards(net: Network, t: float) -> Iterator[_Piece]:
    """Yield each stage's span, levels and closing events, from `t` back to time 0."""
    if (timing := clock(net)) is None:
        yield t, {None: 1.0}, []
        return

    def stages(end: float, after: float | None) -> list[_Piece]:
        line = timing.timeline(np.array([end]), after)
        levels = [
            dict(zip([None, *timing.schedules], [1.0, *x], strict=True))
            for x in line.levels.tolist()
        ]
        return [(x, levels[k], line.timed.get(k, [])) for k, x in enumerate(line.spans.tolist())][
            ::-1
        ]

    period = math.inf
    with suppress(ModelError):  # periods that never line up are followed one by one
        period = timing.period if timing.repeats else period
    if t > timing.settled + 2 * period:
        (cycles,), (within,) = timing.fold(np.array([t]), timing.settled)
        yield from stages(within, timing.settled)
        cycle = stages(timing.settled + period, timing.settled)
        for _ in range(cycles):
            yield from cycle
        t = timing.settled
    yield from stages(t, None)
