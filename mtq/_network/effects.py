"""Read what a user says of queues and tallies, and write it as offspring."""

import math
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mtq._base import checks
from mtq._base.checks import Key
from mtq._base.errors import ModelError
from mtq._network import batch
from mtq._network.events import OUTSIDE, Counts, Effect, Fate, Offspring, OffspringLaw

Count = str | Sequence[str] | Mapping[str, float] | None
Queues = Key | Sequence[Key] | Mapping[Any, float] | None
Size = Any
"""A whole number, a mapping from size to probability, or a frozen discrete law."""


def listed(value: Any) -> list[Any]:
    """Read nothing, one item or several as a list."""
    if value is None:
        return []
    return list(value) if not isinstance(value, str) and isinstance(value, Iterable) else [value]


class Names:
    """Finds a queue or a state by name or index, in a time that does not grow with their number."""

    def __init__(self, kind: str, names: tuple[str, ...]) -> None:
        self.kind, self.names = kind, names
        self._index: dict[str, int] = {}

    def __call__(self, key: object) -> int:
        if isinstance(key, str):
            self._index = self._index or {name: k for k, name in enumerate(self.names)}
            if key in self._index:
                return self._index[key]
        return checks.index(self.kind, key, self.names)

    def weights(self, field: str, given: Any) -> dict[int, Any]:
        """Read a key, a list of keys or a mapping by key as the positive weights, by index."""
        if not checks.is_labelled(given):
            keys = [self(key) for key in listed(given)]
            return {keys[0]: 1} if len(keys) == 1 else dict(Counter(keys))
        found = {self(key): checks.rate(f"{field}[{key!r}]", x) for key, x in given.items()}
        if len(found) < len(given):
            raise ModelError(f"{field} gives a {self.kind} twice, by name and by index; keep one")
        return {k: x for k, x in sorted(found.items()) if x}


class Counted:
    """Reads `count` arguments. The tallies that are `new` are declared once all else has passed."""

    def __init__(self, tallies: Mapping[str, int], *counts: Count) -> None:
        self._tallies = tallies
        self.new: dict[str, int] = {}
        self.counts = [() if count is None else self._read(count) for count in counts]

    def _read(self, count: Any) -> Counts:
        if isinstance(count, str) and count:
            return ((self._tally(count), 1.0),)
        names = listed(count)
        if not all(isinstance(name, str) and name for name in names):
            raise ModelError(f"count is {reprlib.repr(count)}; a tally's name must be text")
        amounts = count if isinstance(count, Mapping) else Counter(names)
        pairs = [(self._tally(k), checks.rate(f"count[{k!r}]", x)) for k, x in amounts.items()]
        return tuple(pair for pair in pairs if pair[1])

    def _tally(self, name: str) -> int:
        if name in self._tallies:
            return self._tallies[name]
        return self.new.setdefault(name, len(self._tallies) + len(self.new))


def unchanged(queue: int) -> Offspring:
    """Return the offspring of a customer to whom nothing happens."""
    return Offspring() if queue == OUTSIDE else Offspring(((queue, 1),))


def with_batch(base: Offspring, queue: int, field: str, given: Size, each: Counts) -> Offspring:
    """Add a batch that joins `queue`, and whose members `each` add to the tallies."""
    size = batch.read(field, given)
    if size == 0 or (queue == OUTSIDE and not each):
        return base
    if not isinstance(size, int):
        return base._replace(laws=(*base.laws, OffspringLaw(size, (Fate(queue, 1.0, each),))))
    image = (
        base.image if queue == OUTSIDE else tuple(sorted(_plus(base.image, ((queue, 1),), size)))
    )
    return Offspring(image, _plus(base.counts, each, size), base.laws)


def _plus(pairs: tuple[Any, ...], more: tuple[Any, ...], times: int) -> tuple[Any, ...]:
    if not pairs and times == 1:
        return more
    sums = dict(pairs)
    for key, amount in more:
        sums[key] = sums.get(key, 0) + amount * times
    return tuple(sums.items())


def effect(
    queues: Names,
    move: Any,
    drop: Any,
    scatter: Any,
    add: Any,
    count: Counts,
    moved: Counts,
    dropped: Counts,
    added: Counts,
) -> Effect:
    """Read the arguments of `Model.jump` and `Model.at`."""
    found: Effect = {}

    def place(key: object) -> int:
        if (queue := queues(key)) in found:
            raise ModelError(f"queue {queues.names[queue]!r} is moved or dropped twice")
        return queue

    for key, fate in [*_items("move", move, "'b'"), *((key, None) for key in listed(drop))]:
        queue, field = place(key), f"move[{key!r}]"
        copies = queues.weights(field, fate)
        if checks.is_labelled(fate):
            for target, number in dict(fate.items()).items():  # type: ignore[union-attr]
                checks.whole(f"{field}[{queues.names[queues(target)]!r}]", number)
        image = tuple((n, int(k)) for n, k in sorted(copies.items()))
        found[queue] = Offspring(image, moved if image else dropped)
    for key, chances in _items("scatter", scatter, "{'a': 0.5}"):
        queue = place(key)
        found[queue] = _scattered(queues, queue, f"scatter[{key!r}]", chances, moved, dropped)
    found[OUTSIDE] = Offspring((), count)
    for key, size in _items("add", add, "5"):
        found[OUTSIDE] = with_batch(found[OUTSIDE], queues(key), f"add[{key!r}]", size, added)
    return {n: offspring for n, offspring in found.items() if offspring != unchanged(n)}


def destinations(queues: Names, field: str, given: Queues) -> dict[int, float]:
    """Read the probability of going to each queue. What is left of 1 goes OUTSIDE."""
    chances = queues.weights(field, given)
    rest = math.fsum([1, *(-p for p in chances.values())])
    if rest < -batch.SUM_SLACK:
        raise ModelError(
            f"the probabilities of {field} sum to {1 - rest:.12g}; they must sum to at most 1"
        )
    if rest > 2e-16 * len(chances):  # less is the rounding of probabilities that sum to 1
        return chances | {OUTSIDE: rest}
    return {n: chance / (1 - rest) for n, chance in chances.items()}


def _scattered(
    queues: Names, queue: int, field: str, given: Any, moved: Counts, dropped: Counts
) -> Offspring:
    if not checks.is_labelled(given):
        raise ModelError(
            f"{field} is {reprlib.repr(given)}; give the probability of each queue, "
            f"as in {{{queues.names[queue]!r}: 0.5}}"
        )
    counts = {OUTSIDE: dropped, queue: ()}
    chances = destinations(queues, field, given)
    fates = tuple(Fate(n, chance, counts.get(n, moved)) for n, chance in chances.items())
    if len(fates) == 1:
        return unchanged(fates[0].queue)._replace(counts=fates[0].counts)
    return Offspring(laws=(OffspringLaw(batch.ONE, fates),))


def _items(field: str, given: Any, example: str) -> list[tuple[Any, Any]]:
    if given is not None and not checks.is_labelled(given):
        raise ModelError(
            f"{field} is {reprlib.repr(given)}; give a mapping such as {{'a': {example}}}"
        )
    return [] if given is None else list(given.items())
