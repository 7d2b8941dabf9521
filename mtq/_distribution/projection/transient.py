"""The law at given times, by finite state projection on a region that moves with the mass.

Stopping the chain when it leaves the region can only lose probability, so the mass in the sink
bounds the error (Munsky and Khammash 2006). Each step may lose its share of the tolerance. One that
loses more is taken again on a wider region.

Steps come from uniformization at first. Once the law has had time to become smooth and many events
are still to come, they come from a method whose cost follows the logarithm of the horizon:
squaring for a small chain, and a Laguerre series for one that can be factored.
"""

import math
from collections.abc import Iterator

import numpy as np

from mtq._base.checks import Bools, Floats
from mtq._distribution.budget import Budget, too_large
from mtq._distribution.problem import Law, Problem
from mtq._distribution.projection import steps
from mtq._distribution.projection.forecast import least_work
from mtq._distribution.projection.moving import MovingLaw
from mtq._distribution.projection.occupation import MAX_EVENTS, MAX_SECTION, OccupationTimes
from mtq._distribution.structure import possible
from mtq._linalg.metzler import DENSE, EPS
from mtq._network import Schedule, Timed, Timeline, clock, records
from mtq._network.instants import between

_MAX_STEPS, _STEPS_PER_STAGE = 2000, 8
"""The most steps, and how many more each further stage of a clock may take."""
_LONG = 6000.0
"""Past this many events, uniformization is the slower way."""
_STRIDES = 64.0, 2048.0
"""The events in a step of uniformization. They double from the first while the region holds."""
_EXTRA_TERMS = 20
"""About how many terms a series has beyond its mean. Each adds its rounding."""
_SMALL = 150
"""Up to this many points, squaring beats the Laguerre series."""
_LAGUERRE_ERROR = 1e-13
"""The error bound that one Laguerre step can reach before rounding takes over."""
_LAGUERRE_STEP = 3
"""The length of such a step, in units of its resolvent's time."""
_PER_PAIR = 1000
"""The work of the forecast for each pair of state and queue."""
_MOST_NUMBERS = 20_000_000
"""The most points times laws that one step gives."""


def transient(problem: Problem, spans: Floats, tol: float, budget: Budget) -> Iterator[Law]:
    """Yield the law after each increasing span, with an error of at most `tol`."""
    budget.begin()
    budget.add(_PER_PAIR * len(problem.law) * len(problem.population))
    timing, events, table = clock(problem.net), records(problem.net), possible(problem)
    budget.foresee(least_work(problem, float(spans[-1]), table, tol, _LONG))
    if timing is None:
        line = Timeline.plain(np.append(0, spans))
        line = line._replace(slots=line.slots[1:])
    else:
        line = timing.timeline(spans)

    # A time that is asked for need not end a step. Only a change of rates or a timed event does.
    stops = np.append(np.diff(line.levels, axis=0).any(axis=1), True)
    stops[[0, *line.timed]] = True
    ends = np.flatnonzero(stops).tolist()
    due = {stage: [events.timed[k] for k in line.timed.get(stage, ())] for stage in ends}
    schedules = events.schedules()

    sweep = _Sweep(problem, table, float(spans[-1]), len(ends) - 1, tol, budget, due[0])
    for before, end in zip([0, *ends], ends, strict=False):
        sweep.levels = dict(zip(schedules, line.levels[end].tolist(), strict=True))
        low, high, past = np.searchsorted(line.slots, [before + 1, end, end + 1])
        if end:
            offsets = between(line.ends[before], line.ends[[*line.slots[low:high], end]])
            yield from sweep.advance(offsets)
            sweep.strike(due[end])
        for _ in range(past - high):
            yield sweep.law(sweep.moving.mass)


