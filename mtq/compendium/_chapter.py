"""The object through which a notebook reports: parameters, figures, answers and claims."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtq._base import checks
from mtq._base.errors import ModelError
from mtq.compendium._execution import record
from mtq.compendium._execution.record import Record, plain
from mtq.compendium._figures.figure_data import TOLERANCE
from mtq.compendium._figures.show import apply_style, show
from mtq.compendium._figures.slider import Sliders
from mtq.compendium._files.places import nearest_copy
from mtq.compendium._files.prose import entry, escape, markdown_table, num, say, table, written
from mtq.compendium._parameters import injection
from mtq.compendium._parameters.kinds import (
    Computed,
    Parameter,
    ParameterError,
    combined,
    inferred,
    resolve,
)
from mtq.compendium._verdicts import claims, overlay, published
from mtq.compendium._verdicts.claims import Claim


class Chapter:
    """One notebook of the book. Build it in the cell after the `parameters` cell.

    It refuses bad parameters, puts the cleaned values back in the notebook's variables, shows
    them in a table, and applies the book's plotting style.

    Parameters
    ----------
    variables : dict
        The notebook's ``globals()``.
    section : str, optional
        The section of the paper, such as ``"4.1"``; empty for a chapter that has none.
    **parameters
        Every line of the `parameters` cell is a parameter. To give one bounds, or to name the
        paper's value, declare it here as a `Number`, `Integer`, `Numbers`, `Flag`, `Choice`,
        `Text`, `File` or `Data`, written with literals so that it can be read without a kernel.

    Attributes
    ----------
    at_defaults : bool
        Whether every parameter has its declared value, which is the paper's where it has one.
    """

    def __init__(
        self, variables: dict[str, Any], section: str = "", /, **parameters: Parameter
    ) -> None:
        from IPython.display import display

        for name in parameters:
            if name not in variables:
                raise ParameterError(f"{name} has no value; set it in the parameters cell")
        lines = inferred(injection.parameters_cell(variables, parameters))
        added = {k: kind for k, kind in lines.items() if k in variables and k not in parameters}
        injected = injection.injected(variables, watched=record.watched is not None)
        given = {name: variables.get(name) for name in [*parameters, *injected]}
        cleaned = resolve(parameters | added, given)
        variables.update({name: cleaned[name] for name in given})
        values = {name: plain(variables[name]) for name in cleaned}
        defaults = plain(resolve(parameters | added, {}))
        fixed = (name for name in values if not isinstance(added.get(name), Computed))
        self.at_defaults = all(values[name] == defaults[name] for name in fixed)
        self._section = section
        self._record = record.watched or Record()
        self._record.at_defaults = self.at_defaults
        self._record.parameters = values
        self._extensions: dict[str, str] = {}
        apply_style()

        # The cell's comments give the meanings, but the page of a rerun leaves that cell out.
        listed = combined(parameters | added, lines) if record.is_a_rerun() else parameters
        listed = {name: kind for name, kind in listed.items() if name in values}
        shown = {name: written(values[name]) for name in listed}
        columns = 3 if not listed or any(kind.meaning for kind in listed.values()) else 2
        rows = [(f"`{x}`", escape(shown[x]), listed[x].meaning)[:columns] for x in listed]
        markdown = markdown_table(["Parameter", "Value", "Meaning"][:columns], rows)
        # nbval keeps no history of cells, so there only the variables show that lines were added.
        unseen = not lines and any(isinstance(x, int | float) for x in variables.values())
        if rows or not (added or unseen):
            display({"text/markdown": markdown}, metadata={"parameters": shown}, raw=True)

    def require(self, condition: Any, message: str) -> None:
        """Refuse the parameters with `message` unless `condition` holds."""
        if not condition:
            raise ParameterError(message)

    def figure(
        self,
        figure: Any,
        name: str,
        caption: str,
        *,
        alt: str,
        tolerance: float | Mapping[str, float] = TOLERANCE,
        unchecked: str = "",
    ) -> None:
        """Show a matplotlib figure with its caption, record what is plotted, and close it.

        Parameters
        ----------
        name : str
            Names the figure's files and its stored data: lower case, digits and underscores.
        caption : str
            Markdown.
        alt : str
            What the figure shows, in plain text, for a reader who cannot see it.
        tolerance : float or mapping
            How far a value may move, relative to the smaller of the stored and the new one,
            before `mtq check` fails. A mapping sets it for single curves, by label.
        unchecked : str, optional
            A reason to leave the figure out of the check, which then lists it with this reason.
        """
        self._show(figure, name, caption, alt, tolerance, unchecked=unchecked)

    def slider(
        self,
        figure: Any,
        name: str,
        caption: str,
        frame: Callable[..., Any],
        sliders: Mapping[str, ArrayLike],
        *,
        start: float | Sequence[float] | None = None,
        alt: str,
        tolerance: float | Mapping[str, float] = TOLERANCE,
    ) -> None:
        """Show a figure in which one or two sliders move some lines.

        Every setting is computed here, and checked by `mtq check`. Without JavaScript, the
        figure is a still picture at `start`. The rest is as for `figure`.

        Parameters
        ----------
        frame : function
            Takes one value for each slider, and returns ``{line: (x, y)}`` for lines of
            ``ax.plot``, ``ax.axvline`` or ``ax.axhline`` and for areas of ``ax.fill``. One that it
            leaves out is hidden. It may return a pair: that, and a sentence in plain text.
        sliders : mapping
            The label of each slider, in plain text, and its values. At most 200 settings in all.
        start : number or pair of numbers, optional
            The first setting, which is added to the values. The default is their middle.
        """
        moving = Sliders(frame, sliders, start)
        self._show(figure, name, caption, alt, tolerance, sliders=moving)

    def _show(self, *figure: Any, **options: Any) -> None:
        figures = self._record.figures if record.watched else None
        files = self._record.files if record.is_a_rerun() else None
        show(*figure, figures=figures, files=files, **options)

    def answer(
        self, label: str, value: Any, digits: int = 4, *, name: str = "", shown: str = ""
    ) -> None:
        """Record a headline answer, for `summary` and for `mtq run`.

        Parameters
        ----------
        value : number, list of numbers, or plain text
            `mtq run` stores it in full precision.
        name : str, optional
            What a program knows it by, whatever the numbers. The default is the label.
        shown : str, optional
            Plain text to show in place of the rounded value, such as ``percent(value)``.
        """
        if not (isinstance(name, str) and isinstance(shown, str)):
            raise ModelError(f"answer {label!r}: give name and shown as text")
        rounded = value if isinstance(value, str) else entry(value, digits)
        self._record.answers[label] = shown or rounded
        self._record.values[name or label] = plain(value)
        self._record.labels[name or label] = label

    def claim(
        self,
        what: str,
        *,
        paper: Any,
        computed: Any,
        rtol: float = 0,
        atol: float = 0,
        says: str = "",
        digits: int = 6,
        inferred: str = "",
        note: str = "",
        section: str = "",
        basis: str = "",
        reading: str = "",
        misprint: str = "",
        conjecture: bool = False,
        figure: int | None = None,
        source: str = "",
        about: str = "",
    ) -> None:
        """Judge a number of the paper, or a formula of it evaluated at many points.

        It is reproduced if ``|computed - paper| <= atol + rtol * |paper|`` everywhere.
        Claims are kept only when `at_defaults`.

        Parameters
        ----------
        what : str
            The quantity, in Markdown.
        says : str, optional
            How to show the paper's side, such as a formula, instead of as a number.
        digits : int
            Significant digits shown.
        inferred : str, optional
            The parameter that the paper leaves out, with the value that we gave it.
        note : str, optional
            A remark to go with the verdict.
        section : str, optional
            The section of the paper, if it is not the chapter's.
        basis : {"number", "formula", "trend", "figure"}, optional
            Whether the paper's side is a number that it prints, its formula typed in as printed,
            a statement in its text, or points read from its figure.
        reading : str, optional
            How we read a passage that can be read in more than one way.
        misprint : str, optional
            What a misprinted passage evidently means. `paper` is then that meaning.
        conjecture : bool
            The paper offers this as a guess, so it is supported or not, and cannot differ.
        figure : int, optional
            The number of the paper's figure that this judges.
        source : str, optional
            Another work than the paper, such as ``"Smith (2020)"``, if the claim is that work's.
            Its verdict is listed apart, and counts neither for nor against the paper.
        about : str, optional
            The heading of the passage, or the name of the figure, that the verdict links to.
        """
        if not self.at_defaults:
            return
        theirs, ours = np.broadcast_arrays(np.asarray(paper, float), np.asarray(computed, float))
        if ours.size == 0:
            raise ModelError(f"claim {what!r} compares nothing; give at least one value")
        close = np.isclose(ours, theirs, rtol=rtol, atol=atol)
        if ours.size <= 4:
            noise = close & (theirs == 0) & (atol <= 1e-6)
            shown = num(np.where(noise, 0, ours).ravel(), digits)
            says = says or "gives " * (basis == "formula") + num(theirs.ravel(), digits)
        elif close.all():
            shown = f"agrees at all {num(ours.size)} points"
        else:
            shown = (
                f"differs at {num((~close).sum())} of {num(ours.size)} points, first "
                f"{num(ours[~close][0], digits)} against {num(theirs[~close][0], digits)}"
            )
        limits = [f"± {num(atol)}"] * (atol > 0) + [f"{num(rtol)} relative"] * (rtol > 0)
        self.trend(
            what,
            close.all(),
            says=says or f"{num(ours.size)} values",
            computed=shown,
            tolerance=" plus ".join(limits) or "exact",
            inferred=inferred,
            note=note,
            section=section,
            basis=basis,
            reading=reading,
            misprint=misprint,
            conjecture=conjecture,
            figure=figure,
            source=source,
            about=about,
        )

    def trend(
        self,
        what: str,
        holds: Any,
        *,
        says: str,
        computed: str,
        tolerance: str = "true or false",
        inferred: str = "",
        note: str = "",
        section: str = "",
        basis: str = "",
        reading: str = "",
        misprint: str = "",
        conjecture: bool = False,
        figure: int | None = None,
        source: str = "",
        about: str = "",
    ) -> None:
        """Judge a statement of the paper that is true or false, such as a trend or a shape.

        `holds` is the computed truth value; `says` and `computed` word the two sides, and
        `tolerance` the test. The other arguments are those of `claim`.
        """
        _require_truth_value(what, holds)
        if basis not in ("", *claims.BASES):
            raise ModelError(checks.unknown("basis", basis, claims.BASES))
        if figure is not None and (type(figure) is not int or figure < 1):
            raise ModelError(f"claim {what!r} has figure = {figure!r}; give its number, such as 3")
        caveats = [
            (claims.MISPRINT, "Evidently meant", misprint),
            (claims.READING, "Our reading", reading),
            (claims.INFERRED, "Inferred", inferred),
        ]
        if not all(isinstance(text, str) for _, _, text in caveats):
            raise ModelError(f"claim {what!r}: give misprint, reading and inferred in words")
        if not (isinstance(source, str) and isinstance(about, str)):
            raise ModelError(f"claim {what!r}: give source and about in words")
        if not self.at_defaults:
            return
        if conjecture:
            verdict = claims.SUPPORTED if holds else claims.UNSUPPORTED
        else:
            agreed = next((kind for kind, _, text in caveats if text), claims.REPRODUCED)
            verdict = agreed if holds else claims.DIFFERS
        remarks = [f"{label}: {text.rstrip('.')}." for _, label, text in caveats if text]
        note = " ".join([*remarks, note]).strip()
        source = " ".join(source.split())
        if not (section or source):
            section = self._section
        claim = Claim(
            section, what, says, computed, tolerance, verdict, note, basis, figure, source, about
        )
        if claim not in self._record.claims:
            self._record.claims.append(claim)

    def published(
        self,
        panel: str,
        function: Callable[[float], float],
        caption: str,
        *,
        levels: Sequence[float] = (),
        thresholds: Sequence[float] = (),
        **remarks: Any,
    ) -> Any:
        """Draw one of the paper's eight panels over our curve, and judge it point by point.

        Like a claim, this is done only when `at_defaults`.

        Parameters
        ----------
        panel : str
            Its name, such as ``"figure2-left"``: see `book/published/`.
        function : function
            Our value at one place on the horizontal axis, in our own units.
        levels, thresholds : list of float, optional
            Where the paper draws horizontal and vertical lines.
        **remarks
            `inferred`, `reading`, `misprint` and `note`, as for `claim`.

        Returns
        -------
        array or None
            How far each published value lies above ours, as a share of ours, [reading, point].
        """
        if panel not in published.PANELS:
            raise ModelError(checks.unknown("panel", panel, published.PANELS))
        if not self.at_defaults:
            return None
        drawn = published.PANELS[panel]
        x, values = published.read(drawn, nearest_copy())
        ours = np.array([function(place) for place in x.tolist()], dtype=float)
        gaps = published.gaps(drawn, values, ours)
        self._record.published[panel] = ours.tolist()
        found = f"worst gap {published.worst(gaps[0])}"
        for name, other in zip(drawn.readings[1:], gaps[1:], strict=True):
            found += f" ({published.worst(other)} {name.removeprefix('published, ')})"
        self.trend(
            f"{drawn.title}: {drawn.shows}",
            np.abs(gaps[0]).max() <= drawn.tolerance,
            says=f"{len(x)} points read from the preprint",
            computed=found,
            tolerance=published.share(drawn.tolerance) if drawn.tolerance else "exact",
            basis="figure",
            figure=drawn.number,
            about=drawn.figure,
            **remarks,
        )
        curve = np.array([function(place) for place in overlay.grid(drawn).tolist()], dtype=float)
        lines = {"y": list(levels), "x": list(thresholds)}
        data = {"name": panel, "computed": ours.tolist(), "made_with": self._record.made_with()}
        self._show(
            overlay.overlay(drawn, curve, x, values, gaps, lines),
            drawn.figure,
            f"**The paper's {drawn.title}** (§{self._section}). {caption}",
            f"Our curve of {drawn.shows}, under the published points, with their gap beneath.",
            {f"gap, {name}": overlay.GAP_TOLERANCE for name in drawn.readings},
            extra={"panel": json.dumps(data)},
        )
        return gaps

    def extension(self, what: str, holds: Any, *, computed: str = "") -> None:
        """Check a result of our own, which is no verdict on the paper; raise if it is false.

        `what` states the result and `computed` words the evidence, both in Markdown. Like a
        claim, it is judged only when `at_defaults`.
        """
        _require_truth_value(what, holds)
        if not self.at_defaults:
            return
        if not holds:
            evidence = f" (computed: {computed})" if computed else ""
            raise ModelError(f"{what!r} does not hold{evidence}; mend the statement or the code")
        self._extensions[what] = computed

    def summary(self) -> None:
        """Show the headline answers and, at the default values, the verdicts and extensions."""
        from IPython.display import display

        if answers := self._record.answers:
            table(["Question", "Answer"], [map(escape, pair) for pair in answers.items()])
        if self._record.claims:
            output = claims.as_output(self._record.claims)
            display(output["data"], metadata=output["metadata"], raw=True)
        if self._extensions:
            rows = markdown_table(["Our own result", "We compute"], self._extensions.items())
            say(f"**Beyond the paper**\n\n{rows}")


def _require_truth_value(what: str, holds: Any) -> None:
    if not isinstance(holds, bool | np.bool_):
        raise ModelError(f"claim {what!r} has holds = {holds!r}; give True or False")
