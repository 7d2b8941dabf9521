r"""Section 2 of the paper as printed: dense matrices, and one function for each result.

Read this first. The rest of `mtq` computes the same things for wider and larger models, and its
tests hold it against this file. There are I states and N queues, J = I N, and the pair (state i,
queue n) has index ``i * N + n``.

It loses digits where :func:`mtq.transient` does not. SciPy's `expm`, `solve` and `eigvals` are
accurate relative to the largest entry, so a mean far below the others may be all rounding. Expect
an error of up to about 1e-16 times t times the fastest rate, arrivals included, relative to the
largest mean. `omega` is accurate relative to the fastest rate, and less so at a repeated root.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from mtq._base import checks
from mtq._base.checks import Floats
from mtq._base.errors import LimitError, UnstableError
from mtq._network import Initial, Network, State, beginning, closed_class, require_paper

__all__ = ["Matrices", "integrated_mean", "matrices", "mean", "omega", "stationary_mean"]

_MAX_PAIRS = 2000
"""Past this J, one dense exponential takes minutes."""


class Matrices(NamedTuple):
    """The dense matrices of Proposition 2."""

    drift: Floats
    r""":math:`\mathscr M + \mathscr A`, [J, J]."""
    inflow: Floats
    r""":math:`\mathscr L`, [J, I]."""
    generator: Floats
    r""":math:`\bar{\mathscr A}`, [I, I]."""


def matrices(net: Network) -> Matrices:
    r"""Return the matrices of Proposition 2.

    .. math:: \bar M'(t) = \mathscr L \pi(t) + (\mathscr M + \mathscr A) \bar M(t),
        \qquad \pi'(t) = \bar{\mathscr A}^T \pi(t).
    """
    _require_small_paper_model(net)
    states, queues = len(net.states), len(net.queues)

    # Block i of M moves the customers while the state is i.
    leaving = net.routing.sum(axis=2) + net.departures
    blocks = [routing.T - np.diag(out) for routing, out in zip(net.routing, leaving, strict=True)]
    drift = linalg.block_diag(*blocks)
    inflow = linalg.block_diag(*net.arrivals[:, :, None])

    # A jump takes the population m out of state i, and puts A m into state j.
    generator = np.zeros((states, states))
    pairs = np.arange(states * queues).reshape(states, queues)
    for i, j, alpha, a in net.jumps:
        drift[np.ix_(pairs[j], pairs[i])] += alpha * a
        drift[np.ix_(pairs[i], pairs[i])] -= alpha * np.eye(queues)
        if i != j:
            generator[i, j] += alpha
            generator[i, i] -= alpha
    return Matrices(drift, inflow, generator)


def mean(net: Network, t: float, initial: Initial = None, state: State = 0) -> Floats:
    r"""Return :math:`E[M_n(t) 1\{X(t) = i\}]` as [I, N], by Lemma 1.

    .. math:: \bar M(t) = e^{(\mathscr M + \mathscr A) t} \bar M(0)
        + [e^{\mathscr C t}]_\text{top right}\, \pi(0),

    .. math:: \mathscr C = \begin{bmatrix} \mathscr M + \mathscr A & \mathscr L \\
        0 & \bar{\mathscr A}^T \end{bmatrix}.

    `initial` and `state` are as in :func:`mtq.transient`.
    """
    drift, c = _drift_and_c(net)
    m0, pi0 = _start(net, initial, state)
    size = len(drift)
    return _by_state(net, _expm(drift, t) @ m0 + _expm(c, t)[:size, size:] @ pi0)


def integrated_mean(net: Network, t: float, initial: Initial = None, state: State = 0) -> Floats:
    r"""Return :math:`\int_0^t \bar M(s)\,ds` as [I, N], by Lemma 2.

    .. math:: \int_0^t \bar M(s)\,ds = [e^{\mathscr C_1 t}]_\text{top right}\, \bar M(0)
        + [e^{\mathscr C_2 t}]_\text{top right}\, \pi(0),

    .. math:: \mathscr C_1 = \begin{bmatrix} 0 & I \\ 0 & \mathscr M + \mathscr A \end{bmatrix},
        \quad \mathscr C_2 = \begin{bmatrix} 0 & I \\ 0 & \mathscr C \end{bmatrix}.
    """
    drift, c = _drift_and_c(net)
    m0, pi0 = _start(net, initial, state)
    size = len(drift)
    c1 = np.block([[0 * drift, np.eye(size)], [0 * drift, drift]])
    c2 = np.block([[0 * c, np.eye(len(c))], [0 * c, c]])
    return _by_state(net, _expm(c1, t)[:size, size:] @ m0 + _expm(c2, t)[:size, -len(pi0) :] @ pi0)


def stationary_mean(net: Network) -> Floats:
    r"""Return the stationary :math:`\bar M` as [I, N], by equation (5). It needs omega < 0.

    .. math:: \bar M = -(\mathscr M + \mathscr A)^{-1} \mathscr L \pi, \qquad
        \bar{\mathscr A}^T \pi = 0.
    """
    drift, inflow, generator = matrices(net)
    closed_class(net)  # refuses an environment with several stationary laws
    growth, rounding = omega(net), len(drift) * np.finfo(float).eps * np.abs(drift).max()
    if growth >= -rounding:
        raise UnstableError(
            f"omega = {growth:.6g} is not clearly negative, which Proposition 3 needs; "
            "mtq.stationary decides with more care, and looks only where customers can be"
        )
    # One balance equation follows from the others, and gives way to: the probabilities sum to 1.
    balance = np.vstack([generator.T[:-1], np.ones(len(generator))])
    pi = np.linalg.solve(balance, np.eye(len(generator))[-1])
    return _by_state(net, -np.linalg.solve(drift, inflow @ pi))


def omega(net: Network) -> float:
    r"""Return the spectral abscissa. By Proposition 3, the chain is ergodic if it is negative.

    .. math:: \omega = \max\{\operatorname{Re} z : z \text{ is an eigenvalue of }
        \mathscr M + \mathscr A\}.
    """
    return float(linalg.eigvals(matrices(net).drift).real.max())


def _drift_and_c(net: Network) -> tuple[Floats, Floats]:
    drift, inflow, generator = matrices(net)
    return drift, np.block([[drift, inflow], [0 * inflow.T, generator.T]])


def _start(net: Network, initial: Initial, state: State) -> tuple[Floats, Floats]:
    start = beginning(net, initial, state)
    return np.outer(start.law, start.population).ravel(), start.law


@np.errstate(all="ignore")
def _expm(matrix: Floats, t: float) -> Floats:
    # SciPy treats a triangular matrix apart, and then loses every digit if two diagonal entries
    # differ only by rounding. A further block that is not triangular keeps it on its general route.
    padded = linalg.block_diag(matrix * checks.rate("t", t), [[0, 1], [1, 0]])
    exponential = linalg.expm(padded)[:-2, :-2]
    if not np.isfinite(exponential).all():
        raise LimitError(f"the exponential overflows at t = {t:g}; ask for an earlier time")
    return np.asarray(exponential)


def _by_state(net: Network, vector: np.ndarray) -> Floats:
    return vector.reshape(len(net.states), len(net.queues))


def _require_small_paper_model(net: Network) -> None:
    require_paper(net, "mtq.paper")
    pairs = len(net.states) * len(net.queues)
    if pairs > _MAX_PAIRS:
        raise LimitError(
            f"mtq.paper would need dense matrices of {pairs:,} rows, past the limit of "
            f"{_MAX_PAIRS:,}; call mtq.transient or mtq.stationary, which are sparse"
        )
