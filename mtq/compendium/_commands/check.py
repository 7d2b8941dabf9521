"""`mtq check`: run the chapters, and hold them against the paper and against what is stored."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

from mtq._base.errors import Error, ModelError
from mtq.compendium._execution import findings, source
from mtq.compendium._execution.execute import Kernels, Run, kernels, serialised
from mtq.compendium._execution.findings import Stored, causes, stamp
from mtq.compendium._execution.monitor import markers, remarks
from mtq.compendium._execution.source import Notebook
from mtq.compendium._figures import figure_changes, figure_data, figure_report
from mtq.compendium._files import places
from mtq.compendium._files.cells import code_cells
from mtq.compendium._files.ledger import Output, write_all
from mtq.compendium._files.places import PACKAGED, POINTS, TOC
from mtq.compendium._parameters.kinds import resolve
from mtq.compendium._verdicts import against_paper
from mtq.compendium._verdicts.published import PANELS, Panel


def command(
    notebooks: list[str],
    update: bool,
    report: Path | None = None,
    paper: bool = False,
    accept_verdicts: bool = False,
) -> None:
    """Check the named notebooks or all, or store them anew."""
    if accept_verdicts and not update:
        raise ModelError("--accept-verdicts goes with --update")
    root = places.find_root()
    chosen = source.notebooks(root, notebooks)
    if notebooks:  # a path may lead into another compendium
        root = chosen[0].path.parents[1]
    named = [notebook.name for notebook in chosen] if notebooks else None
    panels = against_paper.panels(root, named, held_only=not paper)
    if paper:
        chosen = _with_published_figures(root, chosen, panels, named=bool(notebooks))
    page = Output(report, "report") if report else None
    if page:
        page.reserve(["index.html"])
    places.note_another_package(root)
    paper_only = paper and not update
    options = {"update": update, "accept_verdicts": accept_verdicts, "paper_only": paper_only}
    with kernels() as running:
        runs = check(running, root, chosen, panels, page=page, **options)
    print(f"{len(panels)} panel(s) agree." if paper_only else _success(runs, update))
    if page:
        print(f"Report: {page.folder / 'index.html'}")
    for notebook in chosen:
        declared = notebook.declaration()[1] if update else {}
        if declared and resolve(declared, notebook.settings()) != resolve(declared, {}):
            print(f"{notebook.name} is not at its declared defaults, so it gives no verdicts.")


def check(
    running: Kernels,
    root: Path,
    notebooks: list[Notebook],
    panels: list[Panel],
    *,
    update: bool = False,
    accept_verdicts: bool = False,
    paper_only: bool = False,
    page: Output | None = None,
) -> dict[str, Run]:
    """Execute and check notebooks, or store their results. Raise if any of them fails.

    Nothing is stored if one of the `panels` has left the paper, or if a verdict has ceased to agree
    and is not accepted. With a `page`, the figures that moved are drawn there.
    """
    _refuse_unfit(notebooks, update)
    stored = {notebook: Stored.read(notebook) for notebook in notebooks}

    def execute(notebook: Notebook) -> Run:
        return running.execute(stored[notebook].content, notebook.path.parent)

    published = [n for n in notebooks if any(panel.chapter == n.name for panel in panels)]
    first = running.each(execute, published)
    rest = running.each(execute, [n for n in notebooks if n not in published])
    finished = sorted(first, key=lambda pair: published.index(pair[0]))
    records = {notebook.name: run.record for notebook, run in finished}
    comparisons = [
        records[panel.chapter].against_paper(panel, root)
        if panel.chapter in records
        else against_paper.not_compared(panel, f"the chapter {panel.chapter} is missing")
        for panel in panels
    ]
    departed = [comparison.panel for comparison in comparisons if not comparison.passed]

    runs: dict[str, Run] = {}
    failed = {panel.chapter for panel in departed}
    moved = faulty = turned = False
    for done, (notebook, run) in enumerate(chain(finished, rest), 1):
        _, content, data = stored[notebook]
        verdicts = {} if paper_only else dict(findings.turned_verdicts(content, run))
        lost = any(verdicts.values()) and not accept_verdicts
        accepted = update and not lost
        faults = [*findings.faults(run), *findings.unchecked(run)]
        problems = [*faults] if accepted else [*verdicts, *faults]
        turned |= lost
        faulty |= bool(faults)
        left = [panel.title for panel in departed if panel.chapter == notebook.name]
        problems += [f"{title} fails against the paper: see the table below" for title in left]
        if update:
            problems += figure_changes.refusals(run.record.figures)
            problems += _obstacles(notebook, stored[notebook])
        elif not paper_only:
            figures = findings.moved_figures(notebook, data, run)
            moved |= bool(figures)
            problems += figures
            problems += () if run.error else findings.text_changes(content, run)
        if problems:
            failed.add(notebook.name)
            problems += [f"likely cause: {cause}" for cause in causes(content, run.content)]
        notes = list(verdicts) if accepted else []
        notes += figure_changes.remarks(run.record.figures, b"" if update else data)
        progress(done, len(notebooks), notebook.name, run, problems, notes)
        runs[notebook.name] = run

    if update and not (departed or turned):
        _store({k: before for k, before in stored.items() if k.name not in failed}, runs)
    drawn = {f"{name}/{k}": d for name, run in runs.items() for k, d in run.record.figures.items()}
    if advice := figure_changes.font_advice(drawn):
        print(f"Note: {advice}")
    if comparisons:
        print(f"Against the published figures:\n{against_paper.table(comparisons)}", flush=True)
    if page:
        checked = {x.name: _checked(stored[x], runs[x.name]) for x in [*published, *notebooks]}
        index = figure_report.page(checked, comparisons).encode()
        tables = {name: data for x in comparisons for name, data in x.files.items()}
        page.publish({"index.html": index, **tables})
    if not failed:
        return runs

    parts = [f"the check failed for {', '.join(sorted(failed))}"]
    if page:
        parts.append(f"the report on the figures is {page.folder / 'index.html'}")
    elif moved:
        parts.append("to see the figures that moved, run 'mtq check --report DIR'")
    if update and departed:
        parts.append("nothing was stored, as --update cannot accept a departure from the paper")
    elif turned and not departed:
        parts.append(
            f"a verdict no longer agrees{', so nothing was stored' * update}: look for a fault of "
            "ours first, and if there is none, run 'mtq check --update --accept-verdicts'"
        )
    elif not (departed or update or faulty or any(map(_packaged, notebooks))):
        parts.append("if the change is meant, store it with 'mtq check --update'")
    raise Error("; ".join(parts))


def progress(
    done: int, total: int, name: str, run: Run, problems: list[str], notes: Sequence[str] = ()
) -> None:
    """Print the progress line of a finished run, with its problems and notes under it."""
    count, outcome = f"[{done:{len(str(total))}}/{total}]", "FAILED" if problems else "ok"
    notes = [] if run.error else [f"note: {note}" for note in [*remarks(run.content), *notes]]
    lines = [textwrap.indent(f"{name}: {line}", "    ") for line in [*problems, *notes]]
    print(f"{count} {name:<28} {outcome:<6} {run.seconds:5.1f} s", *lines, sep="\n", flush=True)


def _success(runs: Mapping[str, Run], update: bool) -> str:
    """Say how much agreed with what is stored, or has been stored."""
    figures = [drawing for run in runs.values() for drawing in run.record.figures.values()]
    cells = [markers(cell) for run in runs.values() for cell in code_cells(run.content)]
    left_out = {
        "cell(s)": sum(not cell.compared for cell in cells),
        "figure(s)": sum(bool(drawing.unchecked) for drawing in figures),
    }
    left = " and ".join(f"{count} {what}" for what, count in left_out.items() if count)
    rest = f"; {left} are marked to go unchecked" if left else ""
    outcome = "Stored" if update else "All agree with what is stored:"
    checked = len(figures) - left_out["figure(s)"]
    return f"{outcome} {len(runs)} notebook(s) and {checked} figure(s){rest}."


def _with_published_figures(
    root: Path, notebooks: list[Notebook], panels: list[Panel], named: bool
) -> list[Notebook]:
    if not (root / POINTS).is_dir():
        raise ModelError(
            f"this copy has no published points to compare with ({root / POINTS} is missing); "
            "run the command outside it, or make a new copy with 'mtq init DIR'"
        )
    chapters = {panel.chapter for panel in panels}
    others = [notebook.name for notebook in notebooks if notebook.name not in chapters]
    if named and others:
        known = ", ".join(dict.fromkeys(panel.chapter for panel in PANELS.values()))
        raise ModelError(f"{others[0]} has no published figure; those that have are {known}")
    return [notebook for notebook in notebooks if notebook.name in chapters]


def _refuse_unfit(notebooks: list[Notebook], update: bool) -> None:
    if update and any(map(_packaged, notebooks)):
        raise ModelError("the installed book is not for editing; get a copy with 'mtq init DIR'")
    if not notebooks:
        raise ModelError("there are no notebooks to check")
    for path in (notebook.path for notebook in notebooks):
        if path.parent.name != "notebooks" or not (path.parents[1] / TOC).is_file():
            raise ModelError(f"{path} is not a chapter; only those in notebooks/ have stored data")


def _packaged(notebook: Notebook) -> bool:
    return notebook.path.is_relative_to(PACKAGED)


def _checked(stored: Stored, run: Run) -> figure_report.Checked:
    undrawn = findings.undrawn(stored.data, run)
    found = causes(stored.content, run.content)
    return figure_report.Checked(stored.data, run.record.figures, undrawn, run.error, found)


def _obstacles(notebook: Notebook, stored: Stored) -> list[str]:
    """Say why a run must not be stored over a notebook's files."""
    if notebook.path.read_bytes() != stored.saved:
        return ["it was edited while it ran, so nothing was stored"]
    data = notebook.figure_data
    if data.exists() and not figure_data.recognised(data.read_bytes()):
        return [f"{data} is in the way: it is not figure data; move it"]
    return []


def _store(stored: Mapping[Notebook, Stored], runs: Mapping[str, Run]) -> None:
    files = {}
    for notebook, before in stored.items():
        for obstacle in _obstacles(notebook, before):  # it may have come since that run ended
            raise Error(f"{notebook.name}: {obstacle}")
        run = runs[notebook.name]
        stamp(run.content)
        files[notebook.path] = serialised(run.content)
        files[notebook.figure_data] = figure_data.to_csv(run.record.figures)
    write_all(files)
