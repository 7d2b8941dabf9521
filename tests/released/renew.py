"""Record a release: its interface in snapshot/COMMIT/, and its files in specimens/COMMIT/.

    python tests/released/renew.py TREE

TREE is a checkout of the release. It is that tree's code that writes everything here. The records
of earlier releases stay, since people still hold their programs and files.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
CHAPTER = "retrial_repair"  # it has a diagram, and every kind of verdict


def python(tree, folder, *args):
    """Run Python in `folder`, on the mtq of `tree`, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, *map(str, args)]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def interface(tree):
    """Return the interface of the mtq in `tree`."""
    return json.loads(python(tree, tree, HERE / "interface.py"))


def write_snapshot(tree, folder):
    found = interface(tree)
    folder.mkdir(exist_ok=True)
    (folder / "api.txt").write_text(found.pop("api"))
    for part, entries in found.items():
        lines = (f"  {json.dumps(name)}: {json.dumps(words)}" for name, words in entries.items())
        (folder / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def cut_to_one_chapter(whole, copy):
    notebook = f"notebooks/{CHAPTER}.ipynb"
    kept = ["_config.yml", "book/references.bib", notebook, f"tests/figures/{CHAPTER}.csv"]
    kept += [path.relative_to(whole) for path in whole.glob("book/_static/*.[cj]s*")]
    kept += [path.relative_to(whole) for path in whole.glob("book/published/figure1-left.csv")]
    kept += [path.relative_to(whole) for path in whole.glob("book/verdicts.md")]
    kept += [path.relative_to(whole) for path in whole.glob("book/versions.md")]
    for name in kept:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(whole / name, copy / name)
    text = (copy / notebook).read_text("utf-8")  # its links to other chapters need a target
    (copy / notebook).write_text(re.sub(r"\(\w+\.ipynb\)", f"({CHAPTER}.ipynb)", text), "utf-8")
    pages = [f"notebooks/{CHAPTER}", "book/verdicts", "book/errata", "book/versions"]
    pages += ["book/gallery", "book/bibliography"]
    (copy / "book/bibliography.md").write_text("# Bibliography\n\n```{bibliography}\n```\n")
    chapters = "".join(f"  - file: {page}\n" for page in pages)
    (copy / "book/_toc.yml").write_text(f"format: jb-book\nroot: book/index\nchapters:\n{chapters}")
    for page in ("index", "errata", "gallery"):
        (copy / "book" / f"{page}.md").write_text(f"# {page.title()}\n")


def write_specimens(tree, folder):
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(tree / "tests" / "parameters", folder / "parameters")
    with tempfile.TemporaryDirectory() as scratch:
        python(tree, scratch, "-m", "mtq", "init", "whole")
        cut_to_one_chapter(Path(scratch, "whole"), folder / "copy")
        python(tree, folder / "copy", "-m", "mtq", "book", "--out", Path(scratch, "built"))
    run = ["run", CHAPTER, "-f", f"../parameters/{CHAPTER}.yaml", "--out", "../output"]
    printed = python(tree, folder / "copy", "-m", "mtq", *run)
    (folder / "answers.txt").write_text(printed.partition("Page: ")[0], "utf-8")
    for path in [*folder.glob("output/*.html"), *folder.glob("output/*/*.p[nd][gf]")]:
        path.unlink()  # they are large, and mtq never reads them


if __name__ == "__main__":
    (release,) = (Path(name).resolve() for name in sys.argv[1:])
    asked = ["git", "rev-parse", "--short=7", "HEAD"]
    commit = subprocess.check_output(asked, cwd=release, text=True).strip()
    write_snapshot(release, HERE / "snapshot" / commit)
    write_specimens(release, HERE / "specimens" / commit)
