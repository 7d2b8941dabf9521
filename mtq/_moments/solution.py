"""The solved unknowns, and the coefficients that they give for the user's own queues.

A queue with a stay is a sum of hidden ones. By Vandermonde's identity, a binomial moment of a sum
is the sum of the binomial moments of its parts. So unknowns are simply added up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from mtq._base.checks import Bools, Floats, Ints
from mtq._base.errors import LimitError
from mtq._moments.monomials import Monomial
from mtq._network import Phases, records

VARIANCE_DIGITS = 4
"""A variance that may have fewer correct digits is refused, unless its error is negligible."""
_HARMLESS = 1e-6
"""Such an error: in the variance of a count, which is of the order of 1 if it matters at all."""
_UNSEEN = 1e-8
"""And any that is this share of the largest variance among the times asked for."""
ENVIRONMENT = -1
"""In place of a queue: the law of the environment."""


class Cohort(NamedTuple):
    """Those present are what is left of `size` [N] stays, which began at most `age` ago.

    In earlier results, the queues have reached the mean `level` [N].
    """

    size: Floats
    level: Floats
    age: float


class Source(Protocol):
    """What a result can ask of the problem that it came from; see `variance.Origin`."""

    def sure(self) -> Bools: ...
    def again(self, wanted: Ints, size: int, queues: Bools) -> tuple[Floats, Floats] | None: ...


@dataclass(frozen=True, eq=False)
class Solution:
    """Unknown k, of `state[k]` and `monomials[monomial[k]]`, is `values[rows, k]` at the times `t`.

    The clock then stands at the instant `now`. In the long run, that and `t` are None. Those
    present then are left of the `cohort`. The queues that are `refused` hold only stragglers.
    """

    phases: Phases
    order: int
    monomials: list[Monomial]
    state: Ints
    monomial: Ints
    values: Floats
    error: float
    rows: Ints
    t: Floats | None = None
    now: complex | None = None
    origin: Source | None = None
    cohort: Cohort | None = None
    refused: dict[int, str] = field(default_factory=dict)

    @property
    def queues(self) -> tuple[str, ...]:
        return self.phases.shown.queues

    @property
    def states(self) -> tuple[str, ...]:
        return self.phases.shown.states

    @property
    def tallies(self) -> tuple[str, ...]:
        return self.phases.shown.tallies

    def summed(self, monomials: Sequence[Monomial]) -> Floats:
        """Return these coefficients summed over the states, with any time axis first."""
        return self._raw(monomials).take(self.rows, axis=0)

    def by_state(self, monomials: Sequence[Monomial]) -> Floats:
        """Return these different coefficients, as [(times,) states, monomials]."""
        self._require_known(monomials)
        column, count = self._columns(monomials)[self.monomial], len(monomials)
        k = np.flatnonzero(column >= 0)
        places = self.state[k] * count + column[k]
        table = np.zeros((self.rows.size, len(self.states) * count))
        for line, row in zip(table, self.rows.flat, strict=True):
            line += np.bincount(places, self.values[row, k], len(line))
        return table.reshape(*self.rows.shape, len(self.states), count)

    @np.errstate(all="ignore")
    def covariance(self, variables: list[int]) -> Floats:
        """Return the covariances of some queues, or of one tally, with any time axis first.

        Where the subtraction leaves mostly rounding, look again, and failing that refuse.
        """
        rows, columns = np.triu_indices(len(variables))
        pairs = [(variables[i], variables[j]) for i, j in zip(rows, columns, strict=True)]
        wanted = [*((variable,) for variable in variables), *pairs]
        queues = np.array(variables) < len(self.queues)
        sums = self._raw(wanted)
        result, square = centred(sums, queues)

        noise = self.error * square
        doubtful = _doubtful(result, noise)
        if doubtful.any() and self.origin is not None:
            sure = self._sure[:, variables]
            if (doubtful & ~sure).any():
                better = self.origin.again(self._columns(wanted), len(wanted), queues)
                if better is not None:
                    result, noise = better
                    doubtful = _doubtful(result, noise)
            result[sure[:, :, None] | sure[:, None, :]] = 0
            doubtful &= ~sure
        variances = np.einsum("tvv->tv", result)  # a view
        harmless = np.maximum(_HARMLESS * self._counts[variables], _UNSEEN * variances.max(axis=0))
        doubtful &= ~(noise <= harmless)
        variances[:] = np.maximum(variances, 0)
        for row, k in np.argwhere(doubtful):
            name = (self.queues + self.tallies)[variables[k]]
            raise LimitError(
                f"the variance of {'queue' if queues[k] else 'tally'} {name!r} is so small beside "
                f"its mean, {sums[row, k]:.6g}, squared that fewer than {VARIANCE_DIGITS} digits "
                "would be right; scale the arrivals down, count what changes with a tally of its "
                "own, or use mtq.simulate"
            )
        return result[self.rows]

    @cached_property
    def _counts(self) -> Bools:
        """Mark the user's variables that move by 1 or more: the queues, and most tallies."""
        events = records(self.phases.net)
        finer = {usage.tally for usage in events.usages}
        for _, x in events.offspring():
            drawn = (pair for law in x.laws for fate in law.fates for pair in fate.counts)
            finer |= {tally for tally, amount in [*x.counts, *drawn] if amount < 1}
        return ~np.isin(np.arange(-len(self.queues), len(self.tallies)), list(finer))

    @cached_property
    def _owner(self) -> Ints:
        """The user's variable, a queue or a tally, of which each of the solver's is a part."""
        return np.append(self.phases.owner, len(self.queues) + np.arange(len(self.tallies)))

    @cached_property
    def _shown(self) -> tuple[dict[Monomial, int], Ints]:
        """A number for each of the user's monomials, and that of each of the solver's."""
        owner = self._owner.tolist()
        position: dict[Monomial, int] = {}
        shown = (tuple(sorted(owner[n] for n in monomial)) for monomial in self.monomials)
        return position, np.array([position.setdefault(key, len(position)) for key in shown])

    def _columns(self, monomials: Sequence[Monomial]) -> Ints:
        """Return to which of these monomials each of the solver's adds, or -1."""
        position, shown = self._shown
        column = np.full(len(position), -1)
        column[[position[monomial] for monomial in monomials]] = np.arange(len(monomials))
        return column[shown]

    @cached_property
    def _sums(self) -> Floats:
        position, shown = self._shown
        column = shown[self.monomial]
        return np.array([np.bincount(column, row, len(position)) for row in self.values])

    def _require_known(self, monomials: Sequence[Monomial]) -> None:
        for variable, reason in self.refused.items():
            if any(variable in (monomial or (ENVIRONMENT,)) for monomial in monomials):
                raise LimitError(reason)

    def _raw(self, monomials: Sequence[Monomial]) -> Floats:
        self._require_known(monomials)
        return self._sums.take([self._shown[0][monomial] for monomial in monomials], axis=1)

    @cached_property
    def _sure(self) -> Bools:
        """Mark, by time, the user's variables of which no part is random."""
        assert self.origin is not None
        sure = np.ones((len(self.values), len(self.queues) + len(self.tallies)), dtype=bool)
        np.logical_and.at(sure.T, self._owner, self.origin.sure().T)
        return sure


def centred(sums: np.ndarray, queues: Bools) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariances [rows, V, V] and the mean squares [rows, V] of V variables.

    `sums` holds the coefficients of each variable, and then of each pair of the upper triangle.
    """
    size = len(queues)
    mean, second = sums[:, :size], np.empty((len(sums), size, size), dtype=sums.dtype)
    rows, columns = np.triu_indices(size)
    second[:, rows, columns] = second[:, columns, rows] = sums[:, size:]
    every = np.arange(size)
    square = 2 * second[:, every, every] + np.where(queues, mean, 0)
    second[:, every, every] = square
    return second - mean[:, :, None] * mean[:, None, :], square


def _doubtful(covariance: Floats, noise: Floats) -> Bools:
    return ~(noise <= 10.0**-VARIANCE_DIGITS * covariance.diagonal(0, 1, 2))
