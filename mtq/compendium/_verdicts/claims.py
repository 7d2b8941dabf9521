"""A statement of the paper with its verdict, and how it is shown and stored in a notebook."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

from mtq.compendium._files.prose import escape, markdown_table

REPRODUCED = "reproduced"
INFERRED = "reproduced with an inferred parameter"
READING = "reproduced on our reading"
MISPRINT = "misprint, right as meant"
DIFFERS = "differs"
SUPPORTED = "conjecture supported"
UNSUPPORTED = "conjecture not supported"

BASES = {"number": "Printed number", "formula": "Formula", "trend": "Statement", "figure": "Figure"}
"""What of the paper's a claim can rest on, with the label that a table gives it."""
COLUMNS = ["Claim", "The paper", "We compute", "Tolerance", "Verdict"]
OTHER_COLUMNS = ["Claim", "The source", *COLUMNS[2:]]
_HEADING = "**Against the paper**\n\n"


@dataclass(frozen=True)
class Claim:
    """One statement of the paper and its verdict. The text is Markdown."""

    section: str
    what: str
    paper: str
    computed: str
    tolerance: str
    verdict: str
    note: str
    basis: str = ""
    figure: int | None = None
    source: str = ""
    """The work whose statement it is, if that is not the paper."""
    about: str = ""
    """The heading or the figure of the chapter that explains it."""

    @property
    def agrees(self) -> bool:
        """Whether our computation bore the statement out."""
        return self.verdict not in (DIFFERS, UNSUPPORTED)


def claims_table(claims: Iterable[Claim]) -> str:
    """Return the Markdown table of some claims, which are all of one work."""
    claims = list(claims)
    rows = [
        (
            f"§{c.section}: {c.what}" if c.section else c.what,
            f"*{BASES[c.basis]}:* {c.paper}" if c.basis else c.paper,
            c.computed,
            c.tolerance,
            f"**{c.verdict}**" + (f". {c.note}" if c.note else ""),
        )
        for c in claims
    ]
    return markdown_table(OTHER_COLUMNS if claims and claims[0].source else COLUMNS, rows)


def by_source(claims: Iterable[Claim]) -> dict[str, list[Claim]]:
    """Group claims by the work that makes them. The paper's come first, under the empty name."""
    groups: dict[str, list[Claim]] = {}
    for claim in sorted(claims, key=lambda claim: bool(claim.source)):
        groups.setdefault(claim.source, []).append(claim)
    return groups


def as_output(claims: list[Claim]) -> dict[str, Any]:
    """Return the data and metadata of the output that shows the claims and stores them."""
    tables = [
        f"**Against {escape(source) or 'the paper'}**\n\n{claims_table(own)}"
        for source, own in by_source(claims).items()
    ]
    return {
        "data": {"text/markdown": "\n\n".join(tables)},
        "metadata": {"claims": [asdict(claim) for claim in claims]},
    }


def stored_claims(content: Any) -> list[Claim]:
    """Read the claims from a notebook's outputs, without running it."""
    for cell in reversed(content.cells):
        for output in reversed(cell.get("outputs", [])):
            if "claims" in output.get("metadata", {}):
                return [Claim(**claim) for claim in output.metadata.claims]
            if (text := output.get("data", {}).get("text/markdown", "")).startswith(_HEADING):
                return [_from_row(row) for row in text.splitlines()[4:]]
    return []


def _from_row(row: str) -> Claim:
    """Read a row of the table, which is all that the oldest notebooks store."""
    first, paper, computed, tolerance, last = row[2:-2].split(" | ")
    section, what = re.findall(r"^(?:§(.*?): )?(.*)", first)[0]
    verdict, note = re.findall(r"^\*\*(.*?)\*\*(?:\. )?(.*)", last)[0]
    return Claim(section, what, paper, computed, tolerance, verdict, note)
