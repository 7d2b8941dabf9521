"""The pages on the paper's claims: the verdicts, the gallery, and the front page's headline."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from mtq.compendium._files.cells import tags, title
from mtq.compendium._files.prose import escape, markdown_table
from mtq.compendium._pages.markup import from_book
from mtq.compendium._sphinx import chapters
from mtq.compendium._verdicts.claims import (
    DIFFERS,
    INFERRED,
    MISPRINT,
    READING,
    REPRODUCED,
    SUPPORTED,
    UNSUPPORTED,
    Claim,
    by_source,
    claims_table,
    stored_claims,
)

_KINDS = {
    DIFFERS: ("Results that differ", "Our result is outside the tolerance."),
    MISPRINT: (
        "Misprints",
        "The passage is wrong as printed, and right as evidently meant.",
    ),
    READING: ("On our reading", "The passage can be read in more than one way."),
    INFERRED: ("With an inferred parameter", "The paper leaves out a value; we chose it."),
    UNSUPPORTED: ("Conjectures not supported", "A guess that our test does not bear out."),
    SUPPORTED: ("Conjectures supported", "A guess that our test bears out; not a proof."),
}
_BASES = {
    "figure": "published panel",
    "number": "printed number",
    "formula": "formula",
    "trend": "stated trend",
}


def verdicts(app: Any) -> str:
    """Write the page from the claims that the chapters hold."""
    notebooks = chapters.stored(app).items()
    judged = [claim for page, content in notebooks for claim in chapters.linked(page, content)]
    judged.sort(key=lambda claim: [int(part) for part in re.findall(r"\d+", claim.section)[:2]])
    others = by_source(judged)
    claims = others.pop("", [])
    parts = [conclusion(claims)]
    if panels := [replace(claim, basis="") for claim in claims if claim.basis == "figure"]:
        parts += ["## The figures", claims_table(panels)]
    elif any(claim.figure for claim in claims):
        parts += ["## The figures", _figures(claims)]
    if numbers := [replace(claim, basis="") for claim in claims if claim.basis == "number"]:
        parts += ["## The printed numbers", claims_table(numbers)]
    if rest := [claim for claim in claims if claim.basis not in ("figure", "number")]:
        parts += ["## The other statements", *_by_kind(rest, claims)]
    if others:
        parts += ["## Other works", "These count neither for nor against the paper."]
    for source, own in others.items():
        parts += [f"### {escape(source)}", claims_table(own)]
    return from_book("\n\n".join(parts))


def headline(app: Any) -> str:
    """Write, for the front page, whether the paper and its figures reproduce."""
    stored = (claim for book in chapters.stored(app).values() for claim in stored_claims(book))
    claims = [claim for claim in stored if not claim.source]
    answer = conclusion(claims).partition("** ")[0].removesuffix("**") + "**"
    panels = [claim.agrees for claim in claims if claim.basis == "figure"]
    count = "All" if all(panels) else f"{_word(sum(panels)).capitalize()} of the"
    figures = f"{count} {_word(len(panels))} panels of its figures agree with ours"
    return f"{answer} {figures}" if panels else answer


def conclusion(claims: list[Claim]) -> str:
    """Say in a few sentences whether the paper reproduces, and where it does not."""
    guesses = [c for c in claims if c.verdict in (SUPPORTED, UNSUPPORTED)]
    results = [claim for claim in claims if claim not in guesses]
    differing = [claim for claim in results if not claim.agrees]
    if not results:
        parts = ["**No result of the paper has been tested.**"]
    elif not differing:
        parts = [f"**The paper reproduces.** {_tally(results)}"]
    else:
        if len(differing) <= len(results) / 10:
            answer = f"reproduces, with {_some(len(differing), 'exception')}"
        else:
            answer = "does not reproduce" if differing == results else "reproduces only in part"
        many = f"{_word(len(differing)).capitalize()} differ{'s' * (len(differing) == 1)}:"
        parts = [f"**The paper {answer}.** {_tally(results)} {many}", _bullets(differing)]
    if guesses:
        refuted = [claim for claim in guesses if not claim.agrees]
        parts.append(
            f"Apart from its results, we put the paper's conjectures to "
            f"{_some(len(guesses), 'test')} of our own design, and found support in "
            f"{_word(len(guesses) - len(refuted))}.{' Against them:' * bool(refuted)}"
        )
        parts += [_bullets(refuted)] * bool(refuted)
    return "\n\n".join(parts)


def _bullets(claims: list[Claim]) -> str:
    """List claims with their notes, which say if one rests on a reading of ours."""
    return "\n".join(
        f"- **{c.what}**{f' (§{c.section})' * bool(c.section)}. {_both_sides(c)} {c.note}".rstrip()
        for c in claims
    )


def _both_sides(claim: Claim) -> str:
    paper, ours = claim.paper.rstrip("."), claim.computed.rstrip(".")
    if claim.basis == "figure":
        return f"At {paper}, the {ours.replace('gap', 'gap is', 1)}."
    if claim.basis == "number":
        return f"The paper prints {paper}; we compute {ours}."
    return f"The paper: {paper}. We find: {ours}."


def _tally(results: list[Claim]) -> str:
    bases, verdicts = Counter(c.basis for c in results), Counter(c.verdict for c in results)
    kinds = [_some(bases[basis], noun) for basis, noun in _BASES.items() if bases[basis]]
    kinds += [_some(bases[""], "other statement" if kinds else "statement")] * bool(bases[""])
    ways = {
        REPRODUCED: "as printed",
        MISPRINT: "once an evident misprint is corrected",
        READING: "on our reading of an open passage",
        INFERRED: "with a parameter that we inferred",
    }
    tested = f"We tested {_listed(kinds)}."
    if held := [(verdicts[kind], way) for kind, way in ways.items() if verdicts[kind]]:
        (first, way), *others = held
        counts = [f"{_word(first)} {'holds' if first == 1 else 'hold'} {way}"]
        counts += [f"{_word(number)} {way}" for number, way in others]
        return f"{tested} Of these, {_listed(counts)}."
    return tested


def _figures(claims: list[Claim]) -> str:
    """Judge each figure by what the text says of it, where no published points were compared."""
    rows = []
    for number in sorted({claim.figure for claim in claims if claim.figure}):
        own = [claim for claim in claims if claim.figure == number]
        rows.append((f"Figure&nbsp;{number}", overall(own), "; ".join(c.what for c in own)))
    return markdown_table(["Figure", "Verdict", "Tests"], rows)


def _by_kind(claims: list[Claim], everything: list[Claim]) -> Iterable[str]:
    """Fold `claims` by verdict. A box of exceptions holds all of its kind, as the count above."""
    for verdict, (heading, meaning) in _KINDS.items():
        if own := [claim for claim in everything if claim.verdict == verdict]:
            yield folded(f"{heading} ({len(own)})", f"{meaning}\n\n{claims_table(own)}")
    plain = [claim for claim in claims if claim.verdict == REPRODUCED]
    for section in dict.fromkeys(claim.section.partition(".")[0] for claim in plain):
        own = [claim for claim in plain if claim.section.partition(".")[0] == section]
        where = f", Section {section}" if section.isdigit() else f", {section}" * bool(section)
        yield folded(
            f"Other statements reproduced as printed{where} ({len(own)})", claims_table(own)
        )


_TO_A_VERDICT = re.compile(r'\[verdict\]\(\.\./(notebooks/\w+)\.ipynb#\w+ "(.+?)"\)')
_TO_A_LABEL = re.compile(r"\]\(\.\./notebooks/(\w+)\.ipynb(?=#\1-)")


def concordance(app: Any, markdown: str) -> str:
    """Word each link to a verdict, by the claims whose names hold the link's title."""
    notebooks = chapters.stored(app)

    def worded(link: re.Match[str]) -> str:
        claims = stored_claims(notebooks[link[1]]) if link[1] in notebooks else []
        found = dict.fromkeys(claim.verdict for claim in claims if link[2] in claim.what)
        return f"[{'; '.join(found)}](../{link[1]}.ipynb#summary)" if found else "not tested"

    # A figure or an equation has a label, which MyST finds only without the name of its page.
    return _TO_A_LABEL.sub("](", _TO_A_VERDICT.sub(worded, markdown))


