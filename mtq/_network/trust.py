"""Refuse a question that rests on a part of a duration's law where its fit is not right.

A fit is right in relative terms from some time on. An answer rests on earlier ends if the stays
that it counts are cut short before then: by the horizon, by a set event, or by a fast rate.
"""

import math
from collections.abc import Iterator

import numpy as np

from mtq._base.checks import Floats, Ints
from mtq._base.errors import LimitError, UnstableError
from mtq._network.events import OUTSIDE, Effect, Records, Stay
from mtq._network.fitting import Trust
from mtq._network.network import Network, records

_CURVE = 10
"""So many evenly spaced times make a curve."""
_SAME_TIME = 1e-12
AS_IT_IS = "or take the fit as the law itself, with PhaseType(fit.initial, fit.generator)"


def require_fit(
    net: Network, times: Floats | None, began: float = 0, held: Ints | None = None
) -> None:
    """Refuse answers that the fitted laws cannot give, at some `times` or else in the long run.

    The stays that count `began` at that reading of the clock. A mean feels a rare end only if it is
    counted or leads on. A law or a variance feels any: for these, give the population `held` then.
    """
    events = records(net)
    for lifetime in events.lifetimes:
        asked = _deciding("up-time or repair", lifetime, times, began)
        _require_late_enough("up-time", lifetime, _since(asked, began))
        if times is None and not lifetime.has_square and _piles_up(net, lifetime):
            raise LimitError(
                "customers pile up during a fitted up-time or repair, so the long run rests on its "
                "variance, which is infinite or out of the fit's reach; ask for a finite time, "
                f"{AS_IT_IS}"
            )
    for stay in events.stays:
        if (trust := stay.law._trust) is not None:
            name = f"stay in {net.queues[stay.queue]!r}"
            asked = _deciding(name, trust, times, began)
            if _is_felt(events, stay, held):
                windows = [_since(asked, began), *_cuts(events, stay.queue, asked, began)]
                _require_late_enough(name, trust, min(windows))


def _deciding(name: str, trust: Trust, times: Floats | None, began: float) -> Floats:
    """Return the times at which early ends must be right. Refuse what is too late for the fit."""
    if times is None:
        if not trust.has_mean:
            raise UnstableError(
                f"the fitted {name} stands for a law whose mean is infinite, so there is no long "
                "run; ask for a finite time"
            )
        return np.zeros(0)
    times = np.unique(times)
    if trust.heavy and times[-1] - began > trust.tail:
        raise LimitError(
            f"t = {times[-1]:g} is too late for the fitted {name}, whose heavy tail is followed "
            f"for {trust.tail:.2g}; give approximate that time as latest, {AS_IT_IS}"
        )
    return times[-1:] if is_curve(times) and times[-1] - began > trust.hidden_by else times


def is_curve(times: Floats) -> bool:
    """Tell times for a plot, on which a small value need be right only beside the largest."""
    steps = np.diff(np.unique(times))
    return len(steps) >= _CURVE - 1 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)


def _piles_up(net: Network, lifetime: Trust) -> bool:
    """Tell whether, in some state, customers come to a queue that none can leave.

    A failure that empties it bounds the pile during a repair, but not during an up-time.
    """
    comes, goes = np.zeros((2, len(net.queues), len(net.states)), dtype=bool)
    for flow in records(net).flows:
        if flow.source == OUTSIDE:
            for queue in flow.offspring.queues:
                comes[queue, flow.profile.states] = True
        else:
            goes[flow.source, flow.profile.states] = True
    for jump in records(net).jumps if lifetime.is_repair else ():
        for queue in jump.effect.keys() - {OUTSIDE}:
            goes[queue, jump.source] = True
    return bool((comes & ~goes).any())


def _require_late_enough(name: str, trust: Trust, window: float) -> None:
    if window < trust.since:
        raise LimitError(
            f"the answer rests on ends of the fitted {name} within {window:.3g}, but the fit is "
            f"right only from {trust.since:.3g} on; ask for later times, fit it with "
            f"PhaseType.approximate(law, earliest={window / 4:.2g}), {AS_IT_IS}"
        )


def _is_felt(events: Records, stay: Stay, held: Ints | None) -> bool:
    if any(fate.counts or fate.queue != OUTSIDE for fate in stay.fates):
        return True
    added = any(stay.queue in x.queues for timed in events.timed for x in timed.effect.values())
    return held is not None and bool(held[stay.queue] or added)


def _since(times: Floats, mark: float, period: float | None = None) -> float:
    """Return the least time that has passed, at any of `times`, since a mark that may repeat."""
    passed = times[times > mark] - mark
    passed = passed % period if period else passed
    return float(passed[passed > _SAME_TIME * times.max(initial=0)].min(initial=math.inf))


def _cuts(events: Records, queue: int, times: Floats, began: float) -> Iterator[float]:
    """Yield the spans after which other events than its end cut a stay short, or look at it."""

    def touches(effect: Effect) -> bool:
        return any(n == queue or queue in x.queues for n, x in effect.items())

    marks = [(x.time, x.every) for x in events.timed if touches(x.effect)]
    rate = 0.0
    for flow in events.flows:
        peak = 1 if flow.schedule is None else flow.schedule.rates.max()
        if flow.source == queue and queue not in flow.offspring.queues:
            rate += flow.rate * flow.profile.factors.max() * peak
        elif queue in flow.offspring.queues and (schedule := flow.schedule) is not None:
            opens = (schedule.rates > 0) & (np.roll(schedule.rates, 1) == 0)
            marks += [(time, schedule.period) for time in schedule.times[opens].tolist()]
    for jump in events.jumps:
        if queue in jump.effect:
            rate += jump.rate.max() * (1 if jump.schedule is None else jump.schedule.rates.max())
    yield 1 / rate if rate else math.inf
    firsts = np.array([time for time, _ in marks])
    yield _since(firsts, began)
    for time, period in marks:
        yield min(_since(times, time, period), _since(firsts, time, period), period or math.inf)
