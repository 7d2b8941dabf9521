"""Links that fail, with a two-link detour for the traffic of each (Section 3.2)."""

from __future__ import annotations

import reprlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtq._base import checks
from mtq._base.checks import Floats
from mtq._base.errors import ModelError
from mtq._moments.moments import transient
from mtq._network import Network, Schedule
from mtq.models import _arguments
from mtq.models._arguments import Arrivals, Lifetime, Lifetimes, Rate, Rates, Stream
from mtq.models._environment import Alternatives, Environment
from mtq.models._laws import length

Detours = Sequence[Sequence[int] | None] | None

_BATCH = 96
"""Pairs are solved together up to this many states, past which the matrices cost the most."""


class _Pair(NamedTuple):
    """The traffic between the two ends of a link. With no detour, `detour` is empty."""

    stream: Stream
    service: Rate
    detour: tuple[int, ...]


class _Term(NamedTuple):
    """A pair by itself, on its own link and those of its detour, and how many are just like it."""

    environment: Environment
    stream: Stream
    service: Rate
    copies: int


def rerouting(
    *, arrival: Arrivals, service: Rates, failure: Lifetimes, repair: Lifetimes, detours: Detours
) -> Network:
    r"""Build a network of links whose customers take a detour while their own link is down.

    The customers of pair n use link n. While it is down they use the two links of their detour, if
    both are up, and they return when it is repaired. A customer is lost who arrives to find no
    route, or whose route fails with no other to move to.

    Parameters
    ----------
    arrival : rate or Modulated, for all links or for each
        :math:`\lambda_n`.
    service : rate, for all or for each
        :math:`\mu_n`, the rate at which a customer finishes, on either route.
    failure, repair : rate or PhaseType, for all or for each
        :math:`\gamma_n^{(u)}` and :math:`\gamma_n^{(d)}`.
    detours : list
        For each link, the two other links of its detour, or None. :func:`find_detours` makes this
        list from the edges of a graph. None in place of the list means no detours at all.

    Returns
    -------
    Network
        The queues are "direct 0", "direct 1", ..., then "detour 0", "detour 1", .... The tallies
        are "arrived", "lost" and "usage", in which a customer on a detour counts twice.

    See Also
    --------
    rerouting_totals : The expected tallies for any number of links; this builder takes up to 17.
    """
    pairs, lifetimes = _read(arrival, service, failure, repair, detours)
    advice = "rerouting_totals gives the expected tallies for any number of links"
    _arguments.check_components("link", len(pairs), 2 * len(pairs), advice)
    environment = Environment(lifetimes, [pair.stream for pair in pairs], 2 * len(pairs), 2)
    return _network(environment, [(environment.rate(s), mu, via) for s, mu, via in pairs])


def rerouting_totals(
    *,
    arrival: Arrivals,
    service: Rates,
    failure: Lifetimes,
    repair: Lifetimes,
    detours: Detours,
    t: ArrayLike,
) -> Mapping[str, Any]:
    """Return the expected tallies of :func:`rerouting` over [0, t], for any number of links.

    The network starts empty, in state 0. Customers do not interact, and those of one pair see
    three links only. So each expectation is a sum over pairs, each term from a network of 2 queues
    and 8 states (more with phases or modes). This is exact, and the cost is linear in the links.

    Parameters
    ----------
    arrival, service, failure, repair, detours
        As in :func:`rerouting`.
    t : float or list of float
        The horizon, or several.

    Returns
    -------
    mapping
        "arrived", "lost" and "usage": each a number, or an array with one entry per horizon.
    """
    pairs, lifetimes = _read(arrival, service, failure, repair, detours)
    horizons = checks.times(t)
    parts = [
        _solve(batch, horizons) for links in (1, 3) for batch in _batches(pairs, lifetimes, links)
    ]
    with np.errstate(over="ignore"):
        totals = {
            name: np.sum([weight * part[name] for weight, part in parts], axis=0)
            for name in ("arrived", "lost", "usage")
        }
    return _arguments.tallies(**totals)


