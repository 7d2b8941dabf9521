"""The stationary law, from the excursions that the chain makes from one likely point.

The stationary law is proportional to the expected time spent at each point during an excursion.
Stopping an excursion when it leaves the region can only shorten those times. What is missing is
the chance of leaving, which is computed, times the rest of the excursion, which is estimated.

References
----------
Asmussen (2003). Applied Probability and Queues.
"""

import numpy as np
from scipy.sparse import csgraph

from mtq._base import checks
from mtq._base.checks import MAX_WHOLE, Bools, Floats
from mtq._base.errors import LimitError, ModelError, UnstableError
from mtq._distribution.budget import MAX_POINTS, Budget, too_large
from mtq._distribution.problem import Law, Problem
from mtq._distribution.projection.chain import TruncatedChain
from mtq._distribution.projection.occupation import OccupationTimes, excursion
from mtq._distribution.projection.region import Region
from mtq._distribution.structure import (
    accumulates,
    environment,
    fed_by_cloning,
    multiplies,
    possible,
)
from mtq._linalg.graph import search
from mtq._moments import moments
from mtq._moments.stability import stability
from mtq._network import Network, closed_class


class _NoLawFoundError(UnstableError, LimitError):
    """Either there is no stationary law or it is past the limits; a finite region cannot tell."""


def stationary(problem: Problem, tol: float, budget: Budget) -> Law:
    """Return the limit of the law from this start, with an estimated error of at most `tol`."""
    net, initial, law = problem[:3]
    recurrent = np.isin(np.arange(len(law)), closed_class(net)).astype(float)
    omega = stability(net).abscissa
    if omega < 0:  # the start is forgotten, so choose a good one
        means = moments.stationary(net)
        likely = means.state_probabilities.argmax()
        centre = means.mean_by_state[likely] / means.state_probabilities[likely]
        table = possible(problem._replace(population=0 * initial, law=recurrent))
        # Under cloning, the mean can lie far above the bulk of the law.
        initial = np.minimum(centre, 0 if multiplies(net) else MAX_WHOLE).astype(np.int64)
        law = (np.arange(len(law)) == likely).astype(float)
        problem = problem._replace(population=initial, law=law)
        return _search(problem, table, tol, budget, forgets=True)
    if accumulates(net, recurrent):
        raise UnstableError(
            f"omega = {omega:.6g}, and there is no stationary law: customers keep arriving who "
            "can never leave; let them leave, or give a time t"
        )
    try:
        return _search(problem, possible(problem), tol, budget, forgets=False)
    except LimitError:
        raise _NoLawFoundError(
            f"omega = {omega:.6g} is not negative, and no stationary law was found to within "
            f"tol = {tol:g}: either there is none, or it is too wide for the limits; raise tol, "
            "give a time t, or use mtq.simulate"
        ) from None


def _search(problem: Problem, table: Bools, tol: float, budget: Budget, forgets: bool) -> Law:
    """Widen the region until the excursions stay inside."""
    net, initial, law = problem[:3]
    states = np.flatnonzero(law)
    spread = np.sqrt(np.append(initial, initial.sum())) * forgets
    region = Region.around(initial[None], (2 + 6 * spread).astype(np.int64))
    empty = Region.around(0 * initial[None])
    bare = TruncatedChain(problem._replace(net=environment(net)), empty, table, budget, 0.0)
    away = bare.state != (states if forgets else closed_class(net))[0]
    lag = OccupationTimes(bare, 0.0, ~away).longest(away)
    mode = states[:1], initial[None]
    size, previous, spare = 0, np.inf, tol * 1e-4
    while True:
        chain = TruncatedChain(problem, region, table, budget, spare)
        start = np.zeros(chain.size)
        start[chain.find(states, np.tile(initial, (len(states), 1)))] = law[states]
        reached, closed = _classes(net, chain, start)
        anchor = int(chain.find(*mode)[0])
        if closed.any() and not closed[anchor]:
            anchor = int(closed.argmax())  # vanishing states come last
        solver, anchor, times = excursion(chain, anchor, ~reached)
        if chain.outflow[anchor]:
            floor = tol / chain.size * np.abs(times).sum()
            times = solver.positive(np.eye(1, chain.size, anchor)[0], times, floor)
        mass = times / times[: chain.real].sum()
        mode = chain.state[[anchor]], chain.population[[anchor]]

        # An excursion outside lasts as long as the longest inside, and longer by the logarithm of
        # its overshoot. The region hides a slow state that it cannot hold, so that is added.
        overshoot = np.log(2.0 + chain.rim.max(initial=0)) / np.log(2.0 + region.high.max())
        real = np.arange(chain.size) < chain.real
        absence = 2 * (solver.longest(reached & real) * max(overshoot, 1) + lag)
        at_risk = mass * absence
        allowed = tol / 2
        if not forgets:
            start[anchor] = 0  # the chain may also get away before it first meets the anchor
            at_risk += solver.positive(
                start, solver.rough(start), tol / chain.size / max(chain.fastest, 1)
            )
            # A queue that is seldom fed may never drain.
            busy = mass[real] @ (chain.population > 0)
            allowed = min(tol, 0.05 * busy[busy > 0].min(initial=1))
        error = float(chain.flux(at_risk).sum())
        if error <= allowed:
            rounding = min(1e-14, (tol - error) / 2)
            return chain.law(mass * (1 - error), error, error + rounding)
        power_tail = not forgets or (previous < 1e-2 and fed_by_cloning(net).any())
        if power_tail and size > 20_000 and overshoot > 1.01:  # such a tail can be extrapolated
            rounds = np.log(10 * MAX_POINTS / size) / np.log(max(chain.size / size, 1.01))
            if rounds * np.log(previous / error) < np.log(previous / allowed):
                raise too_large(f"more than {MAX_POINTS:,} points")
        spare = min(spare, allowed / 20 / at_risk[real].sum())
        region, size, previous = chain.grown(region, at_risk, error, allowed), chain.size, error


def _classes(net: Network, chain: TruncatedChain, start: Floats) -> tuple[Bools, Bools]:
    """Mark the points that `start` can reach, and among them the closed class, if there is one."""
    graph = chain.inflow.T.tocsr()
    chain.budget.add(100 * graph.nnz)
    reached = np.zeros(chain.size + 1, dtype=bool)
    reached[search(graph, np.flatnonzero(start))] = True
    labels = csgraph.connected_components(graph, connection="strong")[1]
    leaving = labels[chain.source][labels[chain.source] != labels[chain.target]]
    closed = reached[:-1] & ~np.isin(labels[:-1], leaving)
    members = np.flatnonzero(closed)[np.unique(labels[:-1][closed], return_index=True)[1]]
    if len(members) > 1:
        names = (f"{net.states[chain.state[k]]} {chain.population[k].tolist()}" for k in members)
        raise ModelError(
            "the chain can end in several closed classes, those of the (state, population) pairs "
            f"{checks.listing(names, 4)}, so it has no single stationary law; give a time t"
        )
    return reached[:-1], closed
