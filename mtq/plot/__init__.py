"""Pictures of networks and results.

Each function draws on `ax`, or on a new figure, returns the axes, and leaves matplotlib's global
style alone. matplotlib is optional, and is loaded by the first call.

`STYLE` is the book's style as a dict of rcParams: ``with plt.rc_context(mtq.plot.STYLE): ...``.
`COLORS` is its colour-blind-safe cycle: `BLUE`, `RED`, `GREEN`, `ORANGE`, `PURPLE`, `SKY`, `BLACK`
and `GREY`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from mtq._network import Network, check_network
from mtq.plot._axes import check_axes
from mtq.plot._charts import distribution, elasticities, means, paths
from mtq.plot._style import BLACK, BLUE, COLORS, GREEN, GREY, ORANGE, PURPLE, RED, SKY, STYLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "BLACK",
    "BLUE",
    "COLORS",
    "GREEN",
    "GREY",
    "ORANGE",
    "PURPLE",
    "RED",
    "SKY",
    "STYLE",
    "diagram",
    "distribution",
    "elasticities",
    "means",
    "paths",
]


def diagram(
    net: Network,
    ax: Axes | None = None,
    *,
    positions: Mapping[Any, ArrayLike] | None = None,
    state_positions: Mapping[Any, ArrayLike] | None = None,
    rates: bool | None = None,
    environment: bool = True,
    symbols: Mapping[tuple[Any, ...], str] | None = None,
    state_symbols: Mapping[tuple[Any, Any], str] | None = None,
) -> Axes:
    r"""Draw a network: its queues above, and its environment below.

    Thin solid arrows carry one customer at a time. Thick broken arrows are multiplicative
    transitions, which move, drop or copy a whole queue; the jumps of the environment that set them
    off are drawn alike. An arrow is drawn if it exists in some state, and one with two heads stands
    for two alike. Rates have three digits, and tallies that count departures stand in brackets.
    The layout is the same at every call.

    A batch shows its size or its mean, a scatter its chances, an event at a set time that time,
    and a schedule its least and greatest rate.

    More than 8 states are only counted. More than 16 queues, or 120 arrows, are shown as a matrix
    with one mark per arrow.

    Parameters
    ----------
    net : Network
        What to draw.
    ax : matplotlib Axes, optional
        Where to draw; text shrinks to fit. The default is a new figure of the right height.
    positions, state_positions : mapping, optional
        A point (x, y) for every queue, or for every state, in any unit. Placing them yourself
        raises the limits to 120 queues and 16 states.
    rates : bool, optional
        True labels every arrow and False none. The default labels those that have room.
    environment : bool
        Whether to draw the environment.
    symbols, state_symbols : mapping, optional
        A symbol for some arrows between queues, or between states, by (source, target), with None
        for the outside: ``{(None, "station"): r"$\lambda$"}``. It stands before the rate, or alone
        with ``rates=False``. In `symbols` a third entry picks one of several arrows: the tally
        that a departure counts, or ``"spawn"``. Thick arrows need ``"jump"`` or ``"at"``. The
        symbol of an arrow that is not drawn, as when its rate is 0, is left out.
    """
    check_network(net)
    check_axes(ax)
    from mtq.plot._diagram import draw

    return draw(net, ax, positions, state_positions, rates, environment, symbols, state_symbols)
