"""Write a network by names, one line per event."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtq._base import checks
from mtq._base.checks import Floats, Ints, Key
from mtq._base.errors import ModelError
from mtq._network import effects
from mtq._network.effects import Count, Counted, Names, Queues, Size, listed
from mtq._network.events import (
    OUTSIDE,
    Fate,
    Flow,
    Jump,
    Offspring,
    Profile,
    Records,
    Stay,
    Timed,
    Usage,
)
from mtq._network.fitting import Trust
from mtq._network.network import Network, check_size
from mtq._network.phase_type import PhaseType
from mtq._network.schedule import Schedule

States = Key | Sequence[Key] | np.ndarray | None
Rate = ArrayLike | Schedule | Sequence[float | Schedule] | Mapping[Any, float | Schedule]


class Model:
    """A network under construction: declare its events by name, then call :meth:`build`.

    Queues and states may be given by name or by index. The methods share these arguments:

    ``rate``
        A number or a :class:`Schedule`; or a mapping of them by state (0 for the states left out),
        or one per state.
    ``when``
        The states in which the event can happen: one, a list, or a Boolean mask. Default: all.
    ``count``
        The tally to which each event adds 1, a list of tallies, or a mapping from tally to
        amount. A tally is declared by its first use. It is not a queue and never affects stability.
        With a `batch`, it counts every customer of the batch, and `count_batches` the batches.
    ``batch``
        How many customers come at once: a whole number, a mapping from size to probability, or a
        frozen discrete SciPy law on 0, 1, 2, ... Each size is drawn independently.

    Parameters
    ----------
    queues : list of str
        The names of the queues.
    states : list of str, optional
        The names of the environment's states. The default is a single state.

    Examples
    --------
    >>> model = Model(queues=["station", "pool"], states=["up", "down"])
    >>> model.arrive("station", rate=100, when="up")
    >>> model.arrive("pool", rate=100, when="down")
    >>> model.leave("station", rate=1)
    >>> model.move("pool", "station", rate=2, when="up")
    >>> model.leave("pool", rate=2, count="lost")
    >>> model.jump("up", "down", rate=0.1, move={"station": "pool"})
    >>> model.jump("down", "up", rate=2)
    >>> model.build().tallies
    ('lost',)
    """

    def __init__(self, queues: Sequence[str], states: Sequence[str] = ("always",)) -> None:
        self._queues = Names("queue", checks.names("queues", queues))
        self._states = Names("state", checks.names("states", states))
        size = len(self._states.names)
        check_size(size, len(self._queues.names))
        self._always = Profile(np.arange(size), np.ones(size))
        self._profiles = {tuple(map(np.ndarray.tobytes, self._always)): self._always}
        self._tallies: dict[str, int] = {}
        self._flows: list[Flow] = []
        self._jumps: list[Jump] = []
        self._usages: list[Usage] = []
        self._timed: list[Timed] = []
        self._stays: dict[int, Stay] = {}
        self._lifetimes: tuple[Trust, ...] = ()  # set by the builders, whose up-times become states

    def arrive(
        self,
        queue: Key,
        rate: Rate,
        *,
        batch: Size = 1,
        when: States = None,
        count: Count = None,
        count_batches: Count = None,
    ) -> None:
        """Let customers, or batches of them, arrive at `queue` in a Poisson stream."""
        self._flow(OUTSIDE, self._queues(queue), rate, when, count, batch, count_batches)

    def reject(
        self,
        rate: Rate,
        *,
        batch: Size = 1,
        when: States = None,
        count: Count,
        count_batches: Count = None,
    ) -> None:
        """Count a Poisson stream of arrivals that are turned away."""
        self._flow(OUTSIDE, OUTSIDE, rate, when, count, batch, count_batches)

    def move(
        self, source: Key, target: Key, rate: Rate, *, when: States = None, count: Count = None
    ) -> None:
        """Let each customer in `source` move to `target` at `rate`."""
        self._flow(self._queues(source), self._queues(target), rate, when, count)

    def leave(self, queue: Key, rate: Rate, *, when: States = None, count: Count = None) -> None:
        """Let each customer in `queue` leave the network at `rate`."""
        self._flow(self._queues(queue), OUTSIDE, rate, when, count)

    def spawn(
        self,
        source: Key,
        target: Key,
        rate: Rate,
        batch: Size = 1,
        *,
        when: States = None,
        count: Count = None,
        count_batches: Count = None,
    ) -> None:
        """Let each customer in `source`, at `rate`, add a batch to `target` and stay where it is.

        With ``source == target`` this is a birth. `count` counts the new customers.
        """
        ends = self._queues(source), self._queues(target)
        self._flow(*ends, rate, when, count, batch, count_batches, stays=True)

    def jump(
        self,
        source: States,
        target: States,
        rate: Rate,
        *,
        move: Mapping[Any, Queues] | None = None,
        drop: Key | Sequence[Key] | None = None,
        scatter: Mapping[Any, Mapping[Any, float]] | None = None,
        add: Mapping[Any, Size] | None = None,
        count: Count = None,
        count_moved: Count = None,
        count_dropped: Count = None,
        count_added: Count = None,
    ) -> None:
        """Let the environment jump, and move, copy or drop whole queues at the same instant.

        Parameters
        ----------
        source : state, list of states, or None
            Where the jump can start. None is every state.
        target : state, list of states, or None
            Where it ends: one state, or one per source. None leaves the state as it is.
        rate : float or Schedule, a mapping of them by state, or one per source
            The rate of the jump.
        move : mapping, optional
            What becomes of each customer of a queue, all queues at once: ``{"a": "b"}`` moves it,
            ``{"a": ["a", "b"]}`` keeps it and puts a copy in b, ``{"a": {"a": 3}}`` triples it.
            Queues that are not mentioned stay as they are.
        drop : queue or list of queues, optional
            Queues that are emptied.
        scatter : mapping, optional
            With ``{"a": {"a": 0.5, "b": 0.2}}``, each customer of a, independently of the others,
            stays with probability 0.5, moves to b with 0.2, and is otherwise dropped.
        add : mapping, optional
            A batch for each of some queues, added after the others have moved: ``{"a": 5}``.
        count : optional
            Tallies that count the jumps.
        count_moved, count_dropped, count_added : optional
            Tallies that count the customers of the queues in `move` and those whom `scatter` sends
            to another queue; those dropped; and those added.
        """
        sources = self._select(source)
        targets = sources if target is None else self._select(target)
        if len(targets) != len(sources):
            if len(targets) != 1:
                raise ModelError(f"target lists {len(targets)} states; give one, or one per source")
            targets = targets.repeat(len(sources))
        parts = [(self._by_source(part, sources), schedule) for part, schedule in _split(rate)]
        counted = Counted(self._tallies, count, count_moved, count_dropped, count_added)
        effect = effects.effect(self._queues, move, drop, scatter, add, *counted.counts)
        self._tallies.update(counted.new)
        for rates, schedule in parts:
            if len(live := rates.nonzero()[0]):
                self._jumps.append(
                    Jump(sources[live], targets[live], rates[live], effect, schedule)
                )

    def at(
        self,
        time: float,
        *,
        every: float | None = None,
        state: Key | None = None,
        move: Mapping[Any, Queues] | None = None,
        drop: Key | Sequence[Key] | None = None,
        scatter: Mapping[Any, Mapping[Any, float]] | None = None,
        add: Mapping[Any, Size] | None = None,
        count: Count = None,
        count_moved: Count = None,
        count_dropped: Count = None,
        count_added: Count = None,
    ) -> None:
        """Let the effects and counts of :meth:`jump` happen at a set time, and `every` so often.

        The environment goes to `state`, if one is given, and otherwise stays as it is. A result for
        that very time shows the network just after it. Events at one instant happen in the order
        in which they were declared.
        """
        target = None if state is None else self._states(state)
        when = checks.rate("time", time), None if every is None else checks.positive("every", every)
        counted = Counted(self._tallies, count, count_moved, count_dropped, count_added)
        effect = effects.effect(self._queues, move, drop, scatter, add, *counted.counts)
        self._tallies.update(counted.new)
        self._timed.append(Timed(*when, effect, target))

    def stay(self, queue: Key, law: PhaseType, *, then: Queues = None, count: Count = None) -> None:
        """Give each customer's time in `queue` a law that need not be exponential.

        Other events still reach the queue. A customer who is moved in starts afresh, and so does a
        copy. Results show the queue as one, but each phase of the law costs the solvers a queue.

        Parameters
        ----------
        law : PhaseType
            :meth:`PhaseType.approximate` makes one from a SciPy law or from observed durations.
        then : queue, or mapping from queue to probability, optional
            Where a customer goes at the end of the stay. Whoever is not sent on leaves.
        count : optional
            Tallies that count every stay that runs to its end.
        """
        n = self._queues(queue)
        if n in self._stays:
            raise ModelError(
                f"queue {self._queues.names[n]!r} has a stay already; give it one law, or use two "
                "queues for two kinds of customer"
            )
        if not isinstance(law, PhaseType):
            raise ModelError(
                f"law is {checks.described(law)}; give a PhaseType, such as "
                "mtq.PhaseType.approximate(law) for a SciPy law or for observed durations"
            )
        counted = Counted(self._tallies, count)
        chances = effects.destinations(self._queues, "then", then)
        self._tallies.update(counted.new)
        fates = (Fate(target, chance, counted.counts[0]) for target, chance in chances.items())
        self._stays[n] = Stay(n, law, tuple(fates))

    def integrate(self, tally: str, queues: Queues, *, when: States = None) -> None:
        """Add the time integral of a population to `tally`.

        `queues` is a queue, a list of queues, or a mapping from queue to weight. With None, the
        tally measures the time spent in the states `when`.
        """
        weights = {OUTSIDE: 1.0} if queues is None else self._queues.weights("queues", queues)
        _, profile = self._rate(1.0, when)
        self._tallies.update(Counted(self._tallies, [tally]).new)
        self._usages += [Usage(self._tallies[tally], n, w, profile) for n, w in weights.items()]

    def build(self) -> Network:
        """Return the network declared so far. Later calls on this model do not change it."""
        events = Records(
            tuple(self._flows),
            tuple(self._jumps),
            tuple(self._usages),
            tuple(self._timed),
            tuple(self._stays.values()),
            lifetimes=self._lifetimes,
        )
        return Network(self._queues.names, self._states.names, tuple(self._tallies), events)

    def __repr__(self) -> str:
        events = len(self._flows) + len(self._jumps) + len(self._timed) + len(self._stays)
        return (
            f"Model of {len(self._queues.names)} queues, {len(self._states.names)} states and "
            f"{events} events; .build() gives the network"
        )

    def _flow(
        self,
        source: int,
        target: int,
        rate: Rate,
        when: States,
        count: Count,
        batch: Size = 1,
        count_batches: Count = None,
        stays: bool = False,
    ) -> None:
        parts = [(*self._rate(part, when), schedule) for part, schedule in _split(rate)]
        counted = Counted(self._tallies, count, count_batches)
        each, once = counted.counts
        base = Offspring(((source, 1),) if stays else (), once)
        offspring = effects.with_batch(base, target, "batch", batch, each)
        self._tallies.update(counted.new)
        if offspring != effects.unchanged(source):
            for scale, profile, schedule in parts:
                if scale and len(profile.states):
                    self._flows.append(Flow(source, offspring, scale, profile, schedule))

    def _select(self, states: States) -> Ints:
        """Return the indices of the chosen states."""
        size = len(self._always.states)
        if states is None:
            return self._always.states
        if isinstance(states, str | int):
            if not isinstance(states, bool):
                return np.array([self._states(states)])
        elif isinstance(states, np.ndarray) and states.ndim == 1 and states.dtype.kind in "iu":
            indices = states.astype(np.int64)
            if not np.count_nonzero(indices.view(np.uint64) >= size):  # a negative one is huge
                return indices
        elif isinstance(states, np.ndarray) and states.dtype.kind == "b":
            if states.shape != (size,):
                raise ModelError(f"a mask of states has shape {states.shape}; give {size} entries")
            return states.nonzero()[0]
        keys = listed(states)
        if keys and all(isinstance(entry, bool | np.bool_) for entry in keys):
            if checks.is_labelled(states):
                return np.array([*self._states.weights("when", states)], dtype=np.int64)
            return self._select(np.array(states, dtype=bool))
        return np.array([self._states(key) for key in keys], dtype=np.int64)

    def _rate(self, rate: Any, when: States) -> tuple[float, Profile]:
        """Split a rate into a number and a profile, in a time that follows the states it names."""
        single = type(rate) in (float, int) or not (np.iterable(rate) and not isinstance(rate, str))
        scale = checks.rate("rate", rate) if single else 1.0
        if single and when is None:
            return scale, self._always
        states = self._select(when)
        if when is not None and len(states) > 1 and not (states[1:] > states[:-1]).all():
            states = np.unique(states)
        if single:
            factors = self._always.factors[: len(states)]
        elif checks.is_labelled(rate):
            given = self._states.weights("rate", rate)
            named = np.array([*given], dtype=np.int64)
            states = named if when is None else np.intersect1d(named, states)
            factors = np.array([given[i] for i in states.tolist()], dtype=float)
        else:
            factors = checks.nonnegative("rate", rate, self._always.states.shape)[states]
            states, factors = states[factors > 0], factors[factors > 0]
        key = states.tobytes(), factors.tobytes()
        return scale, self._profiles.setdefault(key, Profile(states, factors))

    def _by_source(self, rate: Any, sources: Ints) -> Floats:
        """Return the rate of a jump from each of its sources."""
        if type(rate) in (float, int):
            return np.full(len(sources), checks.rate("rate", rate))
        if checks.is_labelled(rate):
            given = self._states.weights("rate", rate)
            return np.array([given.get(i, 0.0) for i in sources.tolist()])
        rates = checks.nonnegative("rate", rate)
        if rates.shape not in ((), sources.shape):
            raise ModelError(f"rate has shape {rates.shape}; give one number, or one per source")
        return np.full(sources.shape, rates)


def _split(rate: Any) -> list[tuple[Any, Schedule | None]]:
    """Write a rate as a sum of constant rates, each times a schedule or none."""
    if type(rate) in (float, int):
        return [(rate, None)]
    if isinstance(rate, Schedule):
        return [(1.0, rate)]
    if checks.is_duration(rate):
        checks.reals("rate", rate)  # refuses it, and says what to use
    if callable(rate):
        raise ModelError(
            f"rate is the function {reprlib.repr(rate)}; for a rate that follows the clock, give "
            "mtq.Schedule.sample(function, period)"
        )
    labelled = checks.is_labelled(rate)
    entries = dict(rate.items()) if labelled else {}
    if isinstance(rate, list | tuple):
        entries = dict(enumerate(rate))
    schedules = dict.fromkeys(x for x in entries.values() if isinstance(x, Schedule))
    if not schedules:
        return [(rate, None)]
    parts: list[tuple[Any, Schedule | None]] = [
        ({k: 0 if isinstance(x, Schedule) else x for k, x in entries.items()}, None),
        *(({k: float(x is one) for k, x in entries.items()}, one) for one in schedules),
    ]
    return [(part if labelled else [*part.values()], schedule) for part, schedule in parts]
