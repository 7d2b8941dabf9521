"""Refuse a mean that rests on stays or up-times longer than their fit follows.

A fit has the chance of lasting right down to some small chance, and not beyond. So a queue's mean
is right as long as the stays that still run are a larger share than that of those that began, and
far outnumber those past the fit. Steady arrivals meet this. A queue that has drained does not.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mtq._base.checks import Bools, Floats
from mtq._base.errors import LimitError
from mtq._moments.initial import begin
from mtq._moments.results import Integral, Stationary, Transient
from mtq._moments.solution import ENVIRONMENT, Cohort, Solution
from mtq._moments.solve import integrated, solve
from mtq._network import OUTSIDE, Effect, Initial, Network, State, Stay, beginning, records
from mtq._network.trust import AS_IT_IS, is_curve

_RECENT = 3
"""Stays count as recent if they began within this many times the fit's reach."""
_DWARFED = 20
"""A mean is right if it is this many times the stragglers that an earlier level has left."""
_JUST_BEFORE = 1 - 1e-9

Origin = Initial | Transient | Stationary


def marked(
    solution: Solution, net: Network, times: Floats, initial: Origin, state: State
) -> Solution:
    """Mark the queues of a solution that hold only stragglers, and hand on the cohort."""
    if not tails(net):
        return solution
    question = _Question(net, times, initial, state)
    question.require_looks()
    refused = question.refusals(_means_of(solution)) if question.is_late else {}
    cohort = question.cohort._replace(age=question.cohort.age + times.max())
    return replace(solution, refused=refused, cohort=cohort)


@np.errstate(all="ignore")
def require_none(
    net: Network, times: Floats, initial: Origin, state: State, of: Sequence[int], least: float = 0
) -> None:
    """Refuse if one `of` some queues holds only stragglers, who may be as many as the `least`."""
    if not tails(net):
        return
    question = _Question(net, times, initial, state, least)
    question.require_looks()
    if of and question.is_late:
        refused = question.refusals(question.means(times.ravel()))
        for queue in refused.keys() & of:
            raise LimitError(refused[queue])


class _Question:
    """The means at some `times` after a start. Fewer stragglers than the `least` do not show."""

    def __init__(
        self, net: Network, times: Floats, initial: Origin, state: State, least: float = 0
    ) -> None:
        self.net, self.times, self.least = net, times, least
        self.cohort = _cohort(net, initial, state)
        self._begin = cache(partial(begin, net, 1, False, initial, state, times))

    @property
    def is_late(self) -> bool:
        """Whether anything can have outlasted its fit. On a curve, that does not show."""
        oldest = self.cohort.age + self.times.max()
        return bool(oldest > min(tails(self.net))) and not is_curve(self.times)

    def means(self, spans: Floats) -> Floats:
        """Return the mean of each queue after some spans, [spans, N]."""
        return _means_of(solve(*self._begin(), spans))

    def require_looks(self) -> None:
        """Refuse if a set event counts or moves a queue that, the first time, holds stragglers."""
        events = records(self.net)
        for stay in (stay for stay in events.stays if stay.law._trust):
            times = [x.time for x in events.timed if _reads(x.effect, stay.queue)]
            spans = np.array([time - self._begin()[1].start.readings(0) for time in times])
            spans = _JUST_BEFORE * spans[(spans > 0) & (spans <= self.times.max())]
            if len(spans) and (drained := self._drained(stay, spans, self.means(spans))):
                raise LimitError(drained[stay.queue])

    def refusals(self, means: Floats) -> dict[int, str]:
        """Return why some queues have no answer, given their `means` at the times."""
        events, spans = records(self.net), self.times.ravel()
        found: dict[int, str] = {}
        for stay in events.stays:
            found |= self._drained(stay, spans, means)
        is_fed = any(flow.source == OUTSIDE for flow in events.flows)
        for trust in events.lifetimes:
            late = self.cohort.age + spans > trust.tail
            reason = _message("up-time or repair", trust.tail)
            followed = trust.outlasting * self.cohort.size.sum()
            if not is_fed and self._too_few(means[late].sum(axis=1), followed).any():
                found |= dict.fromkeys(range(len(self.net.queues)), reason)
            if late.any() and not trust.recurs:
                found[ENVIRONMENT] = reason
        return found

    def _drained(self, stay: Stay, spans: Floats, means: Floats) -> dict[int, str]:
        """Refuse a queue if, after some span, too few of the stays that began in it still run.

        Any other queue that is as empty then may hold only the last of them, and is refused too.
        """
        queue, trust = stay.queue, stay.law._trust
        if trust is None or not (late := self.cohort.age + spans > trust.tail).any():
            return {}
        t = spans[late]
        before = np.maximum(t - _RECENT * trust.tail, 0)
        integrals = _means_of(integrated(*self._begin(), np.append(t, before)))[:, queue]
        ever, earlier = np.split(integrals / stay.law.mean, 2)  # the stays begun, by Little's law
        recently = ever - earlier
        begun = np.maximum(recently, self.cohort.size[queue])
        level = stay.law.mean * np.maximum(ever / t, recently / (t - before))
        level = np.fmax(level, self.cohort.level[queue])  # at t = 0 the cohort is all there is
        followed = np.maximum(trust.outlasting * begun, min(_DWARFED * trust.beyond, 0.5) * level)
        few = self._too_few(means[late], followed[:, None])
        refused = np.flatnonzero(few[few[:, queue]].any(axis=0)).tolist()
        return dict.fromkeys(refused, _message(f"stay in {self.net.queues[queue]!r}", trust.tail))

    def _too_few(self, left: Floats, followed: Floats | float) -> Bools:
        """A mean of exactly 0 comes from an event that empties the queue, and not from a tail."""
        return (left > 0) & (left < followed) & (followed >= self.least)


def _reads(effect: Effect, queue: int) -> bool:
    return queue in effect and bool(effect[queue].tallies or set(effect[queue].queues) - {queue})


def tails(net: Network) -> list[float]:
    """Return how far each law that is fitted in a network is followed."""
    events = records(net)
    trusts = [*events.lifetimes, *(stay.law._trust for stay in events.stays)]
    return [trust.tail for trust in trusts if trust]


def _cohort(net: Network, initial: Origin, state: State) -> Cohort:
    """Return the cohort of a start. A customer who has lasted long stands for many stays."""
    if isinstance(initial, Transient | Stationary):
        old = initial._solution
        means = _means_of(replace(old, refused={})).max(axis=0)
        size, level, age = old.cohort or (means, means, np.inf if old.t is None else 0)
        return Cohort(np.maximum(size, means), np.maximum(level, means), age)
    start = beginning(net, initial, state)
    size = start.phases.summed(start.population).astype(float)
    for queue, law, _ in records(net).stays:
        ages = sorted(time for there, time in start.ages if there == queue)
        lasting = law._entered_at_one_phase().after(np.array(ages)).sum(axis=1)
        size[queue] += [start.ages[queue, age] for age in ages] @ (1 / lasting - 1)
    return Cohort(size, 0 * size, max((time for _, time in start.ages), default=0))


def _means_of(solution: Solution) -> Floats:
    return np.atleast_2d(Integral(solution).mean)


def _message(name: str, tail: float) -> str:
    return (
        f"the answer rests on the few for whom the fitted {name} lasts over {tail:.3g}, where the "
        "fit ends; ask for an earlier time or for a curve of evenly spaced ones, give "
        f"PhaseType.approximate the longest time that matters as latest, {AS_IT_IS}"
    )
