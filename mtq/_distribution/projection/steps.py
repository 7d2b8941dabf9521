"""Three ways to advance the mass on a chain, each with a bound on its error."""

import math

import numpy as np
from scipy import special

from mtq._base.checks import Floats
from mtq._base.errors import StiffError
from mtq._distribution.budget import CALL
from mtq._distribution.projection.chain import TruncatedChain
from mtq._distribution.projection.occupation import OccupationTimes
from mtq._linalg import squaring
from mtq._linalg.metzler import EPS, Events, Metzler


def uniformize(
    chain: TruncatedChain, mass: Floats, step: float, allowed: float
) -> tuple[Floats, float, float]:
    """Return the mass after `step`, what has leaked, and what the series has left out.

    Unlike the series in `_linalg`, this one is cut where a bound says so, and gives up as soon as
    the leak must pass `allowed`. It then returns the current term, which shows where the leak is.
    """
    mean = chain.fastest * step
    if mean == 0:
        return mass, 0.0, 0.0
    depth = -math.log(allowed / 100)
    count = np.arange(int(mean + math.sqrt(2 * mean * depth) + depth) + 1)  # Bernstein's inequality
    beyond = special.pdtrc(count, mean)
    beyond = beyond[: np.count_nonzero(beyond > allowed / 100) + 1]
    # Ratios from the mode outwards keep the digits that exp(k log(mean) - ...) loses.
    mode, count = min(int(mean), len(beyond) - 1), count[1 : len(beyond)]
    below = np.cumprod(count[:mode][::-1] / mean)[::-1]
    weights = np.concatenate([below, [1], np.cumprod(mean / count[mode:])])
    weights *= (1 - beyond[-1]) / weights.sum()

    matrix, term = chain.uniformized, np.append(mass, 0)
    total, cost = weights[0] * term, matrix.nnz + 2 * chain.size + CALL
    for weight, later in zip(weights[1:], beyond, strict=False):
        chain.budget.add(cost)
        term = matrix @ chain.through(term)
        if (leak := total[-1] + later * term[-1]) > 1e4 * allowed:
            return term[:-1], max(leak, math.sqrt(allowed)), 0.0
        total += weight * term
    return total[:-1], float(total[-1]), float(beyond[-1])


def laguerre(
    solver: OccupationTimes, mass: Floats, x: float, goal: float
) -> tuple[Floats, float, int]:
    r"""Advance by x h, where h is 1 / `solver.shift`. Return the mass, a bound on its error, and k.

    With :math:`R = (1 - hQ)^{-1}` and :math:`W = 1 - R`, the sum
    :math:`v(x) = \sum_{j<k} L_j(x)\, p W^j R` of Laguerre polynomials starts at :math:`p - pW^k`
    and has :math:`v' - h v Q = \sum_{j<k} L_j(x)\, pW^k`. The semigroup does not increase the sum
    of absolute values, and the :math:`L_j` are orthonormal for the weight :math:`e^{-x}`, so the
    error is at most :math:`\|pW^k\|_1 (1 + \sqrt{k (e^x - 1)})`. Krylov methods converge sooner,
    but come with no such bound.
    """
    total, term = np.zeros_like(mass), mass
    for k in range(1, 41):
        try:
            smooth = solver.signed(term * solver.shift)
        except StiffError:
            return mass, math.inf, k
        total += special.eval_laguerre(k - 1, x) * smooth
        term = term - smooth
        error = (np.abs(term).sum() + EPS) * (1 + math.sqrt(k * math.expm1(x)))
        if error <= goal:
            break
    return np.maximum(total, 0), float(error), k


def square(chain: TruncatedChain, mass: Floats, step: float) -> tuple[Floats, float, float]:
    """Advance a small chain by the dense exponential, which is accurate in every entry."""
    size = chain.real + 1
    chain.budget.add((40 + math.log2(min(chain.fastest * step, 1e300))) * (size**3 / 20 + 5 * CALL))
    source, target, rate = chain.source, chain.target, chain.rate
    if chain.size > chain.real:  # go straight through the halts
        rates = chain.inflow @ chain.through(np.eye(chain.size + 1, chain.real))
        rates = np.delete(rates, slice(chain.real, chain.size), axis=0)
        target, source = np.nonzero(rates)
        rate = rates[target, source]
    live = (rate > 0) & (source != target)
    source, target, rate, ones = source[live], target[live], rate[live], np.ones(live.sum())
    events = Events(source, rate, -ones, np.arange(len(rate)), target, ones)
    generator = Metzler.assemble(size, lambda: [events])
    after = squaring.evolve(generator, np.append(mass[: chain.real], 0), np.array([step]))[0]
    return np.append(after[:-1], mass[chain.real :]), float(after[-1]), 0.0
