"""Write files whole or not at all, and never over someone else's."""

import hashlib
import json
import os
import secrets
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from mtq._base.errors import ModelError

_KEY = "written by mtq"
STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and its kin until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    before = [signal.signal(stop, lambda number, _: caught.append(number)) for stop in STOP_SIGNALS]
    try:
        yield
    finally:
        for stop, handler in zip(STOP_SIGNALS, before, strict=True):
            signal.signal(stop, handler)
        if caught:
            signal.raise_signal(caught[0])


def write_all(files: Mapping[Path, bytes]) -> None:
    """Write every file beside its place first, so that a full disk changes nothing, then move."""
    drafts = {}
    with uninterrupted():
        try:
            for path, data in files.items():
                if path.is_file() and path.read_bytes() == data:
                    continue
                path.parent.mkdir(parents=True, exist_ok=True)
                draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
                with draft.open("xb") as stream:
                    drafts[path] = draft
                    stream.write(data)
            for path, draft in drafts.items():
                os.replace(draft, path)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)


def in_the_way(path: Path) -> ModelError:
    """Word the refusal to replace a file."""
    return ModelError(
        f"{path} is in the way: mtq did not write it, or it has been changed since; "
        "move it, or choose another folder"
    )


class Output:
    """A folder that a command writes into, and that may hold other people's files too.

    A ledger in it lists the checksum of each file written. Only a file that still has its listed
    checksum is ever replaced or removed.
    """

    def __init__(self, folder: Path, owner: str) -> None:
        self.folder = folder
        self._ledger = folder / f".mtq-{owner}.json"

    def _listed(self) -> dict[str, str]:
        if not os.path.lexists(self._ledger):
            return {}
        try:
            return dict(json.loads(self._ledger.read_bytes())[_KEY].items())
        except (ValueError, KeyError, TypeError, AttributeError):
            raise in_the_way(self._ledger) from None

    def _listing(self, checksums: Mapping[str, str]) -> dict[Path, bytes]:
        return {self._ledger: json.dumps({_KEY: checksums}, indent=0).encode()}

    def ours(self) -> set[str]:
        """Return the listed files that still are as they were written."""
        paths = ((name, self.folder / name, checksum) for name, checksum in self._listed().items())
        return {
            name
            for name, path, checksum in paths
            if path.is_file()
            and not path.is_symlink()
            and path.resolve().is_relative_to(self.folder.resolve())
            and _checksum(path.read_bytes()) == checksum
        }

    def reserve(self, names: list[str]) -> set[str]:
        """Refuse if someone else's file has one of these names. Return the files that are ours."""
        ours = self.ours()
        for name in names:
            path = self.folder / name
            if name not in ours and os.path.lexists(path):
                raise self._taken(name)
            for parent in path.parents:
                if os.path.lexists(parent) and not parent.is_dir():
                    raise in_the_way(parent)
        return ours

    def _taken(self, name: str) -> ModelError:
        for ledger in self.folder.glob(".mtq-*.json"):
            owner = ledger.stem.removeprefix(".mtq-")
            if name in Output(self.folder, owner).ours():
                what = owner.replace("-", " of ", 1)
                return ModelError(
                    f"{self.folder / name} belongs to the {what}; choose another folder"
                )
        return in_the_way(self.folder / name)

    def publish(self, files: Mapping[str, bytes]) -> None:
        """Replace what was published here before with `files`."""
        stale = self.reserve(list(files)) - set(files)
        ledger = self._listing({name: _checksum(data) for name, data in files.items()})
        placed = {self.folder / name: data for name, data in files.items()}
        with uninterrupted():
            write_all(placed | ledger)
            for name in stale:
                (self.folder / name).unlink(missing_ok=True)
                with suppress(OSError):  # a folder that still holds something stays
                    for folder in Path(name).parents[:-1]:
                        (self.folder / folder).rmdir()

    def stamps(self) -> dict[Path, tuple[int, int]]:
        """Return the times of the folder's files, for `adopt_changes`."""
        files = (path for path in self.folder.rglob("*") if path.is_file() and path != self._ledger)
        return {path: (path.stat().st_ctime_ns, path.stat().st_mtime_ns) for path in files}

    def adopt_changes(self, before: Mapping[Path, tuple[int, int]]) -> None:
        """List what another program has written for us since `stamps` gave `before`."""
        written = {
            path.relative_to(self.folder).as_posix(): _checksum(path.read_bytes())
            for path, stamp in self.stamps().items()
            if before.get(path) != stamp
        }
        with suppress(ModelError):  # the ledger is someone else's file, which `reserve` will name
            if written:
                write_all(self._listing(self._listed() | written))


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def read_tree(root: Path, pattern: str) -> dict[str, bytes]:
    """Return the files under `root` that match, by relative path, less hidden ones and caches."""
    paths = (path.relative_to(root) for path in sorted(root.glob(pattern)) if path.is_file())
    return {
        path.as_posix(): (root / path).read_bytes()
        for path in paths
        if not any(part.startswith((".", "__pycache__")) for part in path.parts)
    }
