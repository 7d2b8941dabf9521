"""The eight panels that the authors published, and how far our values lie from their points.

The points are in `book/published/`, and `book/published.md` says how they were read. What counts
as agreement is fixed here, out of reach of a notebook and of `mtq check --update`.
"""

import csv
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mtq._base.checks import Floats
from mtq._base.errors import ModelError
from mtq.compendium._format import num

FOLDER = Path("book", "published")
SLIP = 1e4
"""Figure 2 divides the loss by the 10,000 arrivals without saying so, and Figure 3 builds on it."""
DRIFT = 1e-4
"""How far a recorded difference may move: ten times the rounding of the record."""


@dataclass(frozen=True)
class Panel:
    """One panel of the paper, on the paper's own axes."""

    number: int
    side: str
    chapter: str
    _: KW_ONLY
    shows: str
    points: int
    tolerance: float
    """The relative precision with which the points could be read."""
    x: tuple[str, float, float, str]
    """The label, the two ends and the scale of the axis."""
    y: tuple[str, float, float, str]
    factor: float = 1
    """What turns the quantity on the label into the one that the paper draws."""
    readings: tuple[str, ...] = ("published",)
    """A name for each column of values. The first is judged."""
    recorded: tuple[float, ...] = ()
    """The gap at each point, for a panel that is known to differ."""

    @property
    def name(self) -> str:
        """The name of its file, and of its figure in the chapter."""
        return f"figure{self.number}-{self.side}"

    @property
    def figure(self) -> str:
        """The name of its overlay in the figure data."""
        return self.name.replace("-", "_")

    @property
    def title(self) -> str:
        """What the paper's reader calls it."""
        return f"Figure {self.number}, {self.side}"


_REPAIR, _FAILURE = r"repair rate $\gamma^{(d)}$", r"failure rate $\gamma^{(u)}$"
_LOSS_RATIO = (r"loss ratio $\ell$", 0.001, 1, "log")
_PREMIUM = ("premium share $p$", 0, 1, "linear")
# The paper's Figure 3, right, over ours, less 1. We found no cause: see the chapter.
_EXCESS = (
    *(0.05864, 0.03810, 0.03215, 0.02920, 0.02744, 0.02649, 0.02593, 0.02368),
    *(0.02343, 0.02434, 0.02434, 0.02455, 0.02357, 0.02333, 0.02402, 0.02410),
    *(0.02386, 0.02430, 0.02402, 0.02439, 0.02411, 0.02420, 0.02409),
)
_PANELS = [
    Panel(
        1,
        "left",
        "retrial_repair",
        shows="the loss ratio against the repair rate",
        points=30,
        tolerance=5e-4,
        x=(_REPAIR, 0.001, 5, "log"),
        y=_LOSS_RATIO,
    ),
    Panel(
        1,
        "right",
        "retrial_uptime",
        shows="the loss ratio against the failure rate",
        points=30,
        tolerance=5e-4,
        x=(_FAILURE, 0.001, 5, "log"),
        y=_LOSS_RATIO,
    ),
    Panel(
        2,
        "left",
        "storage_tradeoff",
        shows="the storage against the premium share",
        points=21,
        tolerance=1e-5,
        x=_PREMIUM,
        y=(r"storage $\mathrm{E}\,Z_s(1)$", 0, 1e4, "linear"),
    ),
    Panel(
        2,
        "right",
        "storage_tradeoff",
        shows="the loss against the premium share",
        points=21,
        tolerance=5e-5,
        x=_PREMIUM,
        y=(r"loss $\mathrm{E}\,Z_\ell(1)$ / 10,000", 0, 0.01, "linear"),
        factor=1 / SLIP,
    ),
    Panel(
        3,
        "left",
        "storage_policy",
        shows="the critical cost ratio against the repair rate",
        points=24,
        tolerance=3e-3,
        x=(_REPAIR, 0, 5, "linear"),
        y=(r"cost ratio $\varrho$ × 10,000", 1.72e4, 2e4, "log"),
        factor=SLIP,
        readings=("published, on a log axis", "published, by its labels"),
    ),
    Panel(
        3,
        "right",
        "storage_policy",
        shows="the critical cost ratio against the failure rate",
        points=23,
        tolerance=1e-2,
        x=(_FAILURE, 0, 0.025, "linear"),
        y=(r"cost ratio $\varrho$ × 10,000", 3e5, 1e7, "log"),
        factor=SLIP,
        recorded=_EXCESS,
    ),
    Panel(
        4,
        "top",
        "storage_repair",
        shows="the least repair rate against the premium share",
        points=34,
        tolerance=0,
        x=_PREMIUM,
        y=(_REPAIR, 0, 30, "linear"),
    ),
    Panel(
        4,
        "bottom",
        "storage_repair",
        shows="the loss fraction against the premium share",
        points=34,
        tolerance=5e-5,
        x=_PREMIUM,
        y=(r"$\mathrm{E}\,Z_\ell(2) \,/\, \mathrm{E}\,Z_a(2)$", 0.02, 0.1, "linear"),
    ),
]
PANELS = {panel.name: panel for panel in _PANELS}


def nearest_copy() -> Path:
    """Return the compendium whose points a running notebook uses: its own, or the installed one."""
    package = Path(__file__).parents[1]
    for root in [Path.cwd(), *Path.cwd().parents, package / "_commands" / "bundle"]:
        if (root / FOLDER).is_dir():
            return root
    return package.parent


def read(panel: Panel, root: Path) -> tuple[Floats, Floats]:
    """Return the published x [point], and the published values [reading, point]."""
    path = root / FOLDER / f"{panel.name}.csv"
    way_out = "restore it, as from a fresh 'mtq init DIR'"
    try:
        _, *rows = filter(None, csv.reader(path.read_text("utf-8-sig").splitlines()))
        table = np.array(rows, dtype=float)
    except FileNotFoundError:
        raise ModelError(f"{path} is missing; {way_out}") from None
    except (ValueError, csv.Error):
        raise ModelError(f"{path} is not a table of numbers; {way_out}") from None
    if table.shape != (panel.points, 1 + len(panel.readings)) or not np.isfinite(table).all():
        raise ModelError(f"{path} does not hold the {panel.points} published points; {way_out}")
    return table[:, 0], table[:, 1:].T


def gaps(panel: Panel, published: Floats, computed: ArrayLike) -> Floats:
    """Return how far each published value lies above ours, as a share of ours."""
    ours = panel.factor * np.asarray(computed, dtype=float)
    with np.errstate(all="ignore"):
        relative = np.where(published == ours, 0, published / ours - 1)
    return np.where(np.isnan(relative), np.inf, relative)


def worst(gaps: Floats) -> str:
    """Write the largest gap in size."""
    return share(float(np.abs(gaps).max()))


def share(gap: float) -> str:
    """Write a gap or a tolerance."""
    if not 0 < gap < np.inf:
        return num(gap)
    return np.format_float_positional(100 * gap, 2, fractional=False, trim="-") + "%"
