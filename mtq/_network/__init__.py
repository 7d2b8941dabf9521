"""The event records, the Network that holds them, and the Model that writes them.

The solvers, the builders and the diagram know a network through this interface alone:

- ``records(net)`` gives its events, in the types of `events`. ``rebuilt(net, records)`` makes
  another network of other events, and ``Model`` writes them from names.
- ``clock(net)`` is None if nothing depends on the time. Otherwise it cuts time into stages, in
  each of which the network is ``constant(net, levels)``, with `Timed` events between them.
- ``envelope(net)`` is a constant network in which all that can ever happen does, for questions
  about structure. ``clones``, ``closed_class`` and ``start`` answer the common ones.
"""

from mtq._network.batch import Batch
from mtq._network.clock import Clock, Timeline, clock, constant, envelope, require_constant
from mtq._network.events import (
    OUTSIDE,
    Counts,
    Effect,
    Fate,
    Flow,
    Image,
    Jump,
    Offspring,
    OffspringLaw,
    Profile,
    Records,
    Timed,
    Usage,
)
from mtq._network.model import Model
from mtq._network.network import (
    MAX_PAIRS,
    Initial,
    Network,
    State,
    by_key,
    check_network,
    check_size,
    clones,
    closed_class,
    rebuilt,
    records,
    require_paper,
    start,
)
from mtq._network.schedule import Schedule

__all__ = [
    "MAX_PAIRS",
    "OUTSIDE",
    "Batch",
    "OffspringLaw",
    "Clock",
    "Counts",
    "Effect",
    "Fate",
    "Flow",
    "Image",
    "Initial",
    "Jump",
    "Model",
    "Network",
    "Offspring",
    "Profile",
    "Records",
    "Schedule",
    "State",
    "Timed",
    "Timeline",
    "Usage",
    "by_key",
    "check_network",
    "check_size",
    "clock",
    "clones",
    "closed_class",
    "constant",
    "envelope",
    "rebuilt",
    "records",
    "require_constant",
    "require_paper",
    "start",
]
