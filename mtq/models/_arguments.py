"""Read the builders' arguments: one value for all components, or one each."""

import math
import numbers
import reprlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mtq._base import checks
from mtq._base.checks import Floats
from mtq._base.errors import LimitError, ModelError
from mtq._network import MAX_PAIRS, PhaseType, Schedule
from mtq.models._laws import Modulated, constant, length

MOST_STATIONS = 17
"""The most that `retrial` can build."""

Rate = float | Schedule
Rates = Rate | Sequence[Rate] | Floats
Lifetime = Rate | PhaseType
Lifetimes = Lifetime | Sequence[Lifetime] | Floats
Arrivals = Rate | Modulated | Sequence[Rate | Modulated] | Floats

_Key = TypeVar("_Key")
Entries = dict[_Key, tuple[str, Any]]
"""The parts of an argument, each with the name that an error message gives it."""


class Modes(NamedTuple):
    """A modulated stream of arrivals. Streams with equal `chain` change mode together."""

    chain: Hashable
    law: Modulated
    rates: tuple[float, ...]


Stream = Rate | Modes


def how_many(kind: str, stated: int | None, **arguments: Any) -> int:
    """Return the number of components: as stated, or the length of the lists, or else 1."""
    if isinstance(arrival := arguments.get("arrival"), Modulated):
        arguments |= {f"arrival.rates[{m}]": mode for m, mode in enumerate(arrival.rates)}
    size = None if stated is None else checks.count(f"{kind}s", stated)
    witness = f"there are {size} {kind}s"
    for field, value in arguments.items():
        if (found := length(value)) == 0:
            raise ModelError(f"{field} is empty; give one entry per {kind}")
        if size is None:
            size, witness = found, f"{field} has length {found}"
        elif found not in (None, size):
            raise ModelError(f"{field} has length {found} but {witness}; give one entry per {kind}")
    return size or 1


def most_locations(spare: int) -> int:
    """Return the most locations that `storage` can build, if a file can do without so many."""
    size = 1
    while 2 ** (size + 1) * sum(math.comb(size + 1, k) for k in range(spare + 1)) <= MAX_PAIRS:
        size += 1
    return size


def is_infinite(value: Any) -> bool:
    """Say whether a rate is given as infinity."""
    return isinstance(value, numbers.Real) and value == math.inf


def totals_advice(builder: str, fewer: str, *rates: Any) -> str:
    """Say what to do with too many components. The totals are named only where they would work."""
    if all(isinstance(rate, numbers.Real | None) for rate in rates):
        return f"{fewer}, or call {builder}_totals"
    return f"{fewer}, or give each rate as one number for all and call {builder}_totals"


def check_components(kind: str, size: int, queues: int, advice: str) -> None:
    """Refuse too many components, without forming a number as large as 2**size."""
    if 2 ** min(size, 64) * queues > MAX_PAIRS:
        raise LimitError(
            f"{size:,} {kind}s give 2**{size} states, which is past the limit of {MAX_PAIRS:,} "
            f"(state, queue) pairs; {advice}"
        )


def entries(field: str, value: Any, size: int) -> Entries[int]:
    """Split an argument, whose length :func:`how_many` has checked, by component."""
    if length(value) is None:
        return dict.fromkeys(range(size), (field, value))
    return {n: (f"{field}[{n}]", entry) for n, entry in enumerate(value)}


def rate(field: str, value: Any) -> Rate:
    """Return one rate, which may follow the clock."""
    if not callable(value) or checks.is_duration(value):
        return constant(field, value)
    if not isinstance(value, Schedule):
        raise ModelError(
            f"{field} is the function {reprlib.repr(value)}; for a rate that follows the clock, "
            "give mtq.Schedule.sample(function, period)"
        )
    return value


def rates(field: str, value: Any, size: int) -> list[Rate]:
    """Return one rate per component."""
    if length(value) is None:
        return [rate(field, value)] * size
    return [rate(*entry) for entry in entries(field, value, size).values()]


def lifetimes(failure: Any, repair: Any, size: int) -> list[tuple[Lifetime, Lifetime]]:
    """Return the up-time and the down-time of each component."""
    up, down = (
        [
            law if isinstance(law, PhaseType) else rate(name, law)
            for name, law in entries(field, value, size).values()
        ]
        for field, value in (("failure", failure), ("repair", repair))
    )
    return list(zip(up, down, strict=True))


def streams(arrival: Any, split: Callable[[str, Any], Entries[_Key]]) -> dict[_Key, Stream]:
    """Return the streams of arrivals. `split` takes apart an `arrival` that is not modulated."""
    if isinstance(arrival, Modulated):
        modes = [split(f"arrival.rates[{m}]", mode) for m, mode in enumerate(arrival.rates)]
        return {
            key: Modes(None, arrival, tuple(constant(*m.get(key, ("", 0))) for m in modes))
            for key in {key: None for mode in modes for key in mode}
        }
    found: dict[_Key, Stream] = {}
    for key, (field, entry) in split("arrival", arrival).items():
        if isinstance(entry, Modulated):
            own = (constant(f"{field}.rates[{m}]", x) for m, x in enumerate(entry.rates))
            found[key] = Modes(key, entry, tuple(own))
        else:
            found[key] = rate(field, entry)
    return found


def needed(value: Any, locations: int) -> int:
    """Return the number of pieces without which a file is lost."""
    if (pieces := checks.count("needed", value)) > locations:
        raise ModelError(f"needed is {pieces}; it must be at most locations, which is {locations}")
    return pieces


def tallies(**totals: Floats) -> Mapping[str, Any]:
    """Return expected tallies in the form of a solver's `total`."""
    for name, total in totals.items():
        if not np.isfinite(total).all():
            raise LimitError(f"the total {name!r} is past floating point; use a shorter t")
    return checks.Tallies(
        {name: checks.frozen(x.copy()) if x.ndim else float(x) for name, x in totals.items()}
    )
