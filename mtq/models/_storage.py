"""Files kept on locations that fail (Sections 3.3 and 4.2).

A set of locations is held as a bit mask, with bit k for location k.
"""

from __future__ import annotations

import itertools
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from mtq._base import checks
from mtq._base.checks import Floats, Ints
from mtq._base.errors import ModelError
from mtq._network import Network, Schedule
from mtq.models import _arguments
from mtq.models._arguments import Entries, Lifetimes, Rate, Rates
from mtq.models._environment import Environment
from mtq.models._laws import Modulated, constant

Locations = tuple[int, ...]
Routing = Mapping[tuple[Locations, Locations], Rate | Callable[[Locations], float]]


def storage(
    *,
    locations: int,
    arrival: Mapping[Locations, Rate | Modulated] | Modulated,
    failure: Lifetimes,
    repair: Lifetimes,
    copy: Rates = 0,
    deletion: Rate = 0,
    routing: Routing | None = None,
    needed: int = 1,
) -> Network:
    r"""Build a storage network, with one queue for each set of locations that can hold a file.

    A new file is written to those of its intended locations that are up. A location that fails
    loses its copies, and comes back empty. A file is lost with its last copy, or on arrival if all
    its intended locations are down.

    Parameters
    ----------
    locations : int
        K, at most 11, or a few more if `needed` is close to it. The locations are numbered from 0.
    arrival : mapping or Modulated
        From a tuple of locations to the rate (or :class:`Modulated` rate) of the files meant for
        them. To modulate all streams by one chain, give a Modulated with a mapping for each mode.
    failure, repair : rate or PhaseType, for all locations or for each
        :math:`\gamma_k^{(u)}` and :math:`\gamma_k^{(d)}`.
    copy : rate, for all or for each
        The rate at which a location that is up gets a copy of each file that it lacks.
    deletion : rate
        The rate at which a file is deleted, with all its copies. That is not a loss.
    routing : mapping, optional
        Any further :math:`\mu_{nn'}^{(i)}`. ``{((0,), (1, 2)): 3}`` takes each file that is on
        location 0 alone to locations 1 and 2 at rate 3, while both of these are up. The target
        ``()`` deletes the file. In place of a number, a function of the tuple of locations that are
        up makes the rate depend on the state.
    needed : int
        Above 1, the copies are the pieces of an erasure code, of which any `needed` restore the
        file. It is lost, and its other pieces discarded, as soon as it has fewer.

    Returns
    -------
    Network
        The queues go from the most copies to the fewest: "on 0,1,2", "on 0,1", "on 0,2", "on 1,2",
        "on 0", "on 1", "on 2". Sets smaller than `needed` have none. The tallies are "arrived",
        "lost" and "usage", which counts every copy or piece.

    See Also
    --------
    storage_totals : The expected tallies for hundreds of like locations.

    Examples
    --------
    >>> net = storage(locations=2, arrival={(0, 1): 100}, failure=0.1, repair=2, copy=4)
    >>> net.queues, net.states
    (('on 0,1', 'on 0', 'on 1'), ('all up', 'down 1', 'down 0', 'all down'))
    """
    size = checks.count("locations", locations)
    least = _arguments.needed(needed, size)
    queues = sum(math.comb(size, r) for r in range(least, size + 1)) if size < 64 else 1
    if _arguments.is_infinite(copy):
        alike = all(isinstance(rate, numbers.Real) for rate in (failure, repair, deletion))
        raise ModelError(
            "copy is inf, but a network needs a finite rate; give a large one, such as 1e6 times "
            f"the repair rate{', or call storage_totals, which takes inf' if alike else ''}"
        )
    fewer = f"model at most {_arguments.most_locations(min(size - least, 64))} locations"
    advice = _arguments.totals_advice("storage", fewer, failure, repair, copy, deletion)
    _arguments.check_components("location", size, queues, advice)
    _arguments.how_many("location", size, failure=failure, repair=repair, copy=copy)
    streams = _arguments.streams(arrival, partial(_placements, size=size, least=least))
    copied, deleted = _arguments.rates("copy", copy, size), _arguments.rate("deletion", deletion)
    lifetimes = _arguments.lifetimes(failure, repair, size)
    environment = Environment(lifetimes, streams.values(), queues, together=size - least + 1)
    sets = [s for r in range(size, least - 1, -1) for s in itertools.combinations(range(size), r)]
    queue = {sum(1 << k for k in members): n for n, members in enumerate(sets)}
    model = environment.model([f"on {','.join(map(str, members))}" for members in sets])

    working = (1 << np.arange(size)) @ environment.up
    inflow, row = np.zeros((queues + 1, len(working))), np.full(2**size, queues)
    row[list(queue)] = range(queues)
    scheduled = []
    for meant, stream in streams.items():
        if isinstance(stream, Schedule):
            scheduled.append((stream, row[meant & working]))
        else:
            inflow[row[meant & working], np.arange(len(working))] += environment.rate(stream)
    model.reject(inflow[queues], count=["arrived", "lost"])
    for schedule, reached in scheduled:
        model.reject(schedule, when=reached == queues, count=["arrived", "lost"])
        for n in np.unique(reached[reached < queues]).tolist():
            model.arrive(n, schedule, when=reached == n, count="arrived")
    for n in range(queues):
        model.arrive(n, inflow[n], count="arrived")
        model.leave(n, deleted)
    for k, up in enumerate(environment.up):
        bit = 1 << k
        left = {n: queue.get(held ^ bit) for held, n in queue.items() if held & bit}
        shrunk = {n: smaller for n, smaller in left.items() if smaller is not None}
        gone = [n for n in left if n not in shrunk]
        for larger, smaller in shrunk.items():
            model.move(smaller, larger, copied[k], when=up)
        model.jump(*environment.failures(k), move=shrunk, drop=gone, count_dropped="lost")
        model.jump(*environment.repairs(k))
    for source, target, rates in _routes(routing, working, size, least):
        if target:
            model.move(queue[source], queue[target], rates)
        else:
            model.leave(queue[source], rates)
    model.integrate("usage", dict(enumerate(map(len, sets))))
    return model.build()


