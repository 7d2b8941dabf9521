"""`mtq serve`: a browser lets a page search and download only if it comes from a server."""

import os
import sys
from functools import partial
from http import HTTPStatus
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from mtq._base.errors import ModelError


class _Pages(SimpleHTTPRequestHandler):
    # A browser would show these as text, where the reader asked to download them.
    extensions_map = dict.fromkeys([".ipynb", ".md"], "application/octet-stream")

    def send_head(self) -> Any:
        """Serve only files of the book: no listing, and nothing through a link that leaves it."""
        try:
            path = Path(self.translate_path(self.path))
            file = (path / "index.html" if path.is_dir() else path).resolve()
            found = file.is_file() and file.is_relative_to(Path(self.directory).resolve())
        except (OSError, ValueError, RuntimeError):  # a name that no file can have, or a loop
            found = False
        if not found:
            return self.send_error(HTTPStatus.NOT_FOUND)
        return super().send_head()

    def log_message(self, format: str, *args: Any) -> None:
        """Keep the terminal quiet."""


class _Server(ThreadingHTTPServer):
    allow_reuse_address = os.name != "nt"  # there it would let two servers share a port

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Say nothing of a reader who has broken off a download."""
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


def server(folder: Path, port: int) -> ThreadingHTTPServer:
    """Return a server of the book in `folder`, which only this machine can reach."""
    if not (folder / "index.html").is_file():
        raise ModelError(f"there is no book in {folder}; build it with 'mtq book'")
    try:
        return _Server(("127.0.0.1", port), partial(_Pages, directory=str(folder)))
    except (OSError, OverflowError) as error:
        raise ModelError(f"cannot serve on port {port}: {error}; give another --port") from None


def command(out: Path, port: int) -> None:
    """Serve the built book until interrupted."""
    with server(out / "html", port) as serving:
        print(f"Open http://127.0.0.1:{serving.server_port}/ (Ctrl-C to stop)", flush=True)
        serving.serve_forever()
