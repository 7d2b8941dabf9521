"""A network that depends on the time, as a sequence of constant ones with jumps between them."""

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from mtq._base.checks import Floats, Ints
from mtq._base.errors import LimitError, ModelError
from mtq._network.events import Flow, Jump, Records
from mtq._network.network import Network, rebuilt, records
from mtq._network.schedule import MAX_STEPS, Schedule

SAME_TIME = 2e-15
"""Times that differ by this fraction or less are one instant: 0.1 + 0.2 is 0.3."""

_MOST_CYCLES = 10_000
_Rated = TypeVar("_Rated", Flow, Jump)


class Timeline(NamedTuple):
    """Stage k lasts `spans[k]`, until `ends[k]`, with schedule s at `levels[k, s]`.

    At its end come the events `timed.get(k, [])`, in that order; these are indices into
    `Records.timed`. The j-th time asked for is just after stage `slots[j]`. Stage 0 is the start
    itself, and takes no time.
    """

    ends: Floats
    spans: Floats
    levels: Floats
    timed: dict[int, list[int]]
    slots: Ints


class Clock:
    """When the rates of a network change, and when its timed events happen.

    Attributes
    ----------
    schedules : list of Schedule
        The distinct schedules, in the order of the columns of `Timeline.levels`.
    settled : float
        After this time, all that still changes is periodic.
    repeats : bool
        Whether anything is periodic.
    """

    def __init__(self, events: Records) -> None:
        self.schedules = _schedules(events)
        self._series = [(np.array([x.time]), x.every) for x in events.timed]
        self._timed = len(self._series)
        self._series += [(x.times, x.period) for x in self.schedules]
        last = (x.times[-1] for x in self.schedules if x.period is None)
        self.settled = float(max([0, *(x.time for x in events.timed), *last]))
        self.repeats = any(period for _, period in self._series)

    @cached_property
    def period(self) -> float:
        """The least common period of a clock that repeats. ModelError if there is none."""
        periods = sorted({period for _, period in self._series if period}, reverse=True)
        cycles = 1
        for period in periods[1:]:
            ratio = Fraction(periods[0] / period).limit_denominator(_MOST_CYCLES)
            cycles = math.lcm(cycles, ratio.denominator)
            if abs(ratio * period / periods[0] - 1) > SAME_TIME / 2 or cycles > _MOST_CYCLES:
                raise ModelError(
                    f"the periods {periods[0]:.15g} and {period:.15g} never line up (not within "
                    f"{_MOST_CYCLES:,} cycles), so the network has no common period; round them "
                    "to multiples of one unit, or ask mtq.transient for a nearer time"
                )
        return cycles * periods[0]

    def changes(self, begin: float, end: float) -> float:
        """Return about how many stages lie between two times."""
        return sum(
            len(times) * (max(end - max(begin, times[0]), 0) / period if period else 1)
            for times, period in self._series
        )

    @staticmethod
    def can_follow(changes: float) -> bool:
        """Say whether a timeline can hold this many stages."""
        return bool(changes <= MAX_STEPS)

    def timeline(self, times: Floats, after: float | None = None) -> Timeline:
        """Cut the way to the increasing `times` into stages.

        It starts just before time 0, or just `after` a time whose timed events have happened.
        """
        begin, end = after or 0.0, float(times[-1])
        if not self.can_follow(changes := self.changes(begin, end)):
            raise LimitError(
                f"the network changes {changes:.3g} times between t = {begin:g} and {end:g}, past "
                f"the limit of {MAX_STEPS:,}; use fewer steps, or a shorter time or period"
            )
        instants = [_instants(*series, begin, end) for series in self._series]
        every = np.unique(np.concatenate([[begin], times, *instants]))
        ends = every[np.append(True, np.diff(every) > SAME_TIME * every[1:])]
        timed: dict[int, list[int]] = {}
        for event, when in enumerate(instants[: self._timed]):
            for stage in (np.searchsorted(ends, when, side="right") - 1).tolist():
                if stage or after is None:
                    timed.setdefault(stage, []).append(event)
        spans = np.diff(ends, prepend=begin)
        levels = np.array([x(ends - spans / 2) for x in self.schedules]).reshape(-1, len(ends))
        return Timeline(ends, spans, levels.T, timed, np.searchsorted(ends, times, "right") - 1)

    def fold(self, times: Floats, begin: float) -> tuple[Ints, Floats]:
        """Write times past `begin` >= `settled` as whole periods plus times in the first."""
        period, slack = self.period, SAME_TIME * times
        if slack.max() > 1e-4 * period:
            raise LimitError(
                f"t = {times.max():g} is {times.max() / period:.0e} periods, too many for floating "
                "point to tell the time within one; mtq.periodic gives the long-run cycle"
            )
        cycles = np.floor((times - begin + slack) / period).clip(0)
        folded = np.maximum(times - cycles * period, begin)
        ends = self.timeline(np.array([begin + period]), begin).ends
        near = ends[np.searchsorted(ends, folded - slack).clip(max=len(ends) - 1)]
        return cycles.astype(np.int64), np.where(np.abs(near - folded) <= slack, near, folded)


def _instants(times: Floats, period: float | None, begin: float, end: float) -> Floats:
    """List the times, with their repetitions, from `begin` to `end`."""
    if period is not None:
        first, last = max((begin - times[-1]) // period, 0), (end - times[0]) // period + 1
        times = (np.arange(first, last + 1)[:, None] * period + times).ravel()
    within = (times >= begin * (1 - SAME_TIME)) & (times <= end * (1 + SAME_TIME))
    return np.maximum(times[within], begin)


def _schedules(events: Records) -> list[Schedule]:
    rated: list[Flow | Jump] = [*events.flows, *events.jumps]
    return list(dict.fromkeys(x.schedule for x in rated if x.schedule is not None))


def clock(net: Network) -> Clock | None:
    """Return the network's clock, or None if nothing in it depends on the time."""
    events = records(net)
    return Clock(events) if events.timed or _schedules(events) else None


def require_constant(net: Network, what: str, way_out: str = "") -> None:
    """Refuse a network that depends on the time, and say what to call instead."""
    if (timing := clock(net)) is not None:
        cycle = "mtq.periodic for the long-run cycle, or " * timing.repeats
        raise ModelError(
            f"{what} needs a network that is the same at all times, but this one has a Schedule "
            f"or an `at` event; {way_out or f'call {cycle}mtq.transient for a given time'}"
        )


def constant(net: Network, levels: Floats) -> Network:
    """Return the network of one stage: its schedules held at `levels`, and no timed events."""
    events = records(net)
    level = dict(zip(_schedules(events), levels.tolist(), strict=True))

    def held(rated: tuple[_Rated, ...]) -> tuple[_Rated, ...]:
        return tuple(
            x if x.schedule is None else x._replace(rate=x.rate * level[x.schedule], schedule=None)
            for x in rated
            if x.schedule is None or level[x.schedule]
        )

    return rebuilt(net, Records(held(events.flows), held(events.jumps), events.usages))


def envelope(net: Network) -> Network:
    """Return a constant network with each schedule at its peak, and timed events as jumps."""
    if (timing := clock(net)) is None:
        return net
    events = records(constant(net, np.array([x.rates.max() for x in timing.schedules])))
    states = np.arange(len(net.states))
    jumps = (Jump(states, states, np.ones(len(states)), x.effect) for x in records(net).timed)
    return rebuilt(net, events._replace(jumps=(*events.jumps, *jumps)))
