r"""The count of those who arrive singly, as the environment dictates, and then go their own way.

Whoever came a time s before t is counted with a chance p(s) (see `fates`). So the chain needs only
the state and the count, however many queues there are, but its rates vary with s.

Let customers move by the generator M, at rates of at most r, and put :math:`u = 1 - e^{-rs}`. Then
:math:`p(s)\,ds = (1 - u)^{-(1 + M / r)} p(0)\,du / r`, a power series in u with no negative
coefficient. The law is such a series too. That is uniformization with negative binomial weights in
place of Poisson ones, and the weights left out are its error.
"""

import math

import numpy as np
from scipy import special

from mtq._base.checks import Floats
from mtq._distribution import counts
from mtq._distribution.budget import CALL, Budget, check_entries
from mtq._distribution.independent.tagged import Past, Stage, streams
from mtq._distribution.problem import Problem
from mtq._distribution.projection.outcomes import members
from mtq._distribution.structure import environment
from mtq._linalg.metzler import DENSE
from mtq._moments import moments
from mtq._network import OUTSIDE, Network

_EVENTS, _MOVES = 60.0, 0.5
"""A step holds at most this many events of the chain, and moves of a customer, on average."""


def singly(net: Network) -> bool:
    """Say whether no event brings more than one customer, in an environment that is small."""
    return len(net.states) <= DENSE and all(
        not x.offspring.laws and sum(k for _, k in members(net, x.offspring)) <= 1
        for x in streams(net)
    )


def arrivals(problem: Problem, t: float, past: Past, cut: float, budget: Budget) -> counts.Pmf:
    """Tabulate how many of those who arrive in the stages of `past` are counted."""
    net, size = problem.net, len(problem.law)
    stages = [stage for stage in past.stages if stage.span]
    budget.foresee(len(stages) * 100.0 * CALL)
    plans, spread, foreseen = [], 0.0, 0.0
    for stage in stages:
        rates = _rates(net, stage)
        speed = np.sum([*rates.values()], axis=(0, 2)).max()
        turns = -stage.moves.diagonal().min()
        steps = math.ceil(stage.span * max(speed / _EVENTS, turns / _MOVES, 1e-300))
        stays = past.step(stage)[1] @ stage.chances[:, 0]
        before, spread = (
            spread,
            spread + sum(x.sum(axis=1).max() * stays[n] for n, x in rates.items()),
        )
        terms, width = (
            20 + 2 * speed * stage.span / steps,
            30 + 12 * math.sqrt((before + spread) / 2),
        )
        foreseen += steps * _cost(terms, width + terms, size, len(rates))
        plans.append((stage, steps))
    budget.foresee(foreseen)

    table, first, lost = np.ones((size, 1)), 0, 0.0  # by the state at the start
    share = cut / 3 / max(sum(steps for _, steps in plans), 1)
    for stage, steps in plans:
        rates, chances = _rates(net, stage), stage.chances
        piece = stage._replace(span=stage.span / steps)
        for _ in range(steps):
            table, short = _step(table, rates, piece._replace(chances=chances), share, budget)
            chances, most = past.step(piece)[0] @ chances, table.max(axis=0)
            low, high = (int(np.searchsorted(np.cumsum(x), share)) for x in (most, most[::-1]))
            lost += short + most[:low].sum() + most[len(most) - high :].sum()
            table, first = table[:, low : len(most) - high], first + low
            table *= (1 - lost) / table.sum(axis=1, keepdims=True)

    law, bare = problem.law, environment(net)
    if t == math.inf:
        law = moments.stationary(bare).state_probabilities
    elif past.first is None:
        begin = max(t - math.fsum(stage.span for stage in stages), 0)
        law = moments.transient(bare, begin, state=law).state_probabilities
    return counts.Pmf(np.array([first]), (law @ table)[None], np.array([lost]))


def _rates(net: Network, stage: Stage) -> dict[int, Floats]:
    """Return the rates [from, to] at which the state changes and a customer joins a coordinate."""
    rates = {OUTSIDE: np.zeros((len(net.states),) * 2)}
    for offspring, source, target, rate, schedule in streams(net):
        ((n, _),) = members(net, offspring) or [(OUTSIDE, 1)]
        matrix = rates.setdefault(n, np.zeros_like(rates[OUTSIDE]))
        np.add.at(matrix, (source, target), rate * stage.levels[schedule])
    return rates


def _step(
    table: Floats, rates: dict[int, Floats], stage: Stage, cut: float, budget: Budget
) -> tuple[Floats, float]:
    """Put a short stage before those of `table` [state, count]. Also return what each row loses."""
    matrices, (size, width) = np.array([*rates.values()]), table.shape
    outflow = matrices.sum(axis=(0, 2))
    if (speed := outflow.max()) == 0:
        return table, 0.0
    r = max(-stage.moves.diagonal().min(), 1e-6 / stage.span)
    u = -math.expm1(-r * stage.span)
    reach = np.arange(1, 8 * (speed * stage.span - math.log(cut)))
    beyond = special.betainc(reach, speed / r, u)
    terms = int(np.count_nonzero(beyond > cut))
    check_entries((terms + 1) * size * (width + terms))
    budget.add(_cost(terms, width + terms, size, len(rates)))
    matrices[0] += np.diag(speed - outflow)

    coefficients, chances = np.empty((terms, 2, len(rates))), stage.chances
    series = np.zeros((terms + 1, size, width + terms))
    series[0, :, :width] = table
    for k in range(terms):
        coefficients[-1 - k] = u**k * chances[[*rates]].T
        chances = chances + stage.moves @ chances / (r * (k + 1))
        sums = coefficients[-1 - k :].reshape(k + 1, -1).T @ series[: k + 1].reshape(k + 1, -1)
        counted, others = (matrices @ sums.reshape(2, len(rates), size, -1)).sum(axis=1)
        others[:, 1:] += counted[:, :-1]
        series[k + 1] = others * (u / r / (k + 1))
    return series.sum(axis=0) * math.exp(-speed * stage.span), float(beyond[terms])


def _cost(terms: float, width: float, states: int, kinds: int) -> float:
    return terms * (4 * CALL + width * states * kinds * (4 + (terms + 2 * states) / 8))
