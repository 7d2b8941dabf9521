"""What is the law of the populations and the environment, at some times or in the long run?

`distribution` holds the public call. With `of=`, `lumping` first finds the smallest network in
which that queue, sum or tally has the same law. `methods` then chooses:

- `independent`, if each customer goes its own way whatever the environment does. The count is then
  a sum of Poisson and binomial counts, and no chain is needed. It goes first where it applies.
- `projection` otherwise: the Markov chain itself, on a finite region that follows the mass.

`result` reads the law, and asks for a finer one when a tail needs it. `support` and `structure`
say, from the events alone, what is certain and what is impossible. `budget` holds the limits.
"""

from mtq._distribution.distribution import distribution
from mtq._distribution.result import Distribution

__all__ = ["Distribution", "distribution"]