def overall(claims: list[Claim]) -> str:
    """Give one verdict on several claims: what differs, or else each kind of reservation."""
    if differing := [claim for claim in claims if claim.verdict == DIFFERS]:
        sides = " ".join(map(_both_sides, differing))
        return f"**differs** in {len(differing)} of {len(claims)} tests. {sides}"
    kinds = [kind for kind in _KINDS if any(claim.verdict == kind for claim in claims)]
    plain = REPRODUCED if claims else "not tested"
    return "; ".join(f"**{kind}**" for kind in kinds or [plain])


def folded(title: str, markdown: str) -> str:
    """Return MyST that shows `markdown` only when `title` is clicked."""
    return f"``````{{dropdown}} {title}\n{markdown}\n``````"


def _word(number: int) -> str:
    words = ["none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
    return words[number] if number < len(words) else str(number)


def _some(number: int, noun: str) -> str:
    return f"{_word(number)} {noun}{'s' * (number != 1)}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


_TAG = re.compile(r"paper-figure-(\d+)(?:-(.+))?")


class _Shown(NamedTuple):
    number: int
    title: str
    picture: str
    chapter: str
    claims: list[Claim]
    compared: Claim | None
    """The comparison with the published points, if there is one."""


def gallery(app: Any) -> str:
    """Write a section for each figure that a cell's tag marks as the paper's."""
    shown = [
        panel for page, content in chapters.stored(app).items() for panel in _in(app, page, content)
    ]
    shown.sort(key=lambda panel: panel.number)
    rows = [
        (claim.what, claim.computed.removeprefix("worst gap "), claim.tolerance, claim.verdict)
        for claim in (panel.compared for panel in shown)
        if claim
    ]
    parts = [markdown_table(["Panel", "Worst gap", "Tolerance", "Verdict"], rows)] if rows else []
    for panel in shown:
        parts += [f"## {panel.title}", panel.picture]
        if claim := panel.compared:
            parts.append(
                f"Verdict: **{claim.verdict}**, at {claim.paper}: {claim.computed}, tolerance "
                f"{claim.tolerance}. {claim.note}"
            )
        else:
            parts.append(f"Verdict: {overall(panel.claims).rstrip('.')}.")
        parts.append(f"Chapter: {panel.chapter}")
        if panel.claims:
            parts.append(folded("What the text says of this figure", claims_table(panel.claims)))
    return from_book("\n\n".join(parts))


def _in(app: Any, page: str, content: Any) -> list[_Shown]:
    """Return the paper's panels in one chapter."""
    claims = [claim for claim in chapters.linked(page, content) if not claim.source]
    compared = {claim.about: claim for claim in claims if claim.basis == "figure"}
    found = []
    for cell in content.cells:
        for tag in filter(None, map(_TAG.fullmatch, sorted(tags(cell)))):
            number = int(tag[1])
            heading = f"Figure {number}, {tag[2]}" if tag[2] else f"Figure {number}"
            stated = [c for c in claims if c.figure == number and c.basis != "figure"]
            for image, caption in pairwise(cell.get("outputs", [])):
                if name := image.get("metadata", {}).get("figure"):
                    picture = chapters.picture(app, page, image, caption, "image")
                    chapter = f"[{title(content, 'chapter')}](../{page}.ipynb)"
                    found.append(
                        _Shown(number, heading, picture, chapter, stated, compared.get(name))
                    )
    return found
