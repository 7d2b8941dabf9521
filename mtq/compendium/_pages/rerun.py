"""Check a notebook's values, run it on them, and make the files of that run."""

import base64
import html
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mtq._base.errors import Error
from mtq.compendium._execution import monitor
from mtq.compendium._execution.execute import Kernels, Run, serialised
from mtq.compendium._execution.record import plain
from mtq.compendium._execution.source import Notebook
from mtq.compendium._figures.figure_changes import font_advice
from mtq.compendium._figures.figure_data import to_csv
from mtq.compendium._files.html import table, tag
from mtq.compendium._files.prose import written
from mtq.compendium._pages import run_page
from mtq.compendium._pages.markup import attach_pictures
from mtq.compendium._parameters import injection
from mtq.compendium._parameters.kinds import Computed, File, resolve
from mtq.compendium._verdicts.published import PANELS

SUFFIXES = (".ipynb", ".html", ".json")
FORMAT = 1
"""Of the file that holds a run's parameters, answers and versions."""


class Rerun:
    """A notebook that is about to be run on other values."""

    def __init__(self, root: Path, notebook: Notebook) -> None:
        self.root = root
        self.notebook = notebook
        self.content = notebook.read()
        self.title = notebook.title()
        self.declared = notebook.declaration()[1]
        self._settings = notebook.settings()

    def checked(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the given values as the notebook will see them, or refuse them."""
        if given and (obstacle := next(injection.obstacles(self.content, given), "")):
            raise Error(obstacle)
        values = resolve(self.declared, {**self._settings, **given})
        for name in given:  # The kernel works in the notebook's folder, and the reader in this one.
            kind = self.declared[name]
            if isinstance(kind, File) and values[name] != kind.default:
                values[name] = File.located(name, values[name])
        return {name: values[name] for name in given}

    def execute(self, kernels: Kernels, values: Mapping[str, Any], alone: bool) -> Run:
        """Run the notebook on checked values."""
        folder = self.notebook.path.parent
        return kernels.execute(self.content, folder, values, export=True, alone=alone)

    def files(
        self, run: Run, values: Mapping[str, Any], mathjax: str = ""
    ) -> tuple[dict[str, bytes], list[str]]:
        """Return the files of a run, and notes on it. `mathjax` is as for `run_page.page`."""
        name, record = self.notebook.name, run.record
        missing = attach_pictures(run.content, self.notebook.path.parent)
        bibliography = self.root / "book/references.bib"
        page = run_page.page(
            run.content, self.title, self._opening(run, values), bibliography, mathjax
        )
        figures = {file: base64.b64decode(data) for file, data in record.files.items()}
        for panel in record.published:
            figures |= record.against_paper(PANELS[panel], self.root).files
        figures |= {f"{key}.csv": to_csv({key: drawn}) for key, drawn in record.figures.items()}
        files = {
            f"{name}.ipynb": serialised(run.content),
            f"{name}.html": page.encode(),
            f"{name}.json": self._answers(run, values),
            **{f"{name}/{file}": data for file, data in figures.items()},
        }
        notes = [*monitor.remarks(run.content, checking=False), font_advice(record.figures)]
        notes += [
            f"the picture {address} was not found, so the page lacks it" for address in missing
        ]
        if unused := injection.unused(self.content, values):
            notes.append(
                f"no code cell reads {', '.join(unused)}, so your value may change nothing"
            )
        return files, list(filter(None, notes))

    def _parameters(self, run: Run, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values in force."""
        literal = {k: kind for k, kind in self.declared.items() if not isinstance(kind, Computed)}
        in_the_cell = {name: kind.default for name, kind in literal.items()} | self._settings
        return plain({**in_the_cell, **values}) | run.record.parameters

    def _opening(self, run: Run, values: Mapping[str, Any]) -> str:
        """Return the box with which the page opens: what was changed, and the answers."""
        changed = []
        for name, value in self._parameters(run, values).items():
            kind = self.declared.get(name)
            if kind is None or (isinstance(kind, Computed) and name not in values):
                continue
            if value != plain(kind.default):
                words = written(value), written(kind.default)
                changed.append([tag("code", name), *map(html.escape, words)])
        answers = [map(html.escape, pair) for pair in run.record.answers.items()]
        parts = [tag("p", "This is a rerun, at the chapter's own values.")]
        if changed:
            headings = ["Parameter", "Yours", "The chapter's"]
            parts = [
                tag("p", "This is a rerun, with these values changed."),
                table(headings, changed),
            ]
        parts += [table(["Question", "Answer"], answers)] if answers else []
        return f'<div class="opening">{"".join(parts)}</div>'

    def _answers(self, run: Run, values: Mapping[str, Any]) -> bytes:
        stored = {
            "format": FORMAT,
            "parameters": self._parameters(run, values),
            "answers": run.record.values,
            "versions": run.record.made_with()["versions"],
        }
        return (json.dumps(stored, indent=1) + "\n").encode()