def _read(
    arrival: Any, service: Any, failure: Any, repair: Any, detours: Any
) -> tuple[list[_Pair], list[tuple[Lifetime, Lifetime]]]:
    """Return the pairs, and the up- and down-times of the links."""
    if detours is not None and length(detours) is None:
        raise ModelError(
            f"detours is {reprlib.repr(detours)}; give a list with two links or None for each link"
        )
    size = _arguments.how_many(
        "link",
        None,
        detours=detours,
        arrival=arrival,
        service=service,
        failure=failure,
        repair=repair,
    )
    streams = _arguments.streams(arrival, partial(_arguments.entries, size=size))
    served = _arguments.rates("service", service, size)
    pairs = [
        _Pair(streams[n], served[n], _detour(field, detour, n, size))
        for n, (field, detour) in _arguments.entries("detours", detours, size).items()
    ]
    return pairs, _arguments.lifetimes(failure, repair, size)


def _detour(field: str, detour: Any, own: int, size: int) -> tuple[int, ...]:
    if detour is None:
        return ()
    if length(detour) != 2:
        raise ModelError(f"{field} is {reprlib.repr(detour)}; give a pair of links, or None")
    links = tuple(checks.count(f"{field}[{k}]", link, 0) for k, link in enumerate(detour))
    if max(links) >= size:
        raise ModelError(f"{field} is {links}; the links are numbered from 0 to {size - 1}")
    if own in links:
        raise ModelError(f"{field} is {links}, through its own link {own}; give two other links")
    if links[0] == links[1]:
        raise ModelError(f"{field} is {links}; give two different links")
    return links


def _batches(
    pairs: Sequence[_Pair], lifetimes: Sequence[tuple[Lifetime, Lifetime]], links: int
) -> Iterator[list[_Term]]:
    """Yield the distinct pairs that see this many links, a few at a time."""
    distinct = Counter(
        (stream, service, tuple(lifetimes[link] for link in (n, *detour)))
        for n, (stream, service, detour) in enumerate(pairs)
        if 1 + len(detour) == links
    )
    batch: list[_Term] = []
    for (stream, service, times), copies in distinct.items():
        term = _Term(Environment(times, [stream], 2), stream, service, copies)
        if any(isinstance(x, Schedule) for x in chain([stream, service], *times)):
            yield [term]  # the periods of other pairs need not line up with its own
            continue
        if batch and sum(x.environment.up.shape[1] for x in [*batch, term]) > _BATCH:
            yield batch
            batch = []
        batch.append(term)
    if batch:
        yield batch


def _solve(batch: list[_Term], horizons: Floats) -> tuple[int, Mapping[str, Any]]:
    """Return the number of pairs, and the expected tallies of one drawn from them at random."""
    environments, streams, services, copies = zip(*batch, strict=True)
    either = Alternatives(environments)
    detour = tuple(range(1, len(either.up)))
    net = _network(either, [(either.rate(streams), either.rate(services), detour)])
    law = np.zeros(len(net.states))
    law[either.first] = np.divide(copies, sum(copies))
    return sum(copies), transient(net, horizons, state=law).total


def _network(
    environment: Environment | Alternatives,
    pairs: Sequence[tuple[Rate | Floats, Rate | Floats, tuple[int, ...]]],
) -> Network:
    """Build from (arrival, service, detour) by pair. Any further links carry only detours."""
    size = len(pairs)
    model = environment.model([f"{kind} {n}" for kind in ("direct", "detour") for n in range(size)])
    for n, up in enumerate(environment.up):
        cut = [size + m for m, (_, _, detour) in enumerate(pairs) if n in detour]
        failures = environment.failures(n)
        if n >= size:
            model.jump(*failures, drop=cut, count_dropped="lost")
            model.jump(*environment.repairs(n))
            continue
        inflow, service, detour = pairs[n]
        usable = np.logical_and(environment.up[list(detour)].all(axis=0), bool(detour))
        model.arrive(n, inflow, when=up, count="arrived")
        model.arrive(size + n, inflow, when=~up & usable, count="arrived")
        model.reject(inflow, when=~up & ~usable, count=["arrived", "lost"])
        model.leave(n, service)
        model.leave(size + n, service)
        saved = usable[failures[0]]
        rescued, stranded = ([x[k] if np.ndim(x) else x for x in failures] for k in (saved, ~saved))
        model.jump(*rescued, move={n: size + n}, drop=cut, count_dropped="lost")
        model.jump(*stranded, drop=[n, *cut], count_dropped="lost")
        model.jump(*environment.repairs(n), move={size + n: n})
    model.integrate("usage", {queue: 1 + (queue >= size) for queue in range(2 * size)})
    return model.build()
