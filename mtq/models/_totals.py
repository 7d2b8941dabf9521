"""Expected tallies for any number of like stations or locations, by following one customer.

Customers do not interact, so an expected tally is a sum over customers. Among like components, the
future of one customer depends on the others' states only through how many are down. The 2**K states
of the environment thus lump into K + 1, and nothing is approximated.
"""

from __future__ import annotations

import reprlib
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mtq import _linalg
from mtq._base import checks
from mtq._base.checks import Floats, Ints
from mtq._base.errors import LimitError, ModelError
from mtq._linalg import Metzler, Transfers, laplace
from mtq._linalg.laplace import RewardChain
from mtq._linalg.metzler import DENSE
from mtq._network import PhaseType, Schedule
from mtq.models import _arguments
from mtq.models._laws import Modulated, constant, length

MAX_UNKNOWNS = 500_000
"""The most states of the lumped environment and of one customer, together."""

MAX_SPARE = 300
"""The most pieces that a file can do without."""

_FEW = 200
"""Up to this many unknowns the dense exponential is the quickest, even for one time."""

_Links = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Sources, targets and rates."""


@np.errstate(all="ignore")
def retrial_totals(
    *,
    stations: int,
    arrival: float | Modulated,
    service: float,
    retry: float,
    renege: float,
    failure: float,
    repair: float,
    routing: float = 0,
    t: ArrayLike,
) -> Mapping[str, Any]:
    """Return the expected tallies of :func:`retrial` over [0, t], for many like stations.

    The network starts empty, with every station up. A customer is in service, or waits for a
    station that is up or for one that is down, and sees only how many of the others are down. That
    makes about ``4 * stations`` unknowns. The result is exact, to a relative 1e-8.

    Parameters
    ----------
    stations : int
        The number of stations, at most 125,000.
    arrival : rate or Modulated
        The rate at each station. A Modulated is one chain for all of them.
    service, retry, renege, failure, repair : rate
        As in :func:`retrial`, the same for every station.
    routing : rate
        The rate from each station to **each** other one, as in :func:`retrial`. To pass customers
        on at a total rate R, give ``R / (stations - 1)``.
    t : float or list of float
        The horizon, or several.

    Returns
    -------
    mapping
        "arrived" and "lost", over all stations: each a number, or an array with one entry per
        horizon.

    Examples
    --------
    >>> total = retrial_totals(
    ...     stations=1000, arrival=100, service=1, retry=2, renege=2, failure=0.1, repair=2,
    ...     routing=0.5 / 999, t=5,
    ... )
    >>> round(total["arrived"]), round(total["lost"])
    (500000, 45644)
    """
    size, horizons = checks.count("stations", stations), checks.times(t)
    given = {"service": service, "retry": retry, "renege": renege, "routing": routing}
    builder = _Builder("retrial", "stations", size, _arguments.MOST_STATIONS)
    rates = _like(builder, **given, failure=failure, repair=repair)
    chain = _retrial_chain(size, _modes(builder, arrival), *rates)
    arrived, lost = _earnings(chain, 3 * size, 0, horizons)
    return _arguments.tallies(arrived=arrived, lost=lost)


def _retrial_chain(size: int, arrival: Modulated, *rates: float) -> RewardChain:
    """A customer is in `serving[d]`, `ready[d]` or `stuck[d]` while d other stations are down."""
    service, retry, renege, routing, failure, repair = rates
    _check_size("stations", size, 3 * size, arrival)
    d = np.arange(size)
    serving, ready, stuck = places = np.arange(3 * size).reshape(3, size)
    moves: list[_Links] = [
        (serving, stuck, failure),
        (ready, stuck, failure),
        (stuck, ready, repair),
        (ready, serving, retry),
        (serving[1:], stuck[:-1], routing * d[1:]),  # to a station that is up changes nothing
    ]
    for place in places:
        moves += _failures_and_repairs(place, failure, repair)
    leaks = np.repeat([service, renege, renege], size)
    rewards = np.column_stack([0 * leaks, np.repeat([0, renege, renege], size)])
    entries: list[_Links] = [(d, serving, 1.0 * (size - d)), (d + 1, stuck, d + 1.0)]
    at_once = np.full((size + 1, 2), [size, 0.0])
    return _chain(moves, leaks, rewards, entries, at_once, arrival, failure, repair)


@np.errstate(all="ignore")
def storage_totals(
    *,
    locations: int,
    needed: int = 1,
    files: float = 0,
    arrival: float | Modulated = 0,
    failure: float,
    repair: float,
    copy: float = 0,
    deletion: float = 0,
    t: ArrayLike,
) -> Mapping[str, Any]:
    """Return the expected tallies of :func:`storage` over [0, t], for many like locations.

    Every file is meant for all the locations, which start up. One file sees only how many pieces it
    has and how many locations are down. The result is exact, to a relative 1e-8 however rare the
    loss. One below the range of floating point, 1e-308, comes with a ``RuntimeWarning``.

    Parameters
    ----------
    locations : int
        The number of locations, at most 300 more than `needed`.
    needed : int
        A file is lost when fewer pieces than this are left, and its other pieces are discarded.
        1 is the paper's replication; 6, of 9 locations, is an erasure code.
    files : float
        The files at time 0, each with a piece on every location. They do not count as arrived.
    arrival : rate or Modulated
        The rate of new files. Each gets a piece on every location that is up, and is lost at once
        if that makes too few.
    failure, repair, deletion : rate
        As in :func:`storage`, the same for every location.
    copy : rate or math.inf
        A repaired location is empty, and each piece is copied to it at this rate. The default, 0,
        makes no copies at all. With ``math.inf`` the location is whole the moment it is repaired,
        so `repair` stands for the whole rebuild.
    t : float or list of float
        The horizon, or several.

    Returns
    -------
    mapping
        "arrived", "lost" and "usage": each a number, or an array with one entry per horizon.
        "usage" counts every piece; divide it by `needed` for pieces that are that part of a file.

    Examples
    --------
    >>> total = storage_totals(
    ...     locations=9, needed=6, files=1e9, failure=0.02, repair=365, copy=365, t=10
    ... )
    >>> round(total["lost"], 8)
    0.13242682
    """
    size, horizons = checks.count("locations", locations), checks.times(t)
    spare = size - _arguments.needed(needed, size)
    if spare > MAX_SPARE:
        raise LimitError(
            f"locations is {size:,} and needed is {needed}, which leaves {spare:,} spare pieces, "
            f"past the limit of {MAX_SPARE}; use fewer locations"
        )
    at_repair = _arguments.is_infinite(copy)
    name = "storage and a large finite copy" if at_repair else "storage"
    builder = _Builder("storage", "locations", size, _arguments.most_locations(spare), name)
    failure, repair, copy, deletion = _like(
        builder, failure=failure, repair=repair, copy=0 if at_repair else copy, deletion=deletion
    )
    files, modes = checks.rate("files", files), _modes(builder, arrival)

    # A file in `place[m, d]` misses m pieces, of which d are on locations that are down.
    missing, down = np.diag_indices(spare + 1) if at_repair else np.tril_indices(spare + 1)
    _check_size("locations", size, len(down), modes)
    here, held, empty = np.arange(len(down)), size - missing, missing - down
    place = np.zeros((spare + 2, spare + 2), dtype=np.int64)
    place[missing, down] = here
    last = missing == spare
    moves: list[_Links] = [
        (here, place[missing + 1, down + 1], failure * held * ~last),
        (here, place[missing, down + 1], failure * empty),
        (here, place[missing - at_repair, down - 1], repair * down),
        (here, place[missing - 1, down], copy * empty),
    ]
    loss = failure * held * last
    rewards = np.column_stack([0 * loss, loss, held])
    d = np.arange(spare + 1)
    at_once = np.column_stack([np.ones(size + 1), np.arange(size + 1) > spare, np.zeros(size + 1)])
    entries: list[_Links] = [(d, place[d, d], 1.0)]
    chain = _chain(moves, loss + deletion, rewards, entries, at_once, modes, failure, repair)
    arrived, lost, usage = _earnings(chain, len(here), files, horizons)
    if failure and np.any((lost < np.finfo(float).tiny) & (usage > 0)):
        warnings.warn(
            "the expected loss is above 0 but below 1e-308, where floating point ends, so "
            "'lost' is rounded to 0 or has few digits",
            RuntimeWarning,
            stacklevel=3,
        )
    return _arguments.tallies(arrived=arrived, lost=lost, usage=usage)


class _Builder(NamedTuple):
    """The builder of the whole network, which takes at `most` so many `components`."""

    name: str
    components: str
    size: int
    most: int
    call: str = ""
    """How to call it, if its name is not enough."""

    def advice(self) -> str:
        """Say what to do with rates that the totals do not take."""
        if self.size <= self.most:
            return f"or build the whole network with {self.call or self.name}"
        limit = f"at most {self.most} {self.components}"
        return f"or build {limit} with {self.call or self.name}, fewer with phases"


def _like(builder: _Builder, **rates: Any) -> list[float]:
    """Return rates that hold for every component."""
    for field, value in rates.items():
        law = isinstance(value, PhaseType | Schedule)
        if law or length(value) is not None or checks.is_labelled(value):
            shown = f"a {type(value).__name__}" if law else reprlib.repr(value)
            raise ModelError(
                f"{field} is {shown}, but {builder.name}_totals takes one constant rate for all "
                f"components; give a number, {builder.advice()}"
            )
    return [constant(*item) for item in rates.items()]


def _modes(builder: _Builder, arrival: Any) -> Modulated:
    """Return the arrivals as a chain of modes, with one number in each."""
    if not isinstance(arrival, Modulated):
        return Modulated(_like(builder, arrival=arrival), [[0]])
    _like(builder, **{f"arrival.rates[{m}]": rate for m, rate in enumerate(arrival.rates)})
    return arrival


def _check_size(field: str, size: int, places: int, arrival: Modulated) -> None:
    if (unknowns := places + (size + 1) * len(arrival.rates)) > MAX_UNKNOWNS + 1:
        raise LimitError(
            f"{field} is {size:,}, which makes {unknowns - 1:,} unknowns, past the limit of "
            f"{MAX_UNKNOWNS:,}; use fewer {field}"
        )


def _failures_and_repairs(place: Ints, failure: float, repair: float) -> list[_Links]:
    """Return the moves between `place[d]`, where d of ``len(place) - 1`` components are down."""
    d = np.arange(1, len(place))
    return [(place[:-1], place[1:], failure * d[::-1]), (place[1:], place[:-1], repair * d)]


def _matrix(links: list[_Links], rows: int, columns: int) -> sparse.csr_array:
    parts = [np.broadcast_arrays(*link) for link in links]
    source, target, rate = map(np.concatenate, zip(*parts, strict=True))
    live = rate > 0
    return sparse.csr_array((rate[live], (source[live], target[live])), shape=(rows, columns))


def _chain(
    moves: list[_Links],
    leaks: Floats,
    rewards: Floats,
    entries: list[_Links],
    at_once: Floats,
    arrival: Modulated,
    failure: float,
    repair: float,
) -> RewardChain:
    """Follow a customer's places by the environment, which gives birth to the customers.

    While d components are down, one unit of arrival rate sends customers along `entries` from d,
    and adds `at_once[d]` to the tallies.
    """
    places, counts = len(leaks), len(at_once)
    rates, switches = np.array(arrival.rates)[:, None], np.maximum(arrival.generator, 0)
    ups_and_downs = _failures_and_repairs(np.arange(counts), failure, repair)
    environment = sparse.kronsum(_matrix(ups_and_downs, counts, counts), sparse.csr_array(switches))
    states, size = environment.shape[0], places + environment.shape[0]
    sent = sparse.kron(rates, _matrix(entries, counts, places), format="coo")
    return RewardChain(
        sparse.block_diag([_matrix(moves, places, places), environment], format="csr"),
        np.append(leaks, np.zeros(states)),
        _matrix([(places + sent.row, sent.col, sent.data)], size, size),
        np.vstack([rewards, np.kron(rates, at_once)]),
    )


def _earnings(chain: RewardChain, all_up: int, first: float, horizons: Floats) -> Floats:
    """Return [tallies, ...horizons], with `first` customers in place 0 at the start."""
    times, rows = np.unique(horizons, return_inverse=True)
    starts = {all_up: 1.0} | ({0: first} if first else {})
    size, found = len(chain.leaks), None
    if size <= _FEW or (size <= DENSE - 3 and len(times) > 4):
        found = _exponential(chain, starts, times)
    floor = 1e-200 * max(first, 1) * chain.rewards.any(axis=0)  # where the exponential underflows
    if found is None or (found < floor)[times > 0].any():
        try:
            found = laplace.earnings(chain, starts, times)
        except LimitError:
            if found is not None or size > DENSE - 3:
                raise
            found = _exponential(chain, starts, times)
    return found.T[:, rows.reshape(horizons.shape)]


def _exponential(chain: RewardChain, starts: dict[int, float], times: Floats) -> Floats:
    """Solve the forward equations, with one more unknown for each tally."""
    size, kinds = chain.rewards.shape
    moves, fed = chain.moves.tocoo(), sparse.hstack([chain.births, chain.rewards], format="coo")
    column = np.concatenate([moves.row, fed.row, np.arange(size)])
    rate = np.concatenate([moves.data, fed.data, chain.leaks])
    own = np.repeat([-1.0, 0, -1], [moves.nnz, fed.nnz, size])
    row = np.append(moves.col, fed.col)
    events = Transfers(column, rate, own, np.arange(len(row)), row, np.ones(len(row)))
    x = np.zeros(size + kinds)
    x[list(starts)] = list(starts.values())
    q = Metzler.assemble(len(x), lambda: [events])
    return _linalg.evolve(q, x, times, np.arange(len(x)), lambda *_: None)[0][:, size:]
