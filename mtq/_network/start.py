"""Where a solver starts: the clock, the state of the environment, and who is present."""

from __future__ import annotations

import reprlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtq._base import checks
from mtq._base.checks import Floats, Ints, Key, frozen
from mtq._base.display import Summary, shown
from mtq._base.errors import ModelError
from mtq._network.instants import later
from mtq._network.network import Network, by_key, check_network, records
from mtq._network.phases import Age, Phases, phase_laws, with_phases
from mtq._network.structure import instant_after, since
from mtq._network.trust import require_fit

Population = ArrayLike | Mapping[Any, int] | None
"""A vector, a mapping by queue, or None for empty."""
State = Key | ArrayLike | Mapping[Any, float]
"""A state of the environment, or a law over the states."""

_SUM_SLACK = 1e-9


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Start(Summary):
    """What is known now. Give it wherever a solver takes `initial`.

    The `t` of the call then counts from now, and so do the tallies. The result's ``t`` is the
    reading of the clock, which is the sum of the two.

    Parameters
    ----------
    t : float
        The clock, which schedules and set times follow. An `at` event of that very time has
        happened, unless the time is 0.
    population : vector or mapping by queue, optional
        Those who have just come. In a queue without a :meth:`Model.stay`, that is everyone.
    elapsed : mapping from queue to a list of times, optional
        How long each other customer has stayed so far. The moments, and the law of customers who
        are independent, take thousands. Elsewhere each distinct time costs a hidden queue.
    state : state, probability vector or mapping by state
        The environment.

    Examples
    --------
    >>> Start(t=10, population={"hall": 20}, elapsed={"ward": [14, 2.5]}, state="up").t
    10.0
    """

    t: float
    _population: Any
    _elapsed: dict[Any, Floats]
    _state: Any

    def __init__(
        self,
        t: float = 0,
        population: Population = None,
        elapsed: Mapping[Any, ArrayLike] | None = None,
        state: State = 0,
    ) -> None:
        if elapsed is not None and not hasattr(elapsed, "items"):
            raise ModelError(
                f"elapsed is {reprlib.repr(elapsed)}; give a mapping such as {{'ward': [14, 2.5]}}"
            )
        parts = defaultdict(list)  # a pandas Series may name one queue many times
        for queue, given in () if elapsed is None else elapsed.items():
            parts[queue].append(checks.nonnegative(f"elapsed[{queue!r}]", given).ravel())
        times = {queue: frozen(np.concatenate(lists)) for queue, lists in parts.items()}
        if population is not None:
            population = _copied("population", population, checks.whole)
        if not _is_one_state(state):
            state = _copied("state", state, checks.nonnegative)
        object.__setattr__(self, "t", checks.rate("t", t))
        object.__setattr__(self, "_population", population)
        object.__setattr__(self, "_elapsed", times)
        object.__setattr__(self, "_state", state)

    @property
    def population(self) -> Any:
        """Those who have just come."""
        return dict(self._population) if isinstance(self._population, dict) else self._population

    @property
    def elapsed(self) -> dict[Any, Floats]:
        """How long the others have stayed, by queue."""
        return dict(self._elapsed)

    @property
    def state(self) -> Any:
        """The state of the environment, or its law."""
        return dict(self._state) if isinstance(self._state, dict) else self._state

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [("t", shown(self.t)), ("state", str(self._state))]
        if self._population is not None:
            rows.append(("population", str(self._population)))
        rows += [(f"elapsed in {queue}", shown(times)) for queue, times in self._elapsed.items()]
        return "Start", rows


Initial = Population | Start
"""A population at time 0, or a `Start`."""


def _copied(field: str, given: Any, check: Any) -> Any:
    if checks.is_labelled(given):
        return {key: check(f"{field}[{key!r}]", x, ()).item() for key, x in given.items()}
    return frozen(check(field, given))


def _is_one_state(state: Any) -> bool:
    return state is None or isinstance(state, int) or bool(np.isscalar(state))


class Aged(NamedTuple):
    """`number[k]` of the customers of `queue[k]` are in a random phase, of law `phases[k]`."""

    queue: Ints
    number: Ints
    phases: Floats

    def others(self, population: Ints) -> Ints:
        """Return a population less these customers."""
        rest = population.copy()
        np.subtract.at(rest, self.queue, self.number)
        return rest


