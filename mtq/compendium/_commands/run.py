"""`mtq run`: one notebook on other values, once or for each row of a table."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mtq._base.errors import Error, ModelError
from mtq.compendium._execution import source
from mtq.compendium._execution.execute import kernels
from mtq.compendium._execution.record import Record
from mtq.compendium._files import places
from mtq.compendium._files.ledger import Output
from mtq.compendium._pages import run_page, table_page
from mtq.compendium._pages.designs import Design, read_designs
from mtq.compendium._pages.rerun import SUFFIXES, Rerun
from mtq.compendium._parameters.kinds import Text
from mtq.compendium._parameters.values import read_file, unique

_ANSWERS, _INDEX, _MATHJAX = "answers.csv", "index.html", "mathjax.js"


def command(
    notebook: str, pairs: list[list[str]], files: list[Path], out: Path, table: Path | None = None
) -> None:
    """Check the values, run, and write the results into `out`."""
    root = places.find_root()
    (chosen,) = source.notebooks(root, [notebook])
    rerun = Rerun(root, chosen)
    texts = [name for name, kind in rerun.declared.items() if isinstance(kind, Text)]
    typed = unique((name, value) for name, value in pairs)
    given = {k: value for file in files for k, value in read_file(file, texts).items()} | typed
    edited = _edited_copy(root, chosen)
    try:
        if table:
            _run_table(rerun, read_designs(table, rerun, given, typed), out)
        else:
            _run_once(rerun, rerun.checked(given), out)
    except ModelError as error:
        raise ModelError(f"{error} ({edited})" if edited else str(error)) from None
    if edited:
        print(f"Note: {edited}")


def _edited_copy(root: Path, notebook: source.Notebook) -> str:
    """Name the working copy of a stored chapter, if the reader has saved one in JupyterLab."""
    folder, name = places.working_copy(root), f"notebooks/{notebook.name}.ipynb"
    has_a_copy = notebook.path == root / name and (folder / name).is_file()
    if has_a_copy and name not in Output(folder, "lab").ours():
        return f"this is the stored chapter; for your working copy, run {folder / name}"
    return ""


def _run_once(rerun: Rerun, values: Mapping[str, Any], out: Path) -> None:
    name = rerun.notebook.name
    output = Output(out, f"run-{name}")
    output.reserve([name + suffix for suffix in SUFFIXES])
    with kernels() as running:
        ((_, run),) = running.each(lambda x: rerun.execute(running, x, alone=True), [values])
    if run.error:
        raise Error(run.error)
    files, notes = rerun.files(run, values)
    output.publish(files)
    print(rerun.title)
    for label, answer in run.record.answers.items():
        print(f"  {label}: {answer}")
    for note in notes:
        print(f"Note: {note}")
    print(f"Page: {out / name}.html\nNotebook: {out / name}.ipynb\nAnswers: {out / name}.json")
    if run.record.figures:
        print(f"Figures: {out / name}{os.sep} (PNG, PDF, SVG and CSV)")


def _run_table(rerun: Rerun, designs: list[Design], out: Path) -> None:
    """Run the designs on all cores. Nothing is written until each has ended, well or not."""
    from tqdm import tqdm  # it reads its settings when it is imported

    name = rerun.notebook.name
    output = Output(out, f"table-{name}")
    own = [f"row-{design.row}/{name}{suffix}" for design in designs for suffix in SUFFIXES]
    output.reserve([_ANSWERS, _INDEX, _MATHJAX, *own])
    files = {_MATHJAX: run_page.mathjax().encode()}
    rows, notes = [], []
    with kernels() as running:
        runs = running.each(lambda x: rerun.execute(running, x.values, alone=False), designs)
        for design, run in tqdm(runs, desc=name, total=len(designs), unit="row"):
            if run.error:
                rows.append(table_page.Row(design, Record(), error=run.error))
                continue
            folder = f"row-{design.row}"
            written, remarks = rerun.files(run, design.values, f"../{_MATHJAX}")
            files |= {f"{folder}/{file}": data for file, data in written.items()}
            answers = replace(run.record, figures={}, files={})
            rows.append(table_page.Row(design, answers, f"{folder}/{name}.html"))
            notes += remarks
    rows.sort(key=lambda row: row.design.row)
    files[_ANSWERS] = table_page.answers_csv(rows)
    files[_INDEX] = table_page.page(rerun.title, rows).encode(errors="replace")
    output.publish(files)
    for note in dict.fromkeys(notes):
        print(f"Note: {note}")
    failed = [row for row in rows if row.error]
    for row in failed:
        print(f"Row {row.design.row} failed: {row.error}")
    print(f"Page: {out / _INDEX}\nAnswers: {out / _ANSWERS}")
    if failed:
        raise Error(f"{len(failed)} of {len(designs)} row(s) failed; the table marks them")
