"""The environment that all builders share: a product of small independent chains.

Each component has a chain of its up phases followed by its down phases, and each modulating chain
is one more factor. A transition of one factor stands for a whole array of transitions of the
product, which goes to the model in one call.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mtq._base.checks import Floats, Ints, frozen
from mtq._network import Model, PhaseType, Schedule, check_size
from mtq._network.fitting import Trust
from mtq._network.phase_type import THINNED_TO
from mtq.models._arguments import Lifetime, Modes, Rate, Stream

_QUICK_PAIRS = 3000
"""Up to this many (state, queue) pairs, a stiff system takes seconds."""
_WORTH_A_TAIL = 3
"""Past that, early ends are kept only if they cost at most this factor."""

_Moves = list[tuple[int, int, Rate]]
"""Transitions (from, to, rate) of one factor."""

Transitions = tuple[Ints, Ints, Any]
"""Sources, targets and rates in the product: the first three arguments of `Model.jump`."""


class _StateSpace:
    """The order and the names of the states, which depend on no rate.

    `phases` has the numbers of up and down phases of each component, and `modes` the size of each
    modulating chain. A code has one digit per factor.
    """

    def __init__(self, phases: tuple[tuple[int, int], ...], modes: tuple[int, ...]) -> None:
        self._phases, self._shape = phases, [*map(sum, phases), *modes]
        down = np.zeros(1, dtype=np.int64)  # one bit per component, the first the highest
        for ups, downs in phases:
            down = (2 * down[:, None] + ([0] * ups + [1] * downs)).ravel()
        down = down.repeat(math.prod(modes))
        self._codes = np.lexsort((down, np.bitwise_count(down)))
        self._states = frozen(self._codes.argsort())
        self._down = down[self._codes]
        self.up = frozen((self._down >> np.arange(len(phases))[::-1, None]) & 1 == 0)
        self._by_digit: dict[int, Ints] = {}

    def digits(self, factor: int) -> Ints:
        """Return the digit of a factor in each state."""
        return self._codes // math.prod(self._shape[factor + 1 :]) % self._shape[factor]

    def by_digit(self, factor: int) -> Ints:
        """Return one row of states per digit of a factor. A column agrees in the other digits."""
        if factor not in self._by_digit:
            size = self._shape[factor]
            states = self._states.reshape(math.prod(self._shape[:factor]), size, -1)
            self._by_digit[factor] = frozen(states.swapaxes(0, 1).reshape(size, -1))
        return self._by_digit[factor]

    def names(self, labels: Sequence[str]) -> list[str]:
        """Name the states after the labels of the components."""
        lists = [""]
        for label in labels:
            lists = [text for old in lists for text in (old, f"{old},{label}")]
        names = ["all up", *(f"down {text[1:]}" for text in lists[1:-1]), "all down"]
        names = ["up", "down"] if len(labels) == 1 else names
        names = [names[down] for down in self._down.tolist()]
        if len(names) == len(lists):
            return names
        phases = _suffixes("phase", [[*range(u), *range(d)] for u, d in self._phases])
        modes = _suffixes("mode", [range(size) for size in self._shape[len(labels) :]])
        ends = [phase + mode for phase in phases for mode in modes]
        return [name + ends[code] for name, code in zip(names, self._codes.tolist(), strict=True)]


class Environment:
    """Components that go up and down, and the chains that modulate `streams`.

    A loss takes up to `together` components that are down at once.

    Attributes
    ----------
    up : Boolean array [components, I]
        Whether each component is up in each state.
    """

    def __init__(
        self,
        lifetimes: Sequence[tuple[Lifetime, Lifetime]],
        streams: Iterable[Stream],
        queues: int,
        together: int = 1,
    ) -> None:
        self._silent: list[_Moves] = []
        self._failures: list[_Moves] = []
        self._repairs: list[_Moves] = []
        lifetimes = _affordable(lifetimes, queues)
        self._lifetimes = tuple(x for pair in lifetimes for x in _trusts(*pair, together) if x)
        phases = []
        for up_time, down_time in lifetimes:
            ageing, failing = _clock(up_time, 0)
            ups = len(failing)
            mending, repairing = _clock(down_time, ups)
            self._silent.append(ageing + mending)
            self._failures.append([(p, ups, rate) for p, rate in enumerate(failing)])
            self._repairs.append([(p, 0, rate) for p, rate in enumerate(repairing, ups)])
            phases.append((ups, len(repairing)))
        chains = {s.chain: s.law.generator for s in streams if isinstance(s, Modes)}
        self._factor = {chain: k for k, chain in enumerate(chains, len(lifetimes))}
        modes = tuple(map(len, chains.values()))
        size = math.prod(map(sum, phases)) * math.prod(modes)
        check_size(size, queues)
        self._silent += [_moves(generator, 0) for generator in chains.values()]
        self._space = _StateSpace(tuple(phases), modes)
        self.up = self._space.up

    def model(self, queues: Sequence[str], labels: Sequence[str] | None = None) -> Model:
        """Start a model that has the changes of phase and of mode, which move no customer."""
        model = Model(queues, self._space.names(labels or [str(k) for k in range(len(self.up))]))
        model._lifetimes = self._lifetimes
        for transitions in self.changes():
            model.jump(*transitions)
        return model

    def changes(self) -> list[Transitions]:
        """Return the changes of phase and of mode."""
        return [self._lift(factor, moves) for factor, moves in enumerate(self._silent) if moves]

    def failures(self, component: int) -> Transitions:
        """Return the transitions in which a component goes down."""
        return self._lift(component, self._failures[component])

    def repairs(self, component: int) -> Transitions:
        """Return the transitions in which a component comes up."""
        return self._lift(component, self._repairs[component])

    def rate(self, stream: Stream) -> Rate | Floats:
        """Return the rate of a stream: one for all states, or one each if it is modulated."""
        if not isinstance(stream, Modes):
            return stream
        return np.array(stream.rates)[self._space.digits(self._factor[stream.chain])]

    def _lift(self, factor: int, moves: _Moves) -> Transitions:
        """Repeat the transitions of one factor for every state of the others."""
        states = self._space.by_digit(factor)
        if len(moves) == 1:
            ((source, target, rate),) = moves
            return states[source], states[target], rate
        sources, targets, rates = map(np.array, zip(*moves, strict=True))
        return states[sources].ravel(), states[targets].ravel(), rates.repeat(states.shape[1])


class Alternatives:
    """Environments with equally many components, as one: it starts in one of them, and stays.

    A small network costs far more to set up than to solve, so several are best solved as one.

    Attributes
    ----------
    up : Boolean array [components, I]
        Whether each component is up in each state.
    first : int array
        The state 0 of each part.
    """

    def __init__(self, parts: Sequence[Environment]) -> None:
        self._parts, self._sizes = parts, [part.up.shape[1] for part in parts]
        self.up = np.hstack([part.up for part in parts])
        self.first = np.cumsum([0, *self._sizes[:-1]])

    def model(self, queues: Sequence[str]) -> Model:
        """Start a model that has the changes of phase and of mode."""
        model = Model(queues, [str(i) for i in range(sum(self._sizes))])
        model._lifetimes = tuple(trust for part in self._parts for trust in part._lifetimes)
        if any(changes := [part.changes() for part in self._parts]):
            model.jump(*self._join(changes))
        return model

    def failures(self, component: int) -> Transitions:
        """Return the transitions in which a component goes down."""
        return self._join([[part.failures(component)] for part in self._parts])

    def repairs(self, component: int) -> Transitions:
        """Return the transitions in which a component comes up."""
        return self._join([[part.repairs(component)] for part in self._parts])

    def rate(self, streams: Sequence[Stream]) -> Any:
        """Return the rate in each state, from one stream per part."""
        rates = [part.rate(stream) for part, stream in zip(self._parts, streams, strict=True)]
        return _spread(rates, self._sizes)

    def _join(self, by_part: list[list[Transitions]]) -> Transitions:
        shifted = [
            (source + first, target + first, rate)
            for first, listed in zip(self.first, by_part, strict=True)
            for source, target, rate in listed
        ]
        sources, targets, rates = zip(*shifted, strict=True)
        return np.concatenate(sources), np.concatenate(targets), _spread(rates, map(len, sources))


def _spread(rates: Sequence[Any], sizes: Iterable[int]) -> Any:
    """Join the rates of parts of these sizes. A Schedule must be the only part."""
    if len(rates) == 1:
        return rates[0]
    return np.concatenate([np.full(size, rate) for size, rate in zip(sizes, rates, strict=True)])


def _suffixes(word: str, digits: Sequence[Sequence[int]]) -> list[str]:
    """Name every combination of digits, or leave all unnamed if they can only be 0."""
    if not any(map(any, digits)):
        return [""] * math.prod(map(len, digits))
    start = f"; {word}{'s' * (len(digits) > 1)} "
    return [start + ",".join(row) for row in itertools.product(*(map(str, d) for d in digits))]


def _affordable(
    lifetimes: Sequence[tuple[Lifetime, Lifetime]], queues: int
) -> Sequence[tuple[Lifetime, Lifetime]]:
    """The components' phases multiply. So in a large system, fitted laws give up their tails."""

    def phases(time: Lifetime) -> int:
        return len(time.initial) if isinstance(time, PhaseType) else 1

    def thinned(time: Lifetime, step: int) -> Lifetime:
        return time._thinned[step] if isinstance(time, PhaseType) else time

    def pairs(choice: Sequence[tuple[Lifetime, Lifetime]]) -> int:
        return queues * math.prod(phases(up) + phases(down) for up, down in choice)

    if pairs(lifetimes) <= _QUICK_PAIRS:
        return lifetimes
    steps = range(len(THINNED_TO))
    choices = [[(thinned(up, k), thinned(down, k)) for up, down in lifetimes] for k in steps]
    budget = max(_QUICK_PAIRS, _WORTH_A_TAIL * pairs(choices[-1]))
    return next(choice for choice in choices if pairs(choice) <= budget)


def _trusts(up_time: Lifetime, down_time: Lifetime, together: int) -> Iterator[Trust | None]:
    """Say where a component's fitted laws are right. No loss rests on an early repair."""
    if isinstance(down_time, PhaseType):
        repair = down_time.mean
        yield down_time._trust and down_time._trust._replace(since=0.0, is_repair=True)
    else:
        rate = down_time.rates.max() if isinstance(down_time, Schedule) else down_time
        repair = 1 / rate if rate else math.inf
    if isinstance(up_time, PhaseType) and up_time._fit:
        yield up_time._fit.trust(together, repair)


def _clock(time: Lifetime, first: int) -> tuple[_Moves, list[Rate]]:
    """Return the changes of phase, numbered from `first`, and the rate of ending by phase."""
    if not isinstance(time, PhaseType):
        return [], [time]
    matrix, exits = time._entered_at_one_phase()
    return _moves(matrix, first), exits.tolist()


def _moves(matrix: Floats, first: int) -> _Moves:
    return [(p + first, q + first, matrix[p, q]) for p, q in np.argwhere(matrix > 0).tolist()]
