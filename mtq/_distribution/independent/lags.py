r"""The mean numbers of `batches` at many times, if the rates of a customer never change.

The chance :math:`b_k(u)` that exactly k of a batch are counted then depends only on the lag u since
it came. Let :math:`T_k(u) = \int_u^\infty b_k`. Arrivals at the rate :math:`\lambda` between the
lags u and v add :math:`\lambda\,(T_k(u) - T_k(v))` to the mean, so one table of T serves all times.
It is the integral of polynomials that interpolate b at Gauss's nodes, one on each panel of lags.

References
----------
Massey and Whitt (1993). Networks of infinite-server queues with nonstationary Poisson input.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from mtq._base.checks import Floats
from mtq._distribution.budget import CALL, Budget, check_entries, too_large
from mtq._distribution.counts import Pmf
from mtq._distribution.independent import batches
from mtq._distribution.independent.sums import Group
from mtq._distribution.independent.tagged import TaggedCustomer
from mtq._linalg.metzler import EPS
from mtq._network import OUTSIDE, Network, Offspring, Timeline, records
from mtq._network.instants import between

_NODES = 24
"""The nodes of a panel. More would allow longer panels, but cost more at each lag."""
_ROUNDING = 16 * EPS
"""The rounding of T, relative to its scale: thrice the worst against mpmath."""
_FOR_ROUNDING = 0.9
"""The share of the error that is left for rounding, since the other errors are cheap to lower."""


def applies(net: Network) -> bool:
    """Say whether no schedule and no set time affects a customer who has come."""
    events = records(net)
    scheduled = any(x.schedule is not None for x in events.flows if x.source != OUTSIDE)
    return not scheduled and not any(x.effect.keys() - {OUTSIDE} for x in events.timed)


def means(
    net: Network,
    kinds: dict[Offspring, Floats],
    line: Timeline,
    tagged: TaggedCustomer,
    allowed: float,
    budget: Budget,
) -> tuple[Floats, Floats]:
    """Return the mean number of batches of which 1 + j count, [times, j], and each time's error.

    `kinds` gives the rate of each kind of batch in each stage. No error is more than `allowed`.
    """
    total, error = np.zeros((len(line.slots), 1)), np.zeros(len(line.slots))
    for offspring, rates in kinds.items():
        if rates @ line.spans:
            share = allowed / len(kinds)
            found, off = _of_one_kind(net, offspring, rates, line, tagged, share, budget)
            missing_columns = max(found.shape[1] - total.shape[1], 0)
            total = np.pad(total, [(0, 0), (0, missing_columns)])
            total[:, : found.shape[1]] += found
            error += off
    return total, error


def _of_one_kind(
    net: Network,
    offspring: Offspring,
    rates: Floats,
    line: Timeline,
    tagged: TaggedCustomer,
    allowed: float,
    budget: Budget,
) -> tuple[Floats, Floats]:
    """Return what `means` does, for batches that come at `rates[s]` in stage s."""
    expected = float(rates @ line.spans)
    # One batch errs by interpolation, by being forgotten, and twice by tables that are cut.
    each = min((1 - _FOR_ROUNDING) * allowed / expected, batches.LOOSEST) / 4
    parts, cut = batches.split(net, offspring, each)
    panel, chances = _chances_at_nodes(tagged, parts, float(line.elapsed[-1]), each, budget)
    in_order = [part._replace(coordinate=k) for k, part in enumerate(parts)]
    b = _from_one(batches.counted(in_order, chances, cut, budget))
    lags, rates_between = _lags(rates, line, memory=panel * len(chances) / _NODES)
    tails, scales = _tails(b, lags / panel, budget)
    weights = panel * rates_between  # below, t is a time, l one of its lags, and k a count
    found = np.einsum("tl,tlk->tk", weights, tails[:, :-1] - tails[:, 1:])

    # The differences may cancel. A Poisson law moves by the error of its mean, over its spread.
    rounding = _ROUNDING * np.einsum("tl,tlk->tk", weights, scales[:, :-1])
    noise = found <= rounding
    rounding[noise] *= 2
    found[noise] = 0
    moved = (rounding / np.sqrt(found.clip(1))).sum(axis=1)
    if moved.max() > _FOR_ROUNDING * allowed:
        raise too_large("more digits than one sweep over the times keeps")
    return found, moved + 4 * each * expected


def _chances_at_nodes(
    tagged: TaggedCustomer, parts: list[Group], horizon: float, error: float, budget: Budget
) -> tuple[float, Floats]:
    """Return the length of a panel, and each part's chances at the nodes, [nodes, parts, 2].

    The panels reach the horizon, or a lag from which a batch counts with a chance below `error`.
    """
    generator = tagged.generator({None: 1.0})
    speed = -generator.diagonal().min()
    panel = min(_panel_length(parts, error) / speed, horizon) if speed else horizon
    needed = math.ceil(horizon / panel)
    mean_size = sum(float(part.size @ part.probability) for part in parts)
    work_of_a_node = sum(tagged.size + part.cost(error) for part in parts)

    probabilities, _ = tagged.over(generator, panel * np.append(batches.gauss(_NODES)[0], 1))
    step, at_starts = probabilities[-1], tagged.counted[None]
    while True:  # each round doubles the panels
        remembered = at_starts[:, :, 0].max(axis=1) * mean_size > error
        if len(at_starts) >= needed or not remembered.all():
            break
        budget.foresee(len(at_starts) * (tagged.size**2 + _NODES * work_of_a_node))
        check_entries(len(at_starts) * (tagged.counted.size + _NODES * len(parts)))
        at_starts = np.concatenate([at_starts, step @ at_starts])
        step = step @ step
    at_starts = at_starts[: min(needed, max(remembered.sum(), 1))]
    budget.add(len(at_starts) * tagged.size * (tagged.size + _NODES * len(parts)))
    from_parts = probabilities[:-1, [part.coordinate for part in parts]]
    at_nodes = np.einsum("nij,pjc->pnic", from_parts, at_starts, optimize=True)
    return panel, at_nodes.reshape(-1, len(parts), 2)


def _panel_length(parts: list[Group], error: float) -> float:
    """Return how many moves of a customer one panel may span, if b is to be right to `error`.

    Interpolation at the m nodes of a panel of length h errs by at most h**m m! / (2 m)! times the
    derivative of order m, which `batches.derivative_scale` bounds.
    """
    constant = math.factorial(_NODES) / math.factorial(2 * _NODES)
    (scale,) = batches.derivative_scale(parts, np.array([_NODES]))
    return float((error / constant) ** (1 / _NODES) / scale)


def _from_one(table: Pmf) -> Floats:
    """Lay out a table so that column j of every row holds the probability of 1 + j."""
    row, column = np.nonzero(table.probability)
    count = table.first[row] + column
    width = 1 + int(count.max(initial=1))
    check_entries(len(table.first) * width)
    laid_out = np.zeros((len(table.first), width))
    laid_out[row, count] = table.probability[row, column]
    return laid_out[:, 1:]


def _lags(rates: Floats, line: Timeline, memory: float) -> tuple[Floats, Floats]:
    """List the lags from each time back to the changes of the rate, and the rates between them.

    Each row goes from 0 to the start or to `memory`, and may repeat its last lag.
    """
    changes = np.flatnonzero(np.diff(rates, prepend=-1))  # the stages that begin with a new rate
    begins, times = np.append(line.begin, line.ends)[changes], line.ends[line.slots]
    latest = np.searchsorted(changes, line.slots, "right") - 1
    # The change in force at a lag of `memory`, and one more in case that lag was rounded.
    earliest = (np.searchsorted(begins.real, times.real - memory) - 2).clip(0)
    width = int((latest - earliest).max()) + 1
    check_entries(len(times) * width)
    back = latest[:, None] - np.arange(width)
    lags = between(begins[back.clip(0)], times[:, None]).clip(0, memory)
    rates_between = np.where(back >= 0, rates[changes[back.clip(0)]], 0.0)
    return np.insert(lags, 0, 0, axis=1), rates_between


def _tails(b: Floats, lags: Floats, budget: Budget) -> tuple[Floats, Floats]:
    """Return T at each lag, and the scale of its rounding. A panel is the unit of time."""
    panels = len(b) // _NODES
    check_entries(lags.size * max(b.shape[1], _NODES))
    budget.add(lags.size * b.shape[1] * _NODES + 200 * CALL)
    series = _tail_series() @ b.reshape(panels, _NODES, -1)
    # A Legendre polynomial of degree d is (-1)**d at the start of its panel.
    whole = (-1.0) ** np.arange(_NODES + 1) @ series
    from_starts = np.cumsum(whole[::-1], axis=0)[::-1]
    series[:-1, 0] += from_starts[1:]  # the later panels add a constant

    # Each lag takes the series of its own panel: a sparse matrix with one block in each row.
    distinct, which = np.unique(lags, return_inverse=True)
    panel = distinct.astype(int).clip(max=panels - 1)
    polynomials = legendre.legvander(2 * (distinct - panel) - 1, _NODES)
    blocks = polynomials[:, None], panel, np.arange(len(panel) + 1)
    evaluation = sparse.bsr_array(blocks, shape=(len(panel), panels * (_NODES + 1)))
    tails = evaluation @ np.concatenate(series)
    scales = from_starts[panel] + panel[:, None] * whole[panel]  # of the series, and of the lag
    which = which.reshape(lags.shape)
    return tails[which], scales[which]


@cache
def _tail_series() -> Floats:
    """Return the matrix that takes a function at Gauss's nodes in [0, 1] to a Legendre series.

    The series is the integral, from x to 1, of the polynomial that interpolates the function.
    """
    nodes, _ = batches.gauss(_NODES)
    interpolation = np.linalg.inv(legendre.legvander(2 * nodes - 1, _NODES - 1))
    return legendre.legint(interpolation, lbnd=1, scl=-1 / 2)
