"""What the solvers are asked, and what they answer."""

from typing import NamedTuple

import numpy as np

from mtq._base.checks import Bools, Floats, Ints
from mtq._network import Network


class Problem(NamedTuple):
    """A network, started from `population` with the environment in `law`.

    A population has a coordinate for each queue, then one for each tally, which grows by whole
    numbers. The question is about the sum of the `counted` coordinates. Once that sum is above
    `level`, the chain stops.
    """

    net: Network
    population: Ints
    law: Floats
    counted: Bools
    level: int | None = None

    def passed(self, population: Ints) -> Bools:
        """Mark the populations that are above the level."""
        if self.level is None:
            return np.zeros(len(population), dtype=bool)
        return np.asarray(population[:, self.counted].sum(axis=1) > self.level)


class Law(NamedTuple):
    """Point k, `(state[k], population[k])`, has `probability[k]`, and the level has `passed`.

    `missing` is the error without rounding, and `edge` holds the populations just past the region.
    """

    state: Ints
    population: Ints
    probability: Floats
    edge: Ints
    missing: float
    error: float
    passed: float = 0.0