def two_site_storage(
    *, arrival: Rate | Modulated, premium: float, copy: Rates, failure: Lifetimes, repair: Lifetimes
) -> Network:
    r"""Build the two-site system of Section 4.2, in which only premium files get a second copy.

    A new file goes to site A or B with equal probability, to the site that is up if only one is,
    and is lost if both are down. A site that fails loses its copies. No file is ever deleted.

    Parameters
    ----------
    arrival : rate or Modulated
        :math:`\lambda`, for all files together.
    premium : float
        p, the share of files that are premium, from 0 to 1.
    copy : rate, for both sites or for each
        :math:`\mu`, the rate at which a site gets a copy of each premium file that it lacks, while
        both sites are up.
    failure, repair : rate or PhaseType, for both or for each
        :math:`\gamma^{(u)}` and :math:`\gamma^{(d)}`.

    Returns
    -------
    Network
        The queues are "premium A", "premium B", "premium AB", "basic A" and "basic B", and the
        states "all up", "down B", "down A" and "all down". The tallies are "arrived", "lost" and
        "usage", in which a file on both sites counts twice.
    """
    _arguments.how_many("site", 2, copy=copy, failure=failure, repair=repair)
    (stream,) = _arguments.streams(arrival, lambda field, value: {0: (field, value)}).values()
    if (share := constant("premium", premium)) > 1:
        raise ModelError(f"premium is {share:.15g}; it is a share, and must be from 0 to 1")
    copied = _arguments.rates("copy", copy, 2)
    queues = ["premium A", "premium B", "premium AB", "basic A", "basic B"]
    environment = Environment(_arguments.lifetimes(failure, repair, 2), [stream], len(queues), 2)
    model = environment.model(queues, labels="AB")
    inflow, working = environment.rate(stream), environment.up.sum(axis=0)
    model.reject(inflow, when=working == 0, count=["arrived", "lost"])
    for k, (site, other) in enumerate([("A", "B"), ("B", "A")]):
        sent = environment.up[k] / np.maximum(working, 1)
        model.arrive(f"premium {site}", _scaled(inflow, share * sent), count="arrived")
        model.arrive(f"basic {site}", _scaled(inflow, (1 - share) * sent), count="arrived")
        model.move(f"premium {other}", "premium AB", copied[k], when=working == 2)
        model.jump(
            *environment.failures(k),
            move={"premium AB": f"premium {other}"},
            drop=[f"premium {site}", f"basic {site}"],
            count_dropped="lost",
        )
        model.jump(*environment.repairs(k))
    model.integrate("usage", [*queues, "premium AB"])
    return model.build()


