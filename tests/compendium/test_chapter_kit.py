import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from nbformat.v4 import new_code_cell, new_notebook, new_output

from mtq import ModelError
from mtq.compendium import Chapter, Number, below, escape, num, percent
from mtq.compendium._figures.slider import Sliders
from mtq.compendium._files.prose import markdown_table
from mtq.compendium._verdicts.claims import as_output, stored_claims


def chapter_at(rate):
    return Chapter({"rate": rate}, "4.1", rate=Number(2, "A rate"))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (2.1514700289, "2.151"),
        (49928.146, "49,928"),
        (0.99999, "1"),
        (1e4, "10,000"),
        (1.23456e-7, "1.235e-7"),
        (-1.5e12, "-1.5e12"),
        (123456789, "123,456,789"),
        (-0.0, "0"),
        (math.inf, "∞"),
        (np.array([0.1, 1 / 3]), "0.1, 0.3333"),
    ],
)
def test_numbers(value, text):
    assert num(value) == text


@given(st.integers(100, 999), st.integers(-12, 12))
def test_noise_on_a_rounding_tie_flips_no_digit(leading, exponent):
    tie = (leading + 0.5) * 10.0**exponent
    assert num(tie * (1 - 1e-11), 3) == num(tie * (1 + 1e-11), 3)
    assert float(num(tie, 3).replace(",", "")) == pytest.approx(tie, rel=5.1e-3)


def test_percentages_and_bounds():
    assert percent(1 / 21) == "4.76%"
    assert below([1e-16, -3e-15], 1e-12) == "below 1e-12"
    assert below([1e-16, -3e-9], 1e-12) == "3e-9"
    assert below(math.nan, 1e-12) == "undefined"


def test_text_in_a_table_stays_text():
    table = markdown_table(["a", "b"], [[escape("<b>*x*</b> | [y](z)\n"), None]])
    page = MarkdownIt().enable("table").render(table)
    assert "&lt;b&gt;*x*&lt;/b&gt; | [y](z)</td>" in page


def test_code_decides_each_verdict(record):
    chapter = chapter_at("2.0")
    chapter.claim("threshold", paper=2.1496, computed=2.15147, atol=5e-5)
    chapter.claim("breakpoint", paper=0.5, computed=0.4958, atol=0.05, inferred="failure 0.1")
    chapter.claim("formula", paper=np.arange(9), computed=np.arange(9) + 1e-15, atol=1e-12)
    chapter.claim("gap", paper=np.arange(5), computed=[0, 1, np.nan, 3, 4], rtol=1)
    chapter.trend("shape", np.False_, says="convex", computed="concave", inferred="repair 2")
    assert [(claim.computed, claim.verdict) for claim in record.claims] == [
        ("2.15147", "differs"),
        ("0.4958", "reproduced with an inferred parameter"),
        ("agrees at all 9 points", "reproduced"),
        ("differs at 1 of 5 points, first undefined against 2", "differs"),
        ("concave", "differs"),
    ]


@pytest.mark.parametrize(
    ("options", "agreed", "failed", "note"),
    [
        ({}, "reproduced", "differs", ""),
        ({"reading": "copies"}, "reproduced on our reading", "differs", "Our reading: copies."),
        ({"misprint": "T."}, "misprint, right as meant", "differs", "Evidently meant: T."),
        ({"conjecture": True}, "conjecture supported", "conjecture not supported", ""),
        (
            {"reading": "a", "inferred": "b", "note": "c"},
            "reproduced on our reading",
            "differs",
            "Our reading: a. Inferred: b. c",
        ),
    ],
)
def test_the_kinds_of_verdict_are_told_apart(record, options, agreed, failed, note):
    chapter = chapter_at(2)
    for computed in (1, 2):
        chapter.claim("x", paper=1, computed=computed, basis="formula", figure=3, **options)
    assert [(c.verdict, c.agrees, c.note, c.basis, c.figure) for c in record.claims] == [
        (agreed, True, note, "formula", 3),
        (failed, False, note, "formula", 3),
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"basis": "numbr"}, "number"), ({"figure": "3"}, "figure"), ({"reading": True}, "in words")],
)
def test_a_bad_keyword_is_refused(record, options, message):
    with pytest.raises(ModelError, match=message):
        chapter_at(2).claim("x", paper=1, computed=1, **options)


def test_an_extension_is_no_verdict_and_fails_the_notebook_if_false(record):
    chapter = chapter_at(2)
    chapter.extension("Six copies can win", True, computed="from 2.4e10")
    assert record.claims == []
    with pytest.raises(ModelError, match=r"'Seven can' does not hold \(computed: never\)"):
        chapter.extension("Seven can", np.False_, computed="never")
    chapter_at(3).extension("Seven can", False)


def test_claims_are_read_back_from_the_outputs_with_or_without_metadata(record):
    chapter = chapter_at(2)
    chapter.claim("Loss: all", paper=1, computed=2, inferred="rate 1", note="See **this**.")
    chapter.trend("Shape", True, says="rises", computed="")
    claims = record.claims
    for output in (as_output(claims), as_output(claims) | {"metadata": {}}):
        cell = new_code_cell(outputs=[new_output("display_data", **output)])
        assert stored_claims(new_notebook(cells=[cell])) == claims


def test_a_claim_that_cannot_fail_is_refused(record):
    with pytest.raises(ModelError, match="compares nothing"):
        chapter_at(2).claim("empty", paper=[], computed=[])
    with pytest.raises(ModelError, match="give True or False"):
        chapter_at(2).trend("truthy", [False], says="", computed="")


def test_no_verdict_away_from_the_papers_values(record):
    chapter = chapter_at(2.001)
    chapter.answer("Rate", 2.001)
    chapter.claim("number", paper=1, computed=1)
    chapter.trend("trend", True, says="", computed="")
    assert not chapter.at_defaults
    assert (record.answers, record.claims) == ({"Rate": "2.001"}, [])


def test_the_manuals_chapter_runs(record):
    page = Path(__file__).parents[2] / "book" / "howto" / "add-a-chapter.md"
    exec("".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)), {})
    assert [claim.verdict for claim in record.claims] == ["reproduced"] * 2
    assert list(record.figures) == ["filling"]


def test_a_sliders_label_is_its_value():
    def stops(values, start):
        return Sliders(lambda _: {}, {"x": values}, start).shown[0]

    assert stops(0.0333 * np.array([0.25, 1]), 0.0333) == ["0.008325", "0.0333"]
    assert stops([1 / 3, 1], 1) == ["≈ 0.333", "1"]
    assert stops(np.arange(-0.3, 0.31, 0.1), 0) == [
        "-0.3",
        "-0.2",
        "-0.1",
        "0",
        "0.1",
        "0.2",
        "0.3",
    ]
    assert stops(np.geomspace(1e-20, 1, 3), 1) == ["1e-20", "1e-10", "1"]
