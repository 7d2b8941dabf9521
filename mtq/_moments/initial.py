"""Where the moments start: from a known population, or from an earlier result."""

from typing import NamedTuple

import numpy as np

from mtq._base import checks
from mtq._base.checks import Bools, Floats, Ints
from mtq._base.errors import ModelError
from mtq._linalg.drivers import DENSE_ERROR
from mtq._moments.equations import Equations
from mtq._moments.results import Stationary, Transient
from mtq._moments.solution import Solution
from mtq._network import (
    Beginning,
    Initial,
    Network,
    Phases,
    State,
    beginning,
    check_network,
    records,
    require_fit,
    since,
    with_phases,
)
from mtq._network.start import require_no_state


class InitialMoments(NamedTuple):
    """The unknowns `places` hold `values`, to a relative `error`, and the rest are 0.

    The population and the law of `start` are positive wherever there can be customers and the
    environment can be. `sure` marks the queues and tallies that are not random. The moments are
    `cyclic` if they are those at the start of a long-run cycle.
    """

    start: Beginning
    places: Ints
    values: Floats
    sure: Bools
    error: float = 0.0
    cyclic: bool = False

    def vector(self, size: int) -> Floats:
        """Return all the unknowns."""
        x = np.zeros(size)
        x[self.places] = self.values
        return x


def begin(
    net: Network,
    order: int,
    tallies: bool,
    initial: Initial | Transient | Stationary,
    state: State,
    times: Floats,
) -> tuple[Equations, InitialMoments]:
    """Return the equations for what a start can reach, and the moments of that start."""
    if isinstance(initial, Transient | Stationary):
        require_no_state(state, "an earlier result")
        order = checks.count("order", order)
        equations, moments = _resumed(net, order, tallies, initial._solution)
        if isinstance(initial, Stationary):
            require_fit(net, None)
        held = moments.start.population if order > 1 else None
        require_fit(net, moments.start.readings(times), 0, held)
        return equations, moments
    start = beginning(net, initial, state)
    start.require_fit(times, means_only=checks.count("order", order) == 1)
    equations = Equations(start.net, order, tallies=tallies)
    equations.skip_unoccupied(start.population, start.law)
    x = equations.start(start.population, start.law, start.aged() if start.ages else None)
    sure = np.ones(len(start.population) + len(net.tallies), dtype=bool)
    error = DENSE_ERROR if start.ages else 0.0
    return equations, InitialMoments(start, x.nonzero()[0], x[x != 0], sure, error)


def _resumed(
    net: Network, order: int, tallies: bool, old: Solution
) -> tuple[Equations, InitialMoments]:
    """Take over the latest time of a result. Tallies go on by name; new ones start at 0."""
    _require_alike(net, order, old)
    phases = with_phases(since(net, old.now))
    size = len(phases.owner)
    renamed = _queues_now(old.phases, phases)
    for name in old.tallies:
        goes_on = old.t is not None and name in net.tallies
        renamed.append(size + net.tallies.index(name) if goes_on else -1)

    row = 0 if old.t is None else int(old.rows.flat[old.t.argmax()])
    values = old.values[row]
    sums = np.bincount(old.monomial, values, len(old.monomials))
    population = np.zeros(size, dtype=np.int64)
    for n in range(len(old.phases.owner)):  # monomial 1 + n is queue n alone
        population[renamed[n]] |= sums[1 + n] > 0
    law = np.bincount(old.state, values * (old.monomial == 0), len(net.states)).astype(float)
    equations = Equations(phases.net, order, tallies=tallies)
    equations.skip_unoccupied(population, law)

    position = equations.basis.position
    new = [position.get(tuple(sorted(renamed[v] for v in key)), -1) for key in old.monomials]
    monomial = np.array(new)[old.monomial]
    places = np.where(monomial < 0, -1, equations.find(old.state, monomial))
    x = np.bincount(places[places >= 0], values[places >= 0], len(equations.state)).astype(float)

    sure = np.ones(size + len(net.tallies), dtype=bool)
    was_sure = np.zeros(len(renamed), dtype=bool)
    if old.origin is not None and order > 1:
        was_sure = old.origin.sure()[row]
    sure[[n for n, known in zip(renamed, was_sure, strict=True) if n >= 0 and not known]] = False
    start = Beginning(phases, population, law)
    return equations, InitialMoments(start, x.nonzero()[0], x[x != 0], sure, old.error)


def _require_alike(net: Network, order: int, old: Solution) -> None:
    check_network(net)
    names = {"queues": (net.queues, old.queues), "states": (net.states, old.states)}
    for kind, (ours, theirs) in names.items():
        if ours != theirs:
            raise ModelError(
                f"initial is a result for the {kind} {checks.listing(theirs)}, but the network has "
                f"{checks.listing(ours)}; they must be the same, in the same order"
            )
    if old.order < order:
        raise ModelError(
            f"initial is a result of order {old.order}, which cannot start order {order}; "
            f"solve it again with order={order}"
        )


def _queues_now(old: Phases, new: Phases) -> list[int]:
    """Return where the customers of each old queue are. Those in a stay keep their phase."""
    places = old.owner.copy()
    laws = {stay.queue: stay.law for stay in records(new.shown).stays}
    for queue, law, _ in records(old.shown).stays:
        if queue not in laws:
            continue
        same_start = np.array_equal(law.initial, laws[queue].initial)
        if not (same_start and np.array_equal(law.generator, laws[queue].generator)):
            raise ModelError(
                f"initial is a result in which the stay in {old.shown.queues[queue]!r} has another "
                "law, so what is left of those stays is not defined; keep the law, or let "
                "newcomers join a queue of their own"
            )
        places[old.owner == queue] = np.flatnonzero(new.owner == queue)
    return list(places.tolist())
