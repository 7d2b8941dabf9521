"""Follow a notebook's execution, to say in one line why it stopped, and which cells are let off."""

import re
import signal
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from nbval.plugin import find_comment_markers, find_metadata_tags

from mtq.compendium._files.cells import headings, numbered, tags

_REFUSALS = {"ModelError", "UnstableError", "LimitError", "NotConvergedError", "StiffError"}


class Monitor:
    """Hears of each cell from the kernel itself, since a failure need not leave an error output."""

    def __init__(self, content: Any) -> None:
        self.process: Any = None
        self._numbers = {id(cell): number for number, cell in numbered(content)}
        self._under = {}
        for place, cell in enumerate(content.cells):
            above = headings(content.cells[:place])[-1:]
            self._under[id(cell)] = "".join(f", under {heading!r}" for heading in above)
        self._replies: list[tuple[int, Any, Any]] = []
        self._running = 0

    def started(self, cell: Any, **_: Any) -> None:
        """Note that a cell was sent to the kernel."""
        self._running = self._numbers[id(cell)]

    def finished(self, cell: Any, execute_reply: Any, **_: Any) -> None:
        """Note the kernel's reply."""
        self._replies.append((self._running, cell, execute_reply["content"]))

    def failure(self) -> tuple[str, str]:
        """Describe the first cell that failed without leave to, and give its traceback."""
        for number, cell, reply in self._replies:
            if any(part.get("source") == "ask_exit" for part in reply.get("payload", [])):
                return f"code cell {number} ended the kernel; remove its exit()", ""
            errors = [output for output in cell.outputs if output.output_type == "error"]
            errors += [reply] * (reply["status"] != "ok")
            if errors and not markers(cell).may_raise:
                name = errors[0].get("ename", "an error")
                message = " ".join(errors[0].get("evalue", "").split())
                if name == "ParameterError":  # the fault is in a value, and not in the cell
                    return message, ""
                if name in _REFUSALS:
                    return f"{message} (code cell {number}{self._under[id(cell)]})", ""
                trace = _plain("\n".join(errors[0].get("traceback", [])))
                if "solution" in tags(cell) and name == "AssertionError":
                    return f"the solution in code cell {number} fails: {_line(trace)}", ""
                return f"code cell {number} raised {name}: {message or _line(trace)}", trace
        return "", ""

    def death(self, error: Exception, log: str) -> tuple[str, str]:
        """Describe the end of a kernel, from its exit status and from what it wrote."""
        if (failure := self.failure())[0]:
            return failure
        status = self.process.returncode if self.process else None
        lines = _plain(log).strip().splitlines()
        if status and status < 0:
            reason = signal.strsignal(-status) or f"signal {-status}"
            reason += ", perhaps for want of memory" * (-status == signal.SIGKILL)
        else:
            reason = f"exit status {status}" if status else str(error)
        if not self._running:
            last = lines[-1].strip() if lines else reason
            return f"the kernel could not start: {last}", "\n".join(lines[-20:-1])
        return f"the kernel stopped in code cell {self._running}: {reason}", "\n".join(lines[-20:])


def _line(trace: str) -> str:
    """Return the line of the cell at which IPython's traceback points."""
    return next(iter(re.findall(r"^-+> *\d+ (.*)", trace, re.MULTILINE)), "").strip()


def _plain(text: str) -> str:
    return re.sub(r"\x1b\[[0-9;]*m", "", text)


@dataclass(frozen=True)
class Markers:
    """What a cell asks for."""

    skipped: bool
    may_raise: bool
    compared: bool


def markers(cell: Any, checking: bool = True) -> Markers:
    """Read a cell's markers. nbval's skip is about checking, so a rerun runs that cell."""
    asked = dict(find_metadata_tags(cell.metadata)) | dict(find_comment_markers(cell.source))
    skipped = "skip-execution" in tags(cell) or (checking and "skip" in asked)
    return Markers(skipped, "check_exception" in asked, not skipped and asked.get("check", True))


def remarks(content: Any, checking: bool = True) -> Iterator[str]:
    """Name each cell of an executed notebook that its markers let off."""
    for number, cell in numbered(content):
        asked = markers(cell, checking)
        raised = [output.ename for output in cell.outputs if output.output_type == "error"]
        if asked.skipped:
            yield f"code cell {number} was skipped, as it is marked"
        elif checking and not asked.compared:
            yield f"code cell {number} is marked to have its output ignored"
        elif asked.may_raise and raised:
            yield f"code cell {number} raised {raised[0]}, as it is marked to"
