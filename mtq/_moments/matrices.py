"""The matrices of Proposition 2 as sparse arrays, cut from the solver's own equations."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mtq._moments.equations import Equations
from mtq._network import Network, require_paper


class Matrices(NamedTuple):
    """The sparse matrices of Proposition 2. Pair (state i, queue n) has index ``i * N + n``."""

    drift: sparse.csr_array
    r""":math:`\mathscr M + \mathscr A`, [I N, I N]."""
    inflow: sparse.csr_array
    r""":math:`\mathscr L`, [I N, I]."""
    generator: sparse.csr_array
    r"""The environment's generator :math:`\bar{\mathscr A}`, [I, I], whose rows sum to 0."""


def matrices(net: Network) -> Matrices:
    r"""Return the paper's matrices, for which :math:`\bar M' = \mathscr L \pi + (\mathscr M + \mathscr A) \bar M`.

    They are for study and for comparison with other methods: the solver does not need them.
    """  # noqa: E501
    require_paper(net, "mtq.matrices")
    equations = Equations(net, 1, tallies=False)
    whole = equations.matrix().sparse()
    states, pairs = np.flatnonzero(equations.monomial == 0), np.flatnonzero(equations.monomial)
    rows = whole[pairs]
    return Matrices(rows[:, pairs], rows[:, states], whole[states][:, states].T.tocsr())
