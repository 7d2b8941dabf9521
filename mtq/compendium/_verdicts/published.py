"""The eight panels that the authors published, and how far our values lie from their points.

The points are in `book/published/`, and `book/published.md` says how they were read. What counts
as agreement is fixed here, out of reach of a notebook and of `mtq check --update`.
"""

import csv
import json
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtq._base.checks import Floats
from mtq._base.errors import ModelError
from mtq.compendium._files.places import POINTS
from mtq.compendium._files.prose import num

SLIP = 1e4
"""Figure 2 divides the loss by the 10,000 arrivals without saying so, and Figure 3 builds on it."""
TABLE = ["x", "published", "computed", "gap"]
"""The columns of a panel's plain table."""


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
        tolerance=3e-3,
        x=(_FAILURE, 0, 0.025, "linear"),
        y=(r"cost ratio $\varrho$ × 10,000", 3e5, 1e7, "log"),
        factor=SLIP,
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


def read(panel: Panel, root: Path) -> tuple[Floats, Floats]:
    """Return the published x [point], and the published values [reading, point]."""
    path = root / POINTS / f"{panel.name}.csv"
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


def data_files(
    panel: Panel, root: Path, computed: ArrayLike, made_with: Mapping[str, Any]
) -> dict[str, bytes]:
    """Return a panel's plain table, in the paper's units, and the file that describes it.

    `made_with` holds the parameters and the versions of the run that gave the computed values.
    """
    x, published = read(panel, root)
    found = gaps(panel, published, computed)
    rows = np.column_stack([x, published[0], panel.factor * np.asarray(computed), found[0]])
    lines = [",".join(TABLE), *(",".join(map(repr, row)) for row in rows.tolist())]
    described = {
        "format": 1,
        "panel": f"{panel.title}: {panel.shows}",
        "source": "Fiems, Mandjes and Patch, preprint of 12 November 2017",
        "chapter": panel.chapter,
        "columns": {
            "x": panel.x[0],
            "published": f"{panel.y[0]}; {panel.readings[0]}",
            "computed": f"our value times {panel.factor:g}",
            "gap": "published / computed - 1",
        },
        "tolerance": panel.tolerance,
        "other readings": dict(zip(panel.readings[1:], published[1:].tolist(), strict=True)),
        **made_with,
    }
    return {
        f"{panel.name}.csv": "\n".join([*lines, ""]).encode(),
        f"{panel.name}.json": (json.dumps(described, indent=1) + "\n").encode(),
    }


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
