"""Ready-made networks: the three applications of Section 3 and the two sites of Section 4.2.

Each has components (stations, links or locations) that fail and are repaired independently. The
builders share these conventions.

Rates
    A rate is a number, the same for all components, or a list with one entry per component.
    A :class:`mtq.Schedule` can stand for the number, except inside a :class:`Modulated` and in
    :func:`retrial_totals` and :func:`storage_totals`.
``failure``, ``repair``
    The rates at which an up-time and a down-time end. In place of a rate, a :class:`PhaseType`
    gives the law of that time.
``arrival``
    In place of a rate, :class:`Modulated` gives Markov-modulated arrivals.
States
    They are ordered by the number of components that are down, then by the list of those that are
    up: "all up", "down 2", "down 1", "down 0", "down 1,2", ..., "all down". A single component has
    the states "up" and "down". Phases and arrival modes split these states, as in
    "down 1; phases 0,2; mode 1". In state 0 every component has just begun an up-time and every
    modulating chain is in its mode 0.
Tallies
    "arrived" counts every arrival, admitted or not, and "lost" the customers who are lost. All
    builders but :func:`retrial` also declare "usage", the resources held, integrated over time.
"""

from mtq._network import PhaseType
from mtq.models._edges import find_detours
from mtq.models._laws import Modulated
from mtq.models._rerouting import rerouting, rerouting_totals
from mtq.models._retrial import retrial
from mtq.models._storage import storage, two_site_storage
from mtq.models._totals import retrial_totals, storage_totals

__all__ = [
    "Modulated",
    "PhaseType",
    "find_detours",
    "rerouting",
    "rerouting_totals",
    "retrial",
    "retrial_totals",
    "storage",
    "storage_totals",
    "two_site_storage",
]
