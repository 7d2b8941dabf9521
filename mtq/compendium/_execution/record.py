"""What a running notebook hands back: its figures' data, its answers and its claims.

This module is also an IPython extension. Once loaded, it adds an unseen output to each cell, with
what the cell has recorded. Whoever ran the notebook reads those outputs, and takes them out.
"""

import json
import math
import os
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mtq.compendium._figures import show
from mtq.compendium._figures.figure_data import Curve, Drawing, Figures
from mtq.compendium._verdicts.against_paper import Comparison, compare, not_compared
from mtq.compendium._verdicts.claims import Claim
from mtq.compendium._verdicts.published import Panel

WATCH = "MTQ_WATCH"
"""This variable, if set, makes the run a rerun. It lists the parameters that were given."""
_KEY = "mtq record"


def plain(value: Any) -> Any:
    """Return a value as strict JSON holds it. That has no number for infinity, so it is text."""
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if value is None or isinstance(value, str | int):
        return value
    try:
        number = float(value)
    except (TypeError, ValueError):
        return type(value).__name__
    if math.isnan(number):
        return "undefined"
    return number if math.isfinite(number) else str(number)


@dataclass
class Record:
    """The figures, headline answers and claims of one run."""

    figures: Figures = field(default_factory=dict)
    answers: dict[str, str] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    published: dict[str, list[float]] = field(default_factory=dict)
    """Our values at the points of each published panel."""
    at_defaults: bool = True
    parameters: dict[str, Any] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    """The answers in full precision, by name. `answers` holds them as shown, by label."""
    labels: dict[str, str] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    """In a rerun, each figure as PNG, PDF and SVG, in base 64."""
    held: dict[int, Any] = field(default_factory=dict)
    """What the given parameters hold after each cell, by its execution count."""

    def made_with(self) -> dict[str, Any]:
        """Return the parameters of the run, and the versions of the software that made it."""
        versions = {name: version(name) for name in ("mtq", "numpy", "scipy", "matplotlib")}
        versions["python"] = platform.python_version()
        return {"parameters": self.parameters, "versions": versions}

    def against_paper(self, panel: Panel, root: Path) -> Comparison:
        """Judge a panel afresh from the values in this record, whatever its verdict says."""
        if not self.at_defaults:
            why = f"{panel.chapter} is not at the paper's parameters; 'mtq run' tries others"
            return not_compared(panel, why)
        return compare(panel, root, self.published.get(panel.name, []), self.made_with())

    def take(self, outputs: list[Any]) -> None:
        """Read what a cell has recorded, and remove it from the cell's outputs."""
        for output in [x for x in outputs if _KEY in x.get("metadata", {})]:
            outputs.remove(output)
            sent = json.loads(output["metadata"][_KEY])
            self.files |= sent.pop("files")
            self.held |= {int(count): values for count, values in sent.pop("held").items()}
            self.claims = [Claim(**claim) for claim in sent.pop("claims")]
            for name, drawn in sent.pop("figures").items():
                curves = {key: [Curve(**x) for x in drawn[key]] for key in ("curves", "former")}
                self.figures[name] = Drawing(**drawn | curves)
            vars(self).update(sent)


watched: Record | None = None
"""In a kernel that has loaded this extension, the record so far."""


def is_a_rerun() -> bool:
    """Say whether `mtq run` has started this kernel."""
    return WATCH in os.environ


def load_ipython_extension(shell: Any) -> None:
    """Start recording."""
    from IPython.display import display

    global watched
    watched = record = Record()
    names = os.environ.get(WATCH, "").split()
    sent: set[str] = set()

    def send(result: Any) -> None:
        held = {name: plain(shell.user_ns[name]) for name in names if name in shell.user_ns}
        figures = {name: x for name, x in record.figures.items() if name not in sent}
        news = replace(record, figures=figures, held={result.execution_count or 0: held})
        display({}, metadata={_KEY: json.dumps(news, default=vars)}, raw=True)
        sent.update(figures)
        record.files.clear()

    def plain_figure(figure: Any) -> Any:
        """A notebook without a `Chapter` has a figure checked by giving it a label."""
        if not (name := figure.get_label()):
            return None
        record.figures[show.checked_name(name)] = show.read(figure)
        record.files |= show.exported(figure, name) if is_a_rerun() else {}
        return {}, {"labelled": name}

    shell.events.register("post_run_cell", send)
    formatter = shell.display_formatter.mimebundle_formatter
    formatter.for_type_by_name("matplotlib.figure", "Figure", plain_figure)
