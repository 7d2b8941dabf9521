"""Gillespie's direct method: every arrival, move, departure and jump is an event.

References
----------
Gillespie (1977). Exact stochastic simulation of coupled chemical reactions.
"""

import numpy as np

from mtq._base.checks import Bools, Floats, Ints
from mtq._simulation.walk import Job, Walk

_REVIEW = 64
"""Steps between two looks for queues that have emptied on every path."""


class Gillespie(Walk):
    """Each step draws one event per path, with probability in proportion to its rate.

    Only the flows out of queues that may be occupied on some path are looked at.
    """

    def __init__(self, job: Job, paths: int, rng: np.random.Generator) -> None:
        super().__init__(job, paths, rng)
        self._random = any(flow.offspring.laws for flow in job.flat.flows)
        self._occupied: Bools = self.values.max(axis=0) > 0
        self._steps = 0

    def rates(self, multipliers: Floats) -> Floats:
        flat = self.flat
        self._steps += 1
        if self._steps % _REVIEW == 0:
            self._occupied[:] = self.values.any(axis=0)
        live = flat.flow_rates.among(self.state, np.flatnonzero(self._occupied[flat.source]))
        rates = flat.flow_rates(self.state, live) * self.values[:, flat.source[live]]
        if multipliers.shape[1] > 1:
            rates *= multipliers[:, flat.flow_schedule[live]]
        self._live, self._running_sum = live, np.empty((len(live) + 1, len(self.state)))
        self._running_sum[0] = flat.jump_rate(self.state, multipliers)
        self._running_sum[1:] = rates.T
        if len(self.state) < 128:
            np.cumsum(self._running_sum, axis=0, out=self._running_sum)
        else:  # the same sums; cumsum is several times slower down the columns of a wide array
            for above, row in zip(self._running_sum, self._running_sum[1:], strict=False):
                row += above
        return self._running_sum[-1]

    def advance(self, span: Floats, multipliers: Floats, fired: Ints) -> None:
        flat, values = self.flat, self.values
        flat.integrate(values, self.state, span)
        point = (1 - self.rng.random(len(span))) * self._running_sum[-1]
        event = (self._running_sum < point).sum(axis=0)[fired]
        if (jumping := fired[event == 0]).size:
            flat.jump(self.rng, values, self.state, multipliers, jumping)
            self._notice(jumping)
        paths, flow = fired[event > 0], self._live[event[event > 0] - 1]
        self._occupied[flat.fire(self.rng, values, paths, flow)] = True
        if self._random:
            self._notice(paths[flat.batched[flow]])

    def apply_timed(self, arrived: Ints) -> None:
        super().apply_timed(arrived)
        self._notice(arrived)

    def _notice(self, paths: Ints) -> None:
        if not self._occupied.all():
            self._occupied |= self.values[paths].any(axis=0)
