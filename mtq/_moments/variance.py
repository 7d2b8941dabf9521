"""A second look at a variance that is too small beside its mean squared to survive subtraction."""

import decimal
import itertools
import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from mtq._base.checks import MAX_WHOLE, Bools, Floats
from mtq._linalg import Metzler
from mtq._linalg.metzler import DENSE
from mtq._moments.equations import Equations, occupiable
from mtq._moments.evolve import evolve
from mtq._moments.results import centred
from mtq._moments.start import Start
from mtq._network import OUTSIDE, Effect, Network, Offspring, Records, clock, constant, records

_MOST_EXACT = 40
"""Up to this many unknowns can be solved in decimal arithmetic."""
_DIGITS = 60
_exact: Any = np.frompyfunc(Decimal, 1, 1)


@dataclass(frozen=True, eq=False)
class Origin:
    """What a result was solved from: `spans` after `start`, which may be that of a cycle."""

    net: Network
    order: int
    start: Start
    spans: Floats
    cyclic: bool = False

    def sure(self) -> Bools:
        """Mark, as [spans, queues and tallies], what no random event can have touched."""
        net, start, timing = self.net, self.start, clock(self.net)
        occupied = occupiable(net, start.population, start.law)
        if timing is None:
            still = _spared(records(net), occupied, start.sure)
            return np.where(self.spans[:, None] > 0, still, start.sure)
        after, times, sure = start.time, (start.time or 0) + self.spans, start.sure
        if self.cyclic:  # the cycle before may have reset a queue
            times = np.append(after or 0, times) + timing.period
        elif not timing.can_follow(50 * timing.changes(after or 0, times[-1])):
            settled = max(timing.settled, after or 0)
            counts, folded = timing.fold(np.maximum(times, settled), settled)
            few = folded + np.minimum(counts, len(net.queues) + 1) * timing.period
            times = np.minimum(times, few)
        distinct, rows = np.unique(times, return_inverse=True)
        timeline, found, known = timing.timeline(distinct, after), [], {}
        for k, levels in enumerate(timeline.levels > 0):
            if (key := (levels.tobytes(), sure.tobytes())) not in known:
                known[key] = _spared(records(constant(net, 1.0 * levels)), occupied, sure)
            sure = known[key] if k else sure
            for event in timeline.timed.get(k, ()):
                sure = _after(records(net).timed[event].effect, len(net.queues), sure)
            if self.cyclic and k == timeline.slots[0]:
                sure = sure | (np.arange(len(sure)) >= len(net.queues))
            found.append(sure)
        return np.array(found)[timeline.slots[rows[self.cyclic :]]]

    @np.errstate(all="ignore")
    def again(self, variables: list[int]) -> tuple[Floats, Floats] | None:
        """Solve only what these variables depend on, if that is small, and as well as we can.

        Return their covariances [spans, V, V], and the most by which each variance may be off.
        """
        start, equations = self.start, Equations(self.net, self.order, tallies=True)
        equations.skip_unoccupied(start.population, start.law)
        q, position = equations.matrix(), equations.basis.position
        x = start.vector(q.size)
        wanted = [
            (),
            *zip(variables),
            *((min(a, b), max(a, b)) for a in variables for b in variables),
        ]
        read = equations.monomial[:, None] == [position[monomial] for monomial in wanted]
        kept = np.intersect1d(q.reachable(x), q.feeding(read.any(axis=1).nonzero()[0]))
        queues = np.array(variables) < len(self.net.queues)
        small = q.restrict(kept)
        groups = equations.start(start.population, np.ones(len(start.law)))[kept]
        if self._is_exact(equations, small, groups):
            steps = max(np.abs(small.diagonal).max() * self.spans[-1], 1)
            with decimal.localcontext(decimal.Context(_DIGITS + 10 + int(math.log10(steps)))):
                law = _exact(start.law) / _exact(start.law).sum()
                first = law[equations.state[kept]] * _exact(groups)
                sums = _decimal(small, first, self.spans) @ read[kept].astype(object)
                covariance, square = (m.astype(float) for m in centred(sums[:, 1:], queues))
            scale = np.sqrt(square[:, :, None] * square[:, None, :])
            covariance[np.abs(covariance) <= 10.0**-_DIGITS * scale] = 0
            return covariance, 0 * square
        if len(kept) > DENSE:
            return None
        values, error = evolve(equations, q, kept, x, start.time, self.spans)
        covariance, square = centred((values @ read[kept])[:, 1:], queues)
        return covariance, (error + start.error) * square

    def _is_exact(self, equations: Equations, q: Metzler, groups: Floats) -> bool:
        """Say whether decimals can help: not if the equations or the start have been rounded."""
        resumed = self.start.time is not None or self.start.error
        if q.size > _MOST_EXACT or equations.clock or resumed or groups.max() > MAX_WHOLE:
            return False
        random = any(offspring.laws for _, offspring in records(self.net).offspring())
        return not (random or (2 * q.events().amount % 1).any())


