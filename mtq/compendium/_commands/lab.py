"""`mtq lab`: open a working copy of the compendium in JupyterLab, on this very Python.

JupyterLab saves a notebook unasked, so it never sees the stored chapters.
"""

import json
import os
import re
import secrets
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import nbformat
from nbformat.sign import NotebookNotary

from mtq._base.errors import ModelError
from mtq.compendium._execution import source
from mtq.compendium._execution.execute import KERNELSPEC
from mtq.compendium._files import places
from mtq.compendium._files.ledger import Output, write_all
from mtq.compendium._pages import lab_pages

_ADDRESS = re.compile(r"--?(?:\w+\.)?ip(?:=.*)?")


def command(words: list[str]) -> None:
    """Serve until interrupted. `words` holds JupyterLab's own options, and perhaps a notebook."""
    root = places.find_root()
    notebook, options = _split(root, words)
    folder = places.working_copy(root)
    first = _prepare(root, folder, notebook)
    print(f"You work on a copy, in {folder}. The stored chapters stay as they are.", flush=True)
    with tempfile.TemporaryDirectory(prefix="mtq-", ignore_cleanup_errors=True) as data:
        # JUPYTER_PATH comes first, so this kernel shadows any other that is called python3.
        launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        kernel = {"argv": launch, "display_name": "Python 3 (mtq)", "language": "python"}
        write_all(
            {Path(data, "kernels", KERNELSPEC["name"], "kernel.json"): json.dumps(kernel).encode()}
        )
        paths = filter(None, [data, os.environ.get("JUPYTER_PATH")])
        os.environ.update(places.environment(), JUPYTER_PATH=os.pathsep.join(paths))
        _serve(folder, f"/lab/tree/{quote(first.relative_to(folder).as_posix())}", options)


def _serve(folder: Path, address: str, options: list[str]) -> None:
    from jupyter_server.auth.identity import PasswordIdentityProvider
    from jupyter_server.serverapp import ServerApp
    from jupyterlab.labapp import LabApp
    from traitlets.config import Config

    class LocalServer(ServerApp):
        """Has the last word. notebook_shim lets the user's files overrule even the command line."""

        def init_configurables(self) -> None:
            ours = {"ip": "127.0.0.1", "root_dir": str(folder), "default_url": address}
            self.update_config(Config(ServerApp=ours))
            super().init_configurables()
            self.identity_provider = PasswordIdentityProvider(
                parent=self, token=self.identity_provider.token or secrets.token_hex(24)
            )
            self.identity_provider.token_generated = True  # so that the address shows it

    LabApp.serverapp_class = LocalServer
    ours = [f"--LabApp.default_url={address}", f"--ServerApp.root_dir={folder}"]
    LabApp.launch_instance([*ours, *options])


def _split(root: Path, words: list[str]) -> tuple[source.Notebook | None, list[str]]:
    """Pick out the notebook. A word after an option is that option's value, if it names none."""
    for word in filter(_ADDRESS.fullmatch, words):
        raise ModelError(f"mtq lab listens on this machine alone, so it takes no {word}")
    for place, word in enumerate(words):
        before = words[place - 1] if place else ""
        may_be_a_value = before.startswith("-") and "=" not in before
        if not word.startswith("-"):
            with suppress(*[ModelError] * may_be_a_value):
                return source.notebooks(root, [word])[0], words[:place] + words[place + 1 :]
    return None, words


def _prepare(root: Path, folder: Path, notebook: source.Notebook | None) -> Path:
    """Renew the working copy, but for what the reader has changed. Return the file to open."""
    chapters = {f"notebooks/{x.name}.ipynb": x.read() for x in source.notebooks(root)}
    first = "book/index.ipynb"
    others = {}
    if notebook and notebook.path.is_relative_to(folder.resolve()):
        first = notebook.path.relative_to(folder.resolve()).as_posix()
    elif notebook and notebook.path.parent.resolve() == (root / "notebooks").resolve():
        first = f"notebooks/{notebook.name}.ipynb"
    elif notebook:  # such as a rerun, which has the name of its chapter
        first = f"notebooks/{notebook.path.parent.name}-{notebook.name}.ipynb"
        others[first] = notebook.read()
    files = lab_pages.working_copy(root, chapters | others)

    output = Output(folder, "lab")
    ours = output.ours()
    changed = [name for name in files if name not in ours and os.path.lexists(folder / name)]
    output.publish({name: data for name, data in files.items() if name not in changed})
    if changed:
        print(f"Kept as you saved them: {', '.join(changed)}. Delete one to have it afresh.")
    for name in chapters.keys() - set(changed):
        content = nbformat.reads(files[name].decode(), 4)
        if lab_pages.has_no_script_but_ours(content):  # a slider moves only in a trusted notebook
            NotebookNotary().sign(content)
    return folder / first
