"""`mtq book`: execute, check, and hand a scratch copy of the compendium to Jupyter Book."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import yaml
from myst_nb.core.read import is_myst_markdown_notebook, read_myst_markdown_notebook
from nbformat.v4 import new_code_cell, new_output

from mtq._base.errors import Error
from mtq.compendium._commands.check import check, progress
from mtq.compendium._execution import source
from mtq.compendium._execution.execute import Kernels, Run, kernels, serialised
from mtq.compendium._execution.findings import faults
from mtq.compendium._files import places
from mtq.compendium._files.cells import MARK
from mtq.compendium._files.ledger import Output, read_tree, write_all
from mtq.compendium._verdicts import against_paper
from mtq.compendium._verdicts.claims import as_output, stored_claims


def command(out: Path) -> None:
    """Build the book into `out`."""
    output = Output(out / "html", "book")
    output.reserve(["index.html"])
    root = places.find_root()
    places.note_another_package(root)
    output.publish(build(root))
    print(f"The book is ready: {(output.folder / 'index.html').resolve().as_uri()}")
    print("For its search and downloads, open it with 'mtq serve'.")


def build(root: Path) -> dict[str, bytes]:
    """Return the files of the HTML book. Nothing under `root` is written."""
    try:
        config = dict(yaml.safe_load((root / "_config.yml").read_bytes()))
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise Error(f"_config.yml cannot be read: {' '.join(str(error).split())}") from None
    sources = places.files(root)
    notebooks = source.notebooks(root)
    pages = {
        name: read_myst_markdown_notebook(text)
        for name, data in sources.items()
        if name.endswith(".md") and is_myst_markdown_notebook(text := data.decode("utf-8-sig"))
    }
    with kernels() as running:
        print("Executing the notebooks (papermill), checking their text (nbval) and figures")
        panels = against_paper.panels(root, None, held_only=True)
        runs = check(running, root, notebooks, panels)
        print("Executing the examples in the pages", flush=True)
        examples = _examples(running, root, pages)

    for name, run in runs.items():
        sources[f"notebooks/{name}.ipynb"] = serialised(_with_claims(run))
    for name, run in examples.items():
        sources[name.removesuffix(".md") + ".ipynb"] = serialised(run.content)
    for name in ("verdicts", "versions"):  # the first format of a copy lists them, with no file
        sources.setdefault(f"book/{name}.md", f"# {name.title()}\n\n{MARK.format(name)}\n".encode())
    # An executed page stays beside its notebook, unbuilt, so that links to it still resolve.
    config["exclude_patterns"] = [*config.get("exclude_patterns", []), *pages]
    config["execute"] = {"execute_notebooks": "off"}
    config.setdefault("sphinx", {}).setdefault("config", {})["mtq_executed"] = True
    sources["_config.yml"] = yaml.safe_dump(config).encode()
    return _render(sources)


def _examples(running: Kernels, root: Path, pages: dict[str, Any]) -> dict[str, Run]:
    runs, failed = {}, []
    jobs = running.each(lambda name: running.execute(pages[name], (root / name).parent), [*pages])
    for done, (name, run) in enumerate(jobs, 1):
        problems = list(faults(run))
        progress(done, len(pages), name, run, problems)
        runs[name] = run
        failed += [name] * bool(problems)
    if failed:
        raise Error(f"the examples failed in {', '.join(sorted(failed))}")
    return runs


def _with_claims(run: Run) -> Any:
    """Return the notebook, with an unshown cell for any claims that it did not put in a summary."""
    if stored_claims(run.content) != run.record.claims:
        output = new_output("display_data", **as_output(run.record.claims))
        cell = new_code_cell(outputs=[output], metadata={"tags": ["remove-cell"]})
        if run.content.nbformat_minor < 5:
            del cell["id"]
        run.content.cells.append(cell)
    return run.content


def _render(sources: dict[str, bytes]) -> dict[str, bytes]:
    print("Building the pages (Jupyter Book)", flush=True)
    start = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="mtq-", ignore_cleanup_errors=True) as name:
        stage = Path(name).resolve()
        write_all({stage / file: data for file, data in sources.items()})
        command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
        command += [".", "--toc", str(stage / places.TOC), "-W", "-n", "--keep-going", "-q"]
        result = subprocess.run(
            command,
            cwd=stage,
            env=places.environment() | {"NO_COLOR": "1"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
        )
        if result.returncode:
            warnings, _, crash = result.stderr.partition("Traceback (most recent call last):")
            print((warnings.strip() or crash).replace(str(stage), "."), flush=True)
            raise Error("Jupyter Book gave the warnings above, and warnings are errors")
        print(f"Built in {time.monotonic() - start:.0f} s")
        return read_tree(stage / "_build" / "html", "**/*")
