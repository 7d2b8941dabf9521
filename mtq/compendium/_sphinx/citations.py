"""Turn links to the bibliography, which read well in Jupyter, into citations, and label them."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from string import ascii_lowercase
from typing import Any

from pybtex.style.formatting.plain import Style
from pybtex.style.labels import BaseLabelStyle

from mtq.compendium._pages import bibliography, markup

_CODE_OR_LINK = re.compile(
    markup.CODE_SPAN + r"|(?<!\\)\[(?P<words>[^][]*)\]\([\w./]*bibliography\.md#(?P<key>[\w:-]+)\)",
    re.DOTALL,
)


def cited(app: Any, markdown: str) -> str:
    """Replace each link to a key. A link to an unknown key stays, and Sphinx warns of it."""

    def citation(link: re.Match[str]) -> str:
        words, key = link["words"], link["key"]
        if not key or key not in app.env.get_domain("cite").bibdata.data.entries:
            return link[0]
        if re.search(r"\(\d{4}\w?\)$", words):
            return f"{{cite:t}}`{key}`"
        if re.search(r"\s\d{4}\w?$", words):
            return f"{{cite:alp}}`{key}`"
        return f"{words} {{cite:p}}`{key}`"

    return _CODE_OR_LINK.sub(citation, markdown)


class _Labels(BaseLabelStyle):
    """Labels such as "Van Loan 1978". pybtex has only numbers and initials."""

    def format_labels(self, sorted_entries: Iterable[Any]) -> Iterator[str]:
        labels = [bibliography.label(entry) for entry in sorted_entries]
        seen: Counter[str] = Counter()
        for label in labels:
            yield label + (ascii_lowercase[seen[label]] if labels.count(label) > 1 else "")
            seen[label] += 1


class AuthorYear(Style):
    """The plain style of references, labelled as the text cites them."""

    default_label_style = _Labels
