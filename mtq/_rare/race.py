"""Share the effort between the exact route and the sampler, until one of them has the answer.

Neither knows in advance what it will cost. So the exact route runs, and whenever its budget counts
some work, the sampler gets as much. Each has a trial period, after which it must be on course to
end within its limit. Work is counted and never timed, so a seed gives one answer on any machine.
"""

from contextlib import suppress

from mtq._base.errors import LimitError
from mtq._base.parallel import Report
from mtq._distribution.budget import Budget, too_large
from mtq._rare.first_passage import UnderflowError, exceedance
from mtq._rare.question import Answer, Event
from mtq._rare.sampling import Sampler

_HEAD_START = 1e9
"""The operations that the exact route has to itself: ten digits are worth about a second."""
_TRIAL = 2e9
"""The operations after which it must be on course. One takes a nanosecond or two."""
_FULL_RTOL = 1e-10
"""An exact answer is refined to this, unless that costs more than `_REFINEMENT` times as much."""
_REFINEMENT = 2


class _SampledFirst(Exception):
    """Stops the exact route."""


def decide(event: Event, words: str, rtol: float, seed: int, report: Report) -> Answer:
    """Return the chance of the event, which `words` describe."""
    sampler = Sampler(event, rtol, seed)
    turns = _Turns(sampler, report)
    try:
        rough = exceedance(event, rtol, Budget(observer=turns))
    except UnderflowError:
        raise
    except (LimitError, _SampledFirst):
        while sampler.running:
            sampler.step()
            report(sampler.progress)
        return sampler.answer(words)
    if rough.error > _FULL_RTOL * rough.value:
        affordable = Budget(
            max(_HEAD_START, _REFINEMENT * turns.work), lambda b, _: report(b.progress)
        )
        with suppress(LimitError):
            return exceedance(event, _FULL_RTOL, affordable, guess=rough.value)
    return rough


class _Turns:
    """Observes the budget of the exact route, and lets the sampler keep up."""

    def __init__(self, sampler: Sampler, report: Report) -> None:
        self._sampler, self._report = sampler, report
        self.work = 0.0

    def __call__(self, budget: Budget, amount: float) -> None:
        self.work += amount
        if self.work <= _HEAD_START:
            return
        sampler = self._sampler
        while sampler.running and sampler.work < self.work - _HEAD_START:
            sampler.step()
        if sampler.succeeded:
            raise _SampledFirst
        if self.work > _TRIAL and budget.expected > budget.limit:
            raise too_large("too many operations")
        self._report(max(budget.progress % 1, sampler.progress))
