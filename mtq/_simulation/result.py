"""What a simulation returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtq._base import checks
from mtq._base.checks import Floats, Ints, Key, frozen
from mtq._base.display import Summary, shown
from mtq._base.errors import ModelError
from mtq._network import Network


class _Totals(checks.Tallies[Any]):
    """Tallies that say why one of the network's is missing, and how to get it."""

    def __init__(self, values: Mapping[str, Any], absent: Mapping[str, str]) -> None:
        super().__init__(values)
        self._absent = absent

    def __getitem__(self, name: str) -> Any:
        if name in self._absent:
            raise checks._UnknownTallyError(self._absent[name])
        return super().__getitem__(name)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Summary):
    """Independent paths of a network, from :func:`simulate`.

    With a list of times, every array has a leading time axis, in the order of `t`.

    Attributes
    ----------
    network : Network
        What was simulated.
    t : float or array [T]
        The times asked for.
    method : str
        The method that ran, ``"leap"`` or ``"gillespie"``.
    seed : int
        Repeats the run, even if it was not seeded.
    population : array of int [paths, N]
        The number of customers in each queue.
    state : array of int [paths]
        The index of the environment's state.
    """

    network: Network
    t: float | Floats
    method: str
    seed: int
    population: Ints
    state: Ints
    _totals: dict[str, np.ndarray]
    _absent: dict[str, str]

    def __post_init__(self) -> None:
        for array in (np.asarray(self.t), self.population, self.state, *self._totals.values()):
            frozen(array)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        self.__post_init__()

    @property
    def paths(self) -> int:
        """The number of paths."""
        return self.state.shape[-1]

    @property
    def queues(self) -> tuple[str, ...]:
        """The names of the queues."""
        return self.network.queues

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states."""
        return self.network.states

    def queue(self, queue: Key) -> Ints:
        """Return the population of one queue, by name or index, [paths]."""
        return self.population[..., checks.index("queue", queue, self.queues)]

    @property
    def total(self) -> Mapping[str, np.ndarray]:
        """Each tally over [0, t], [paths], in integers if it counts one at a time."""
        return _Totals(self._totals, self._absent)

    @property
    def mean(self) -> Floats:
        """The sample mean of the population, [N]."""
        return frozen(self.population.mean(axis=-2))

    @property
    def standard_error(self) -> Floats:
        """The standard error of :attr:`mean`, which is the standard deviation over sqrt(paths).

        It is 0 if all paths agree, which says nothing of an event too rare for them to have seen.
        """
        return self._standard_error(self.population, -2)

    @property
    def total_mean(self) -> Mapping[str, Any]:
        """The sample mean of each tally."""
        means = {name: _plain(x.mean(axis=-1)) for name, x in self._totals.items()}
        return _Totals(means, self._absent)

    @property
    def total_standard_error(self) -> Mapping[str, Any]:
        """The standard error of each :attr:`total_mean`."""
        errors = {name: self._standard_error(x, -1) for name, x in self._totals.items()}
        return _Totals(errors, self._absent)

    def _standard_error(self, sample: np.ndarray, axis: int) -> Any:
        if self.paths < 2:
            raise ModelError("paths is 1; a standard error needs at least 2")
        return _plain(sample.std(axis=axis, ddof=1) / np.sqrt(self.paths))

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        last = np.unravel_index(np.argmax(self.t), np.shape(self.t))
        samples = [(f"mean {name}", self.queue(name)) for name in self.queues[:12]]
        samples += [(f"total {name}", x) for name, x in self._totals.items()]
        rows = [("t", shown(self.t))]
        if last:
            rows.append(("shown at", shown(np.max(self.t))))
        unseen = False
        for label, sample in ((label, x[last]) for label, x in samples):
            text = shown(sample.mean())
            if self.paths > 1 and (sample == sample[0]).all():
                text, unseen = f"{text} on every path", True
            elif self.paths > 1:
                text += f" ± {self._standard_error(sample, -1):.2g}"
            rows.append((label, text))
        if unseen:
            bound = -np.expm1(np.log(0.05) / self.paths)
            rows += [
                ("on every path", "no path saw an event that changes it, so the chance of one is"),
                ("", f"below {bound:.2g} (95% confidence). That does not bound the mean:"),
                ("", "mtq.transient gives the mean, and mtq.chance the chance"),
            ]
        if len(self.queues) > 12:
            rows.append(("not shown", f"{len(self.queues) - 12} more queues"))
        if self._absent:
            why = " (method='gillespie' can give every tally)" * (self.method == "leap")
            rows.append(("not simulated", checks.listing(self._absent) + why))
        what = f"{self.paths:,} paths" if self.paths > 1 else "1 path"
        return f"Simulation of {what} by {self.method}" + ", ± standard error" * (
            self.paths > 1
        ), rows


def _plain(value: Any) -> Any:
    """Return a number as a float, and an array read-only."""
    return frozen(value) if np.ndim(value) else float(value)
