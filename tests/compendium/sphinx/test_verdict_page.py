from dataclasses import replace

import pytest

from mtq.compendium._pages.markup import from_book
from mtq.compendium._sphinx.verdicts import conclusion, overall
from mtq.compendium._verdicts.claims import (
    DIFFERS,
    INFERRED,
    MISPRINT,
    READING,
    REPRODUCED,
    UNSUPPORTED,
    Claim,
)


def claims(verdict, count=1, basis="formula"):
    return [Claim("4.1", f"Rate {k}", "2.1", "2.2", "", verdict, "", basis) for k in range(count)]


@pytest.mark.parametrize(
    ("agreeing", "differing", "answer"),
    [
        (0, 0, "No result of the paper has been tested."),
        (1, 0, "The paper reproduces."),
        (9, 1, "The paper reproduces, with one exception."),
        (8, 1, "The paper reproduces only in part."),
        (0, 2, "The paper does not reproduce."),
    ],
)
def test_the_answer_follows_the_verdicts(agreeing, differing, answer):
    judged = claims(REPRODUCED, agreeing) + claims(DIFFERS, differing)
    assert conclusion(judged).startswith(f"**{answer}**")


def test_the_conclusion_counts_each_kind_and_names_what_differs():
    judged = claims(REPRODUCED, 20) + claims(MISPRINT, 2)
    judged += claims(READING, 3, "trend") + claims(INFERRED, 1, "number")
    assert conclusion(judged + claims(DIFFERS, 1, "number")) == (
        "**The paper reproduces, with one exception.** We tested two printed numbers, 22 formulas "
        "and three stated trends. Of these, 20 hold as printed, two once an evident misprint is "
        "corrected, three on our reading of an open passage and one with a parameter that we "
        "inferred. One differs:\n\n- **Rate 0** (§4.1). The paper prints 2.1; we compute 2.2."
    )


def test_a_failed_conjecture_is_named_but_is_no_exception():
    text = conclusion(claims(REPRODUCED) + claims(UNSUPPORTED))
    assert text.startswith("**The paper reproduces.** We tested one formula.")
    assert "- **Rate 0**" in text


def test_the_conclusion_says_when_a_difference_rests_on_our_reading():
    (claim,) = claims(DIFFERS)
    text = conclusion([replace(claim, note="On our reading, a refused file is lost.")])
    assert text.endswith(" On our reading, a refused file is lost.")


def test_a_figure_is_no_better_than_its_claims():
    plain = claims(REPRODUCED, 2)
    assert overall([]) == "**not tested**"
    assert overall(plain) == "**reproduced**"
    assert overall(plain + claims(READING)) == "**reproduced on our reading**"
    assert overall(plain + claims(DIFFERS, 1, "number")) == (
        "**differs** in 1 of 3 tests. The paper prints 2.1; we compute 2.2."
    )


def test_a_chapters_links_work_from_the_other_folder():
    links = "[a]({}risk.ipynb) [b](../book/errata.md) [c](https://example.org/x.ipynb)"
    assert from_book(links.format("")) == links.format("../notebooks/")
