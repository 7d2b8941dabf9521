"""Hold the chapters' values against the points that the authors published."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtq._base.errors import ModelError
from mtq.compendium._files.places import POINTS
from mtq.compendium._verdicts import published
from mtq.compendium._verdicts.published import PANELS, Panel

COLUMNS = ["Panel", "Points", "Worst gap", "Tolerance", "Result"]


class Comparison(NamedTuple):
    """How one panel stands."""

    panel: Panel
    passed: bool
    result: str
    worst: str = ""
    """Empty if the panel could not be compared."""
    files: Mapping[str, bytes] = {}
    """The panel's plain table, with its description."""

    def row(self) -> list[str]:
        """Return its entry for each of `COLUMNS`."""
        panel = self.panel
        points = str(panel.points if self.worst else 0)
        tolerance = published.share(panel.tolerance)
        return [panel.title, points, self.worst or "-", tolerance, self.result]


def panels(root: Path, chapters: Collection[str] | None, held_only: bool) -> list[Panel]:
    """Return the panels of some chapters, or of all.

    With `held_only`, leave out those whose points this compendium lacks.
    """
    chosen = [panel for panel in PANELS.values() if chapters is None or panel.chapter in chapters]
    held = [panel for panel in chosen if (root / POINTS / f"{panel.name}.csv").is_file()]
    return held if held_only else chosen


def not_compared(panel: Panel, why: object) -> Comparison:
    """Return the failure of a panel that has no values, or no points."""
    return Comparison(panel, False, f"COULD NOT BE COMPARED: {why}")


def compare(
    panel: Panel, root: Path, ours: list[float], made_with: Mapping[str, Any]
) -> Comparison:
    """Judge our values at a panel's points."""
    if len(ours) != panel.points:
        return not_compared(panel, f"{panel.chapter} did not draw it")
    try:
        _, points = published.read(panel, root)
    except ModelError as error:
        return not_compared(panel, error)
    files = published.data_files(panel, root, ours, made_with)
    gaps, *others = published.gaps(panel, points, ours)
    worst = published.worst(gaps)
    if outside := int((np.abs(gaps) > panel.tolerance).sum()):
        result = f"HAS LEFT THE PUBLISHED CURVE at {outside} points"
        return Comparison(panel, False, result, worst, files)
    remarks = ["agrees"]
    if panel.factor != 1:
        remarks.append("but for the factor 10,000")
    for other in others:
        remarks.append(f"on a log axis ({published.worst(other)} by its labels)")
    return Comparison(panel, True, ", ".join(remarks), worst, files)


def table(comparisons: list[Comparison]) -> str:
    """Return a row of plain text for each panel."""
    rows = [COLUMNS, *(comparison.row() for comparison in comparisons)]
    return "\n".join("{:<17}{:>6}{:>11}{:>11}  {}".format(*row) for row in rows)