def _spared(events: Records, occupied: Bools, sure: Bools) -> Bools:
    """Mark what stays sure while time passes. `occupied` is the table of `occupiable`."""
    size, sure = occupied.shape[1] - 1, sure.copy()
    changes = [(flow.profile.states, flow.source, flow.offspring) for flow in events.flows]
    changes += [(jump.source, *item) for jump in events.jumps for item in jump.effect.items()]
    for states, queue, offspring in changes:
        if occupied[states, 1 + queue].any():
            touched = [*offspring.queues, *(size + z for z in offspring.tallies)]
            if (queue, 1) in offspring.image:
                touched.remove(queue)
            elif queue != OUTSIDE:
                touched.append(queue)
            sure[touched] = False
    for tally, queue, _, profile in events.usages:
        factors = profile.dense(len(occupied))[occupied[:, 0]]
        if factors.any() and (np.ptp(factors) or not (queue == OUTSIDE or sure[queue])):
            sure[size + tally] = False
    return sure


def _after(effect: Effect, size: int, before: Bools) -> Bools:
    """Mark what is sure just after a timed event."""
    sure = before.copy()
    sure[[n for n in effect if n != OUTSIDE]] = True
    for queue, offspring in effect.items():
        random = (
            offspring if queue != OUTSIDE and not before[queue] else Offspring(laws=offspring.laws)
        )
        sure[[*random.queues, *(size + z for z in random.tallies)]] = False
    return sure


def _decimal(q: Metzler, x: np.ndarray, spans: Floats) -> np.ndarray:
    """Return exp(Q t) x as [spans, size], in the current decimal precision, by plain squaring.

    The standard library's decimals spare the solver a dependency on mpmath.
    """
    column, rate, own, event, row, amount = (part.tolist() for part in q.events())
    step = math.ldexp(
        1.0, -math.frexp(max(np.abs(q.diagonal).max(), 1 / max(spans[-1], 1e-300)))[1] - 4
    )
    a = np.full((q.size, q.size), Decimal(0))
    for e, i, factor in zip([*range(len(rate)), *event], column + row, own + amount, strict=True):
        a[i, column[e]] += Decimal(rate[e]) * Decimal(factor) * Decimal(step)
    result, rest = x[:, None].repeat(len(spans), axis=1), _exact(np.fmod(spans, step) / step)
    square = _exact(np.eye(q.size))
    term, vector = square, result
    negligible = Decimal(10) ** -(decimal.getcontext().prec + 20)
    for k in itertools.count(1):
        term, vector = a @ term / k, a @ vector * rest / k
        square, result = square + term, result + vector
        if np.abs(term).max() < negligible:
            break
    while step <= spans[-1]:
        chosen = np.fmod(spans, 2 * step) >= step
        result[:, chosen] = square @ result[:, chosen]
        square, step = square @ square, 2 * step
    return result.T
