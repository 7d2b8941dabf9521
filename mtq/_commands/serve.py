"""`mtq serve`: a browser lets a page search and download only if it comes from a server."""

from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from mtq._base.errors import ModelError


class _Pages(SimpleHTTPRequestHandler):
    # A browser would show these as text, where the reader asked to download them.
    extensions_map = dict.fromkeys([".ipynb", ".md"], "application/octet-stream")

    def log_message(self, format: str, *args: Any) -> None:
        """Keep the terminal quiet."""


def server(folder: Path, port: int) -> ThreadingHTTPServer:
    """Return a server of the book in `folder`, which only this machine can reach."""
    if not (folder / "index.html").is_file():
        raise ModelError(f"there is no book in {folder}; build it with 'mtq book'")
    try:
        return ThreadingHTTPServer(("127.0.0.1", port), partial(_Pages, directory=str(folder)))
    except (OSError, OverflowError) as error:
        raise ModelError(f"cannot serve on port {port}: {error}; give another --port") from None