def _scaled(rate: Rate | Floats, factors: np.ndarray) -> Any:
    """Return a rate times one factor per state."""
    if not isinstance(rate, Schedule):
        return rate * factors
    multiples = {x: rate * x if x else 0 for x in set(factors.tolist())}
    return [multiples[x] for x in factors.tolist()]


def _mask(field: str, key: Any, size: int, least: int, *, empty: bool = False) -> int:
    """Read a tuple of locations, or a single one."""
    members = list(key) if isinstance(key, Collection) and not isinstance(key, str) else [key]
    whole = all(isinstance(k, numbers.Integral) and not isinstance(k, bool) for k in members)
    if not (whole and (members or empty) and len(set(members) & set(range(size))) == len(members)):
        raise ModelError(
            f"{field} names the locations {reprlib.repr(key)}; give a tuple of one or more "
            f"different locations from 0 to {size - 1}"
        )
    if 0 < len(members) < least:
        raise ModelError(
            f"{field} names the locations {reprlib.repr(key)}, but needed is {least}; give at "
            "least that many"
        )
    return sum(1 << int(k) for k in members)


def _placements(field: str, arrival: Any, size: int, least: int) -> Entries[int]:
    if not isinstance(arrival, Mapping):
        raise ModelError(
            f"{field} is {reprlib.repr(arrival)}; give a mapping from a tuple of locations to a "
            "rate, such as {(0, 1): 100}"
        )
    found: Entries[int] = {}
    for key, rate in arrival.items():
        if (mask := _mask(field, key, size, least)) in found:
            raise ModelError(f"{found[mask][0]} and {field}[{key!r}] are the same set; keep one")
        found[mask] = f"{field}[{key!r}]", rate
    return found


def _routes(routing: Any, working: Ints, size: int, least: int) -> list[tuple[int, int, Any]]:
    """Return (source, target, rate by state). `working` is the set that is up, by state."""
    if not isinstance(routing, Mapping | None):
        raise ModelError(
            f"routing is {reprlib.repr(routing)}; give a mapping from (locations, locations) to a "
            "rate, such as {((0,), (0, 1)): 4}"
        )
    routes = []
    for key, rate in (routing or {}).items():
        field = f"routing[{key!r}]"
        if not (isinstance(key, tuple) and len(key) == 2):
            raise ModelError(f"{field} needs two tuples of locations, such as ((0,), (0, 1))")
        source = _mask(field, key[0], size, least)
        target = _mask(field, key[1], size, least, empty=True)
        possible = np.arange(2**size) & target == target
        if callable(rate) and not isinstance(rate, Schedule):
            by_set = np.zeros(2**size)
            for mask in np.flatnonzero(possible):
                up = tuple(k for k in range(size) if mask >> k & 1)
                by_set[mask] = constant(f"{field}({up})", rate(up))
            rates = by_set[working]
        else:
            rates = _scaled(_arguments.rate(field, rate), possible[working])
        routes.append((source, target, rates))
    return routes
