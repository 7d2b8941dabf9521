"""The results of the moment solvers, read off the solved unknowns when asked for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from mtq._base import checks
from mtq._base.checks import Floats, Key, Tallies, frozen
from mtq._base.display import Summary, labelled, shown
from mtq._base.errors import LimitError, ModelError
from mtq._moments.solution import ENVIRONMENT, Solution
from mtq._network import by_key


def _out(array: Floats) -> Any:
    return frozen(array) if np.ndim(array) else float(array)


@dataclass(frozen=True, eq=False, repr=False)
class _Means(Summary):
    _solution: Solution

    @property
    def queues(self) -> tuple[str, ...]:
        """The names of the queues."""
        return self._solution.queues

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states."""
        return self._solution.states

    @property
    def t(self) -> Any:
        """The time or times asked for; None in the long run."""
        return None if self._solution.t is None else _out(self._solution.t.copy())

    @property
    def mean(self) -> Floats:
        """The mean of each queue, [N]."""
        return frozen(self._solution.summed([(n,) for n in range(len(self.queues))]))

    @property
    def mean_by_state(self) -> Floats:
        r""":math:`E[M_n 1\{X = i\}]`, [I, N]."""
        return frozen(self._mean_by_state)

    @cached_property
    def _mean_by_state(self) -> Floats:
        return self._solution.by_state([*zip(range(len(self.queues)))])

    def _rows(self) -> list[tuple[str, str]]:
        if self._solution.refused.keys() - {ENVIRONMENT}:
            return [("means", "past the end of a fitted duration")]
        return labelled("mean of", zip(self.queues, self.mean.T, strict=True))


class _Moments(_Means):
    @property
    def order(self) -> int:
        """The highest order of moment that this result holds."""
        return self._solution.order

    @property
    def state_probabilities(self) -> Floats:
        """The law of the environment, [I]."""
        return frozen(np.minimum(self._solution.by_state([()])[..., 0], 1))

    @property
    def covariance(self) -> Floats:
        """The covariance matrix of the queues, [N, N]. Needs order 2.

        A variance is a difference, and loses about log10(mean**2 / variance) digits. If fewer
        than 4 might be left and a closer look cannot mend that, this raises :class:`LimitError`,
        unless the error is below 1e-6, or 1e-8 of the largest variance among the times.
        """
        self._need(2, "covariance")
        return frozen(self._solution.covariance([*range(len(self.queues))]))

    @property
    def variance(self) -> Floats:
        """The variance of each queue, [N], which is the diagonal of :attr:`covariance`."""
        self._need(2, "variance")
        each = [self._solution.covariance([n])[..., 0] for n in range(len(self.queues))]
        return frozen(np.concatenate(each, axis=-1))

    @np.errstate(all="ignore")
    def moment(self, powers: Sequence[int] | Mapping[Any, int], state: Key | None = None) -> Any:
        r"""Return the raw joint moment :math:`E[\prod_n M_n^{k_n}]`.

        `powers` holds one :math:`k_n` per queue, or maps queues to powers. Their sum may not pass
        :attr:`order`. With a `state` i, the product has the further factor :math:`1\{X = i\}`.
        """
        given = by_key("powers", "queue", powers, self.queues)
        ks = checks.whole("powers", given, (len(self.queues),)).tolist()
        self._need(sum(ks), f"moment({tuple(ks)})")
        # m^k is the sum over j of C(m, j) times the number of maps from k things onto j.
        factors = [
            [
                ((n,) * j, special.stirling2(k, j, exact=True) * math.factorial(j))
                for j in range(1, k + 1)
            ]
            for n, k in enumerate(ks)
            if k
        ]
        terms = list(product(*factors))
        monomials = [tuple(n for part, _ in term for n in part) for term in terms]
        counts = np.array([float(math.prod(count for _, count in term)) for term in terms])
        if state is None:
            result = self._solution.summed(monomials) @ counts
        else:
            i = checks.index("state", state, self.states)
            result = self._solution.by_state(monomials)[..., i, :] @ counts
        if not np.isfinite(result).all():
            raise LimitError(f"moment({tuple(ks)}) overflows floating point; ask for lower powers")
        return _out(result)

    def _tallies(self) -> Mapping[str, Any]:
        names, summed = self._solution.tallies, self._solution.summed
        first = len(self.queues)
        return Tallies({name: _out(summed([(z,)])[..., 0]) for z, name in enumerate(names, first)})

    def _need(self, order: int, what: str) -> None:
        if order > self.order:
            raise ModelError(
                f"{what} needs order {order}, but this result has order {self.order}; "
                f"solve again with order={order}"
            )


class _Variances(Tallies[Any]):
    """Works out each variance when asked, so that one past floating point spares the others."""

    def __init__(self, result: Transient) -> None:
        super().__init__(result.total)
        self._result = result

    def __getitem__(self, name: str) -> Any:
        super().__getitem__(name)
        solution = self._result._solution
        variable = len(solution.queues) + solution.tallies.index(name)
        return _out(solution.covariance([variable])[..., 0, 0])

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __repr__(self) -> str:
        texts = []
        for name in self:
            try:
                texts.append(f"{name!r}: {self[name]!r}")
            except LimitError:
                texts.append(f"{name!r}: <lost to rounding>")
        return "{" + ", ".join(texts) + "}"


class Transient(_Moments):
    """The result of :func:`transient` or :func:`periodic`. Several times give a leading axis."""

    @property
    def total(self) -> Mapping[str, Any]:
        """The expected value of each tally over [0, t], by name."""
        return self._tallies()

    @property
    def total_variance(self) -> Mapping[str, Any]:
        """The variance of each tally over [0, t]. Needs order 2; see :attr:`covariance`."""
        self._need(2, "total_variance")
        return _Variances(self)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [("t", shown(self.t)), *self._rows(), *labelled("total", self.total.items())]
        return f"Transient moments to order {self.order}", rows


class Stationary(_Moments):
    """The result of :func:`stationary`."""

    @property
    def rate(self) -> Mapping[str, float]:
        """The long-run growth of each tally per unit of time, by name."""
        return self._tallies()

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [*self._rows(), *labelled("rate", self.rate.items())]
        return f"Stationary moments to order {self.order}", rows


class Integral(_Means):
    """The result of :func:`integral`: each mean, integrated over [0, t]."""

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        return "Means integrated over [0, t]", [("t", shown(self.t)), *self._rows()]
