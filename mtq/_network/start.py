"""Where a solver starts: the clock, the state of the environment, and who is present."""

from __future__ import annotations

import reprlib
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
from mtq._network.phases import Age, Phases, with_phases
from mtq._network.structure import instant_after, since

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
        How long each other customer has stayed so far. Each distinct time costs one hidden phase,
        so round them if there are hundreds.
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
        if elapsed is not None and not checks.is_labelled(elapsed):
            raise ModelError(
                f"elapsed is {reprlib.repr(elapsed)}; give a mapping such as {{'ward': [14, 2.5]}}"
            )
        times = {
            queue: frozen(checks.nonnegative(f"elapsed[{queue!r}]", given).ravel())
            for queue, given in ({} if elapsed is None else elapsed).items()
        }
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


class Beginning(NamedTuple):
    """A start as the solvers take it: `population` [N] and the environment's `law` [I] in `net`."""

    phases: Phases
    population: Ints
    law: Floats

    @property
    def net(self) -> Network:
        """The network on its hidden phases, with its clock set."""
        return self.phases.net

    def readings(self, spans: ArrayLike) -> Floats:
        """Return what the clock shows after these spans."""
        return np.asarray(later(records(self.net).now or 0, spans).real)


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
    timed = {stay.queue for stay in records(net).stays}
    present: list[Age] = []
    for key, times in now.elapsed.items():
        queue = checks.index("queue", key, net.queues)
        present += [(queue, time) for time in times.tolist()]
    if now.t:
        net = since(net, instant_after(net, now.t))
    phases = with_phases(net, [(queue, time) for queue, time in present if time and queue in timed])
    population = _population("population", phases, now.population)
    for age in present:  # without a stay, the time so far tells nothing
        population[phases.ages.get(age, age[0])] += 1
    return Beginning(phases, population, _law(net, now.state))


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