class _Sweep:
    """Takes a law through the `stages` up to `horizon`, from just after the start's `events`."""

    def __init__(
        self,
        problem: Problem,
        table: Bools,
        horizon: float,
        stages: int,
        tol: float,
        budget: Budget,
        events: list[Timed],
    ) -> None:
        self._horizon, self._stages, self._tol, self._budget = horizon, stages, tol, budget
        self._most_steps = _MAX_STEPS + _STEPS_PER_STAGE * max(stages - 1, 0)
        spare = tol / 40 / horizon if horizon else 1.0
        self.moving = MovingLaw(problem, table, spare, budget, events, self._share(0))
        self.levels: dict[Schedule, float] = {}
        self._steps = self._stages_done = 0
        self._terms = float(_EXTRA_TERMS * len(events))
        self._smooth_for = 0.0  # how long the law has had to become smooth
        self._region_age = 0.0
        self._stride = _STRIDES[0]
        self._solver: OccupationTimes | None = None

    def law(self, mass: Floats) -> Law:
        """Return a law with the error so far."""
        lost = self.moving.lost
        error = lost + min(4 * EPS * self._terms, self._tol / 4)
        if error > self._tol:
            raise too_large(
                f"an error of {lost:.1e} at these rates and t = {self._horizon:g}, more than tol"
            )
        self.moving.chain.hold(self.levels)
        return self.moving.chain.law(mass, lost, error)

    def strike(self, events: list[Timed]) -> None:
        """Apply the timed events of one instant."""
        if events:
            chain = self.moving.chain
            self.moving.strike(events, self._share(0))
            if self.moving.chain is not chain:
                self._region_age = 0.0
            self._terms += _EXTRA_TERMS * len(events)
            self._smooth_for, self._stride = 0.0, _STRIDES[0]

    def advance(self, offsets: Floats) -> Iterator[Law]:
        """Go on at the present levels to the last offset, and yield the law at each other."""
        moving, span = self.moving, float(offsets[-1])
        left, asked = span, offsets[:-1]
        while left:
            chain = moving.chain
            chain.hold(self.levels)
            if chain.fastest == 0 or not moving.mass[: chain.listed].any():
                break
            self._count_step(span - left, span)
            long = chain.fastest * min(self._smooth_for, left) > _LONG
            tried = self._try(left, asked)
            if tried is None:
                continue
            length, step = tried
            allowed = self._share(length)
            if step.sink > allowed:
                self._widen(step, allowed, long)
                continue
            moving.mass = step.mass[-1]
            moving.lost += step.sink + step.error
            yield from map(self.law, step.mass[:-1])
            left, asked = left - length, asked[len(step.mass) - 1 :] - length
            self._smooth_for += length
            self._region_age += length
            self._stride = min(2 * self._stride, _STRIDES[1])
        yield from (self.law(moving.mass) for _ in asked)
        self._stages_done += 1

    def _try(self, left: float, asked: Floats) -> tuple[float, steps.Step] | None:
        """Choose a method and a length, and take that step. None means: try a shorter one."""
        chain, mass = self.moving.chain, self.moving.mass
        events = chain.fastest * min(self._smooth_for, left)
        laguerre = self._can_factor() and events < MAX_EVENTS
        if events > _LONG and chain.real <= (_SMALL if laguerre else DENSE):
            offsets = self._offsets(min(events * self._smooth_for, left), asked)
            return offsets[-1], steps.square(chain, mass, offsets)
        if events > _LONG and laguerre:
            return self._try_laguerre(left, asked)
        if events >= MAX_EVENTS:
            raise too_large(
                f"more than {MAX_EVENTS:.0e} events by t = {self._horizon:g} (or give t=None)"
            )

        ahead = chain.fastest * left
        stuck_with_it = not laguerre and chain.fastest * self._region_age > _LONG
        terms = ahead if stuck_with_it else min(ahead, _LONG)
        self._budget.foresee(2 * terms * (len(chain.rate) + 3 * chain.size))
        offsets = self._offsets(min(self._stride / chain.fastest, left), asked)
        self._terms += offsets[-1] * chain.fastest + _EXTRA_TERMS
        return offsets[-1], steps.uniformize(chain, mass, offsets, self._share(offsets[-1]))

    def _try_laguerre(self, left: float, asked: Floats) -> tuple[float, steps.Step] | None:
        """The resolvent's time is a power of two, so that several steps share its factors."""
        chain, solver = self.moving.chain, self._solver
        smooth_for = min(self._smooth_for, 4 * _LAGUERRE_STEP * left)
        time = 2.0 ** math.floor(math.log2(smooth_for / (2 * _LAGUERRE_STEP)))
        if solver is None or solver.rates is not chain.rate or solver.shift != 1 / time:
            solver = self._solver = OccupationTimes(chain, 1 / time)
        offsets = self._offsets(min(_LAGUERRE_STEP * time, left), asked)
        goal = max(_LAGUERRE_ERROR, self._tol / 1.5 / self._most_steps)
        step, terms = steps.laguerre(solver, self.moving.mass, offsets, goal)
        if step.error > goal:
            self._smooth_for = smooth_for / 4
            return None
        if terms <= 16:  # so short a series shows that longer steps will do
            self._smooth_for *= 2 if terms > 4 else 16
        # The error counts for itself, for cutting off negative mass, and in the sink.
        return offsets[-1], step._replace(error=3 * step.error)

    def _can_factor(self) -> bool:
        loose_enough = self._tol >= _LAGUERRE_ERROR * self._most_steps / 20
        return loose_enough and self.moving.chain.section <= MAX_SECTION

    def _offsets(self, length: float, asked: Floats) -> Floats:
        """Return the times asked for within a step, and its end. Too many of them shorten it."""
        within, most = asked[asked < length], max(_MOST_NUMBERS // self.moving.chain.size, 1)
        return within[: most + 1] if len(within) > most else np.append(within, length)

    def _widen(self, step: steps.Step, allowed: float, long: bool) -> None:
        # Long steps are dear, so make room for several.
        sink = max(step.sink, allowed**0.7) if long else step.sink
        has_moved = self._region_age > 0
        self.moving.widen(step.mass[-1], sink, allowed, trim=has_moved)
        if has_moved:
            self._stride = max(self._stride / 2, _STRIDES[0])
        self._region_age = 0.0

    def _count_step(self, done: float, span: float) -> None:
        """Refuse too many steps, and tell the budget how far we are."""
        self._steps += 1
        if self._steps > self._most_steps:
            raise too_large(
                f"more than {self._most_steps:,} steps in time (t=None is the long run)"
            )
        chain = self.moving.chain
        effort = chain.fastest * np.array([done, span])
        if effort[1] > _LONG and (chain.real <= DENSE or self._can_factor()):
            effort = np.minimum(effort, _LONG * (1 + np.log1p(effort / _LONG)))
        self._budget.progress = (self._stages_done + effort[0] / effort[1]) / self._stages

    def _share(self, length: float) -> float:
        """Return the loss that a step of this length is allowed."""
        by_time = length / self._horizon if length else 0
        return self._tol / 4 * (by_time + 1 / self._most_steps)