class Beginning(NamedTuple):
    """A start as the solvers take it: `population` [N] and the environment's `law` [I] in `net`.

    Customers of the `ages` are listed in the first phase of their stay, which is right for what can
    happen but not for how likely it is. For that, a solver uses `aged` or starts from `unfolded`.
    """

    phases: Phases
    population: Ints
    law: Floats
    ages: Mapping[Age, int] = {}

    @property
    def net(self) -> Network:
        """The network on its hidden phases, with its clock set."""
        return self.phases.net

    def aged(self) -> Aged:
        """Return the phases of those who have stayed for a while. The cost is linear in them."""
        shown, owner = self.phases.shown, self.phases.owner
        ages = sorted(self.ages)
        queue = np.array([queue for queue, _ in ages], dtype=np.int64)
        elapsed = np.array([time for _, time in ages])
        phases = np.zeros((len(ages), len(owner)))
        for stay in (stay for stay in records(shown).stays if stay.queue in queue):
            own = queue == stay.queue
            laws = phase_laws(stay, shown.queues[stay.queue], elapsed[own])
            phases[np.ix_(own, owner == stay.queue)] = laws
        return Aged(queue, np.array([self.ages[age] for age in ages], dtype=np.int64), phases)

    def unfolded(self) -> Beginning:
        """Return the same start as a known population, with a queue for each of the ages."""
        if not self.ages:
            return self
        phases = with_phases(self.phases.shown, list(self.ages))
        shown = len(phases.shown.queues)
        population = np.pad(self.population[:shown], (0, len(phases.owner) - shown))
        for age, number in self.ages.items():
            population[age[0]] -= number
            population[phases.ages[age]] += number
        return Beginning(phases, population, self.law)

    def readings(self, spans: ArrayLike) -> Floats:
        """Return what the clock shows after these spans."""
        return np.asarray(later(records(self.net).now or 0, spans).real)

    def require_fit(self, spans: ArrayLike, means_only: bool = False) -> None:
        """Refuse answers after these spans that rest on what a fitted law does not get right."""
        fresh = self.population.copy()
        for (queue, _), number in self.ages.items():
            fresh[queue] -= number
        began = float(self.readings(0))
        require_fit(self.phases.shown, self.readings(spans), began, None if means_only else fresh)


def beginning(net: Network, initial: Initial, state: State) -> Beginning:
    """Read the arguments `initial` and `state` of a solver."""
    check_network(net)
    if isinstance(initial, Start):
        require_no_state(state, "a Start")
        return _from_now(net, initial)
    if isinstance(initial, Summary):
        raise ModelError(
            f"initial is an earlier result ({type(initial).__name__}); give a population or an "
            "mtq.Start (only mtq.transient and mtq.integral can go on from an earlier result, and "
            "only from one of moments)"
        )
    phases = with_phases(net)
    return Beginning(phases, _population("initial", phases, initial), _law(net, state))


def require_no_state(state: State, holder: str) -> None:
    """Refuse a `state` beside an `initial` that has one."""
    if not (isinstance(state, int) and state == 0):
        raise ModelError(f"state is given with {holder}, which holds its own; leave it out")


def _from_now(net: Network, now: Start) -> Beginning:
    # Without a stay of several phases, the time so far tells nothing.
    remembering = {stay.queue for stay in records(net).stays if len(stay.law.initial) > 1}
    if now.t:
        net = since(net, instant_after(net, now.t))
    phases = with_phases(net)
    population = _population("population", phases, now.population)
    ages: Counter[Age] = Counter()
    for key, times in now.elapsed.items():
        queue = checks.index("queue", key, net.queues)
        population[queue] += len(times)
        ages.update((queue, time) for time in times.tolist() if time and queue in remembering)
    return Beginning(phases, population, _law(net, now.state), ages)


def _population(field: str, phases: Phases, given: Any) -> Ints:
    queues = phases.shown.queues
    population = np.zeros(len(phases.owner), dtype=np.int64)
    if checks.is_labelled(given):  # before its entries become floats
        for key, entry in given.items():
            checks.whole(f"{field}[{key!r}]", entry)
    if given is not None:
        listed = by_key(field, "queue", given, queues)
        population[: len(queues)] = checks.whole(field, listed, (len(queues),))
    return population


def _law(net: Network, state: State) -> Floats:
    if _is_one_state(state):
        law = np.zeros(len(net.states))
        law[checks.index("state", state, net.states)] = 1
        return law
    given = by_key("state", "state", state, net.states)
    law = checks.nonnegative("state", given, (len(net.states),))
    if abs(law.sum() - 1) > _SUM_SLACK:
        raise ModelError(f"state sums to {law.sum():.12g}; probabilities must sum to 1")
    return law / law.sum()
