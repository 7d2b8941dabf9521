"""What do sample paths look like? Both methods are exact in law.

The simulator never uses the moment equations, so it can check them. `run` holds the public call.

- `gillespie` draws every event (Gillespie 1977). It takes any network and gives every tally.
- `leap` draws the jumps alone, and crosses the time between two with multinomial and Poisson
  draws. Unlike tau-leaping it has no step size and no bias, because the customers are independent
  while the environment stands still. `tagged` lists the states of one customer, and `propagator`
  gives the transition probabilities between them.

`plan` chooses the cheaper. Both methods move many paths at once (`walk`), on events that are kept
as flat arrays (`flat`), with draws that stay exact for huge counts (`draws`).
"""

from mtq._simulation.result import Simulation
from mtq._simulation.run import simulate

__all__ = ["Simulation", "simulate"]
