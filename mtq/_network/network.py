"""The network of Section 2.1, and its form in the paper's arrays."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mtq._base import checks
from mtq._base.checks import Floats, Ints, Key, frozen
from mtq._base.display import Summary
from mtq._base.errors import LimitError, ModelError
from mtq._network.effects import unchanged
from mtq._network.events import OUTSIDE, Flow, Image, Jump, Offspring, Profile, Records

MAX_PAIRS = 5_000_000
"""The most (state, queue) pairs in a network."""

_MAX_DENSE = 100_000_000
"""The most entries of the paper's dense arrays: 800 MB."""


def check_size(states: int, queues: int) -> None:
    """Refuse a network that is too large, before anything of its size is allocated."""
    if states * queues > MAX_PAIRS:
        shown = f"{states:,}" if states < 10**15 else f"about 2**{states.bit_length() - 1}"
        many = f"{queues:,}" if queues < 10**15 else f"about 2**{queues.bit_length()}"
        raise LimitError(
            f"{shown} states with {many} queues are past the limit of {MAX_PAIRS:,} "
            "(state, queue) pairs; model fewer components, or independent parts one at a time"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Network(Summary):
    """A modulated network of infinite-server queues with multiplicative transitions.

    Get one from :class:`Model`, :meth:`from_arrays` or :mod:`mtq.models`. It is immutable.

    Attributes
    ----------
    queues : tuple of str
        The names of the queues, in index order.
    states : tuple of str
        The names of the environment's states, in index order.
    tallies : tuple of str
        The names of the tallies.
    """

    queues: tuple[str, ...]
    states: tuple[str, ...]
    tallies: tuple[str, ...]
    _records: Records

    @classmethod
    def from_arrays(
        cls,
        arrivals: ArrayLike,
        routing: ArrayLike | None,
        departures: ArrayLike,
        jumps: Iterable[tuple[Key, Key, float, ArrayLike | None]] = (),
        *,
        queues: Sequence[str] | None = None,
        states: Sequence[str] | None = None,
    ) -> Network:
        r"""Build a network from the paper's arrays. To declare tallies, use :class:`Model`.

        Parameters
        ----------
        arrivals : array [I, N]
            :math:`\lambda_n^{(i)}`, the arrival rate at queue n in state i.
        routing : array [I, N, N] or None
            :math:`\mu_{nn'}^{(i)}`, the rate at which each customer in n moves to n'.
        departures : array [I, N]
            :math:`\mu_{n0}^{(i)}`, the rate at which each customer in n leaves.
        jumps : list of (i, j, rate, A)
            At `rate` the environment goes from i to j and the population m becomes ``A @ m``.
            ``i == j`` and several jumps per pair are allowed. ``A=None`` is the identity.
        queues, states : list of str, optional
            Names. The default is "0", "1", and so on.
        """
        inflow = checks.nonnegative("arrivals", arrivals)
        if inflow.ndim != 2 or inflow.size == 0:
            raise ModelError(f"arrivals has shape {inflow.shape}; it must be [states, queues]")
        check_size(*inflow.shape)
        state_names = _names("states", states, inflow.shape[0])
        queue_names = _names("queues", queues, inflow.shape[1])
        outflow = checks.nonnegative("departures", departures, inflow.shape)
        columns = [(OUTSIDE, n, rates) for n, rates in enumerate(inflow.T)]
        columns += [(n, OUTSIDE, rates) for n, rates in enumerate(outflow.T)]
        if routing is not None:
            moves = checks.nonnegative("routing", routing, (*inflow.shape, len(queue_names)))
            columns += [(n, m, moves[:, n, m]) for n, m in np.argwhere(moves.any(axis=0)).tolist()]
        flows = tuple(
            Flow(source, unchanged(target), 1.0, profile(rates))
            for source, target, rates in columns
            if source != target and rates.any()
        )
        grouped = _group_jumps(jumps, state_names, len(queue_names))
        return cls(queue_names, state_names, (), Records(flows, grouped))

    @property
    def arrivals(self) -> Floats:
        """The paper's arrival rates, [I, N]."""
        return self._rates("arrivals", False, True)

    @property
    def departures(self) -> Floats:
        """The paper's departure rates, [I, N]."""
        return self._rates("departures", True, False)

    @property
    def routing(self) -> Floats:
        """The paper's routing rates, [I, N, N]."""
        return self._rates("routing", True, True)

    @property
    def jumps(self) -> tuple[tuple[int, int, float, Ints], ...]:
        """The jumps as (i, j, rate, A), in the form that :meth:`from_arrays` takes."""
        require_paper(self, "Network.jumps")
        if len(self._records.jumps) * len(self.queues) ** 2 > _MAX_DENSE:
            raise LimitError(
                f"jumps would hold {len(self._records.jumps):,} dense matrices of "
                f"{len(self.queues):,} queues; mtq.matrices gives their sum sparse"
            )
        listed = []
        for jump in self._records.jumps:
            matrix = np.eye(len(self.queues), dtype=np.int64)
            for queue in jump.effect.keys() - {OUTSIDE}:
                matrix[queue, queue] = 0
                for target, copies in jump.effect[queue].image:
                    matrix[target, queue] = copies
            rows = zip(jump.source.tolist(), jump.target.tolist(), jump.rate.tolist(), strict=True)
            listed += [(i, j, rate, frozen(matrix)) for i, j, rate in rows]
        return tuple(listed)

    def _rates(self, name: str, from_queue: bool, to_queue: bool) -> Floats:
        """Add up the flows of one kind, with an axis for each end that is a queue."""
        require_paper(self, f"Network.{name}")
        shape = len(self.states), *[len(self.queues)] * (from_queue + to_queue)
        if math.prod(shape) > _MAX_DENSE:
            raise LimitError(f"{name} would have shape {shape}; mtq.matrices gives it sparse")
        rates = np.zeros(shape)
        for source, offspring, rate, (states, factors), _ in self._records.flows:
            if (source != OUTSIDE, bool(offspring.image)) == (from_queue, to_queue):
                place: Any = states, *[source] * from_queue, *offspring.queues
                rates[place] += rate * factors
        return frozen(rates)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        transitions = sum(len(jump.rate) for jump in self._records.jumps)
        rows = [
            ("queues", checks.listing(self.queues)),
            ("states", checks.listing(self.states)),
            ("jumps", f"{transitions:,}"),
        ]
        if self._records.timed:
            rows.append(("timed", f"{len(self._records.timed):,}"))
        if self._records.stays:
            rows.append(
                ("stays", checks.listing(self.queues[x.queue] for x in self._records.stays))
            )
        return "Network", [*rows, ("tallies", checks.listing(self.tallies) or "none")]


def check_network(net: object) -> None:
    """Refuse anything but a network."""
    if not isinstance(net, Network):
        raise ModelError(
            f"net is of type {type(net).__name__}; give a Network (a Model gives one by .build())"
        )


def records(net: Network) -> Records:
    """Return the events of a network."""
    check_network(net)
    return net._records


def rebuilt(net: Network, events: Records, **names: tuple[str, ...]) -> Network:
    """Return a network with other events and, if given, other queues, states or tallies."""
    return replace(net, _records=events, **names)


def require_paper(net: Network, what: str) -> None:
    """Refuse a network with an event that the paper's model lacks."""
    events = records(net)
    effects = [item for jump in events.jumps for item in jump.effect.items()]
    flows = [flow.offspring for flow in events.flows]
    lacking = {
        "an `at` event": events.timed,
        "a Schedule": events.schedules(),
        "a stay": events.stays,
        "a batch or a spawn": any(x.most > 1 or (x.laws and x.queues) for x in flows),
        "a jump that adds customers": any(n == OUTSIDE and x.queues for n, x in effects),
        "a jump that scatters": any(n != OUTSIDE and x.laws for n, x in effects),
    }
    for event in filter(lacking.get, lacking):
        raise ModelError(
            f"{what} is the paper's notation, which has no place for {event}; "
            "call mtq.transient for the moments, or mtq.stability for omega"
        )


def profile(factors: Floats) -> Profile:
    """Return the profile with this factor in each state."""
    states = factors.nonzero()[0]
    return Profile(states, factors[states])


def by_key(field: str, kind: str, value: Any, names: tuple[str, ...]) -> Any:
    """Spread a mapping by queue or state over a list, with 0 for the rest; pass a vector on."""
    if not checks.is_labelled(value):
        return value
    found = {
        checks.index(kind, key, names): checks.rate(f"{field}[{key!r}]", entry)
        for key, entry in value.items()
    }
    if len(found) < len(value):
        raise ModelError(f"{field} gives a {kind} twice, by name and by index; keep one")
    return [found.get(k, 0) for k in range(len(names))]


def _names(field: str, given: Sequence[str] | None, size: int) -> tuple[str, ...]:
    names = tuple(map(str, range(size))) if given is None else checks.names(field, given)
    if len(names) != size:
        raise ModelError(f"{field} has {len(names)} names; arrivals calls for {size}")
    return names


def _group_jumps(jumps: Any, states: tuple[str, ...], size: int) -> tuple[Jump, ...]:
    """Check the jumps, and gather those with equal matrices in one record."""
    if not isinstance(jumps, Iterable):
        raise ModelError(f"jumps is {reprlib.repr(jumps)}; give a list of (i, j, rate, A)")
    groups: dict[tuple[tuple[int, Image], ...], list[tuple[int, int, float]]] = {}
    read: dict[int, list[tuple[int, int, float]]] = {}
    listed = list(jumps)  # keeps every A alive, so that its id stays its own
    for k, jump in enumerate(listed):
        if not isinstance(jump, tuple | list) or len(jump) != 4:
            raise ModelError(f"jumps[{k}] is {reprlib.repr(jump)}; give (i, j, rate, A)")
        source, target, rate, matrix = jump
        if id(matrix) not in read:
            read[id(matrix)] = groups.setdefault(_images(f"jumps[{k}]: A", matrix, size), [])
        try:
            ends = checks.index("state", source, states), checks.index("state", target, states)
            if (rate := checks.rate("rate", rate)) > 0:
                read[id(matrix)].append((*ends, rate))
        except ModelError as error:
            raise ModelError(f"jumps[{k}]: {error}") from None
    grouped = []
    for images, rows in groups.items():
        if rows:
            sources, targets, rates = (frozen(np.array(part)) for part in zip(*rows, strict=True))
            grouped.append(Jump(sources, targets, rates, {n: Offspring(a) for n, a in images}))
    return tuple(grouped)


def _images(field: str, given: Any, size: int) -> tuple[tuple[int, Image], ...]:
    """Return the columns of A that differ from the identity's."""
    if given is None:
        return ()
    given = given.toarray() if sparse.issparse(given) else given
    matrix = checks.whole(field, given, (size, size))
    changed = np.flatnonzero((matrix != np.eye(size)).any(axis=0)).tolist()
    return tuple(
        (n, tuple((m, int(matrix[m, n])) for m in np.flatnonzero(matrix[:, n]).tolist()))
        for n in changed
    )
