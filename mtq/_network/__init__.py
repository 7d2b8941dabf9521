"""The event records, the Network that holds them, and the Model that writes them.

The solvers, the builders and the diagram know a network through this interface alone:

- ``records(net)`` gives its events, in the types of `events`. ``rebuilt(net, records)`` makes
  another network of other events, and ``Model`` writes them from names.
- ``beginning(net, initial, state)`` reads a start (`start`). It writes each stay as ordinary events
  on hidden phases (`phases`), and sets the clock.
- ``clock(net)`` is None if nothing depends on the time. Otherwise it cuts time into stages
  (`clock`, `instants`), in each of which the network is ``constant(net, multipliers)``.
- ``envelope(net)`` is a constant network in which all that can ever happen does, and
  ``eventual(net)`` keeps what is in force in the long run (`structure`).
- ``require_fit(net, times)`` refuses what a fitted duration cannot answer (`trust`). The fit is
  made in `fitting`: an `erlang_mixture` within one of the `bands` around the `durations`.
"""

from mtq._network.batch import Batch
from mtq._network.clock import Clock, Timeline, clock, require_constant
from mtq._network.effects import unchanged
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
    Stay,
    Timed,
    Usage,
)
from mtq._network.model import Model
from mtq._network.network import (
    MAX_PAIRS,
    Network,
    by_key,
    check_network,
    check_size,
    rebuilt,
    records,
    require_paper,
)
from mtq._network.phase_type import PhaseType
from mtq._network.phases import Phases, with_phases
from mtq._network.schedule import Schedule
from mtq._network.start import Aged, Beginning, Initial, Start, State, beginning
from mtq._network.structure import (
    changed,
    clones,
    closed_class,
    constant,
    envelope,
    eventual,
    instant_after,
    since,
)
from mtq._network.trust import require_fit

__all__ = [
    "MAX_PAIRS",
    "OUTSIDE",
    "Aged",
    "Batch",
    "Beginning",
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
    "OffspringLaw",
    "PhaseType",
    "Phases",
    "Profile",
    "Records",
    "Schedule",
    "Start",
    "State",
    "Stay",
    "Timed",
    "Timeline",
    "Usage",
    "beginning",
    "by_key",
    "changed",
    "check_network",
    "check_size",
    "clock",
    "clones",
    "closed_class",
    "constant",
    "envelope",
    "eventual",
    "instant_after",
    "rebuilt",
    "records",
    "require_constant",
    "require_fit",
    "require_paper",
    "since",
    "unchanged",
    "with_phases",
]
