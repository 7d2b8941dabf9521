"""The `mtq` command."""

import argparse
import importlib.metadata
import importlib.util
import io
import os
import re
import signal
import sys
import warnings
from pathlib import Path
from typing import NoReturn

from mtq._base.errors import Error

_BOOK_EXTRA = [
    "charset_normalizer",
    "ipykernel",
    "jupyter_book",
    "matplotlib",
    "nbval",
    "papermill",
]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        hint = f"see '{self.prog} --help'"
        if message.endswith("]"):
            hint = "put a list in quotes"
        elif message.startswith("argument -p"):
            hint = "write -p NAME VALUE, as in -p failure 0.05"
        self.exit(2, f"mtq: {message}; {hint}\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mtq", description="Build, check and rerun the book.")
    parser.add_argument("--version", action="version", version=importlib.metadata.version("mtq"))
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    book = command("book", "execute and check every notebook, then build the HTML book")
    book.add_argument(
        "--out",
        type=_path,
        default="_build",
        metavar="DIR",
        help="write DIR/html/index.html (default: _build)",
    )

    serve = command("serve", "serve the built book to this machine, for its search and downloads")
    serve.add_argument(
        "--out", type=_path, default="_build", metavar="DIR", help="as for book (default: _build)"
    )
    serve.add_argument("--port", type=int, default=8000, help="default: 8000")

    check = command("check", "compare the notebooks with the paper and with what is stored")
    check.add_argument("notebooks", nargs="*", metavar="NOTEBOOK", help="default: all")
    check.add_argument("--update", action="store_true", help="store the new results instead")
    check.add_argument(
        "--accept-verdicts", action="store_true", help="let --update store a verdict that turned"
    )
    check.add_argument(
        "--paper", action="store_true", help="compare only with the figures that were published"
    )
    check.add_argument(
        "--report", type=_path, metavar="DIR", help="write what moved, and the panels' data, there"
    )

    run = command("run", "run one notebook on your own numbers")
    run._negative_number_matcher = re.compile(r"-[\d.]")  # or argparse takes -1e-3 for an option
    run.add_argument("notebook", metavar="NOTEBOOK", help="a name from 'mtq list', or a path")
    run.add_argument(
        "-p",
        dest="pairs",
        type=_typed,
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter; this wins over a file",
    )
    run.add_argument(
        "-f",
        dest="files",
        type=_path,
        action="append",
        default=[],
        metavar="FILE",
        help="read parameters from YAML, JSON or TOML; a later file wins",
    )
    run.add_argument(
        "--table",
        type=_path,
        metavar="CSV",
        help="run each row, and compare them in DIR/index.html",
    )
    run.add_argument(
        "--out", type=_path, default="_runs", metavar="DIR", help="write here (default: _runs)"
    )

    lab = command("lab", "open a working copy in JupyterLab, which takes any other options")
    lab.add_argument("notebook", nargs="?", metavar="NOTEBOOK", help="default: the front page")

    listing = command("list", "show the notebooks, with their sections and parameters")
    listing.add_argument("notebooks", nargs="*", metavar="NOTEBOOK", help="explain these in full")

    init = command("init", "make an editable copy of the compendium")
    init.add_argument("folder", type=_path, metavar="DIR")
    init.add_argument("--no-solutions", action="store_true", help="leave the exercises unsolved")
    return parser


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def _typed(word: str) -> str:
    """Read as UTF-8 the bytes of an argument that an ASCII locale could not."""
    return word.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def _require_extras(command: str) -> None:
    extras = "book,lab" if command == "lab" else "book"
    for name in _BOOK_EXTRA + ["jupyterlab"] * (command == "lab"):
        if importlib.util.find_spec(name) is None:
            raise Error(
                f"'mtq {command}' needs more packages ({name} is missing); in a clone, run: pip "
                f'install ".[{extras}]", or add [{extras}] to the address that mtq came from'
            )


def _dispatch(args: argparse.Namespace) -> None:
    _require_extras(args.command)
    from mtq.compendium._files.ledger import STOP_SIGNALS

    for stop in STOP_SIGNALS:  # each one unwinds as Ctrl-C does, which ends the kernels
        if signal.getsignal(stop) == signal.SIG_DFL:
            signal.signal(stop, signal.default_int_handler)
    os.environ.pop("MPLBACKEND", None)  # meant for the user's screen or notebook, not for ours
    warnings.filterwarnings("ignore", category=SyntaxWarning)  # the kernel gives them, by cell
    options = dict(vars(args))
    module = options.pop("command").replace("list", "listing")
    importlib.import_module(f"{__package__}.{module}").command(**options)


def main(argv: list[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for a console that lacks a character
    parser = _parser()
    words = sys.argv[1:] if argv is None else argv
    if words[:1] == ["lab"] and not {"-h", "--help"} & set(words):
        args = argparse.Namespace(command="lab", words=words[1:])
    else:
        args = parser.parse_args(words)
    if args.command is None:
        parser.print_help()
        return 0
    try:
        _dispatch(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("mtq: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # mtq list | head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Error, OSError) as error:
        print(f"mtq: {error}", file=sys.stderr)
        return 1
    return 0
