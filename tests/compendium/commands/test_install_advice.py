"""The name mtq on PyPI is another project's, so no advice may install by name alone."""

import re

import pytest
from toy_compendium import REPOSITORY

from mtq.compendium._commands import cli


@pytest.mark.parametrize(
    ("words", "missing", "extras"), [("book", "nbval", "book"), ("lab", "jupyterlab", "book,lab")]
)
def test_a_command_without_its_extra_says_what_to_install(
    monkeypatch, capsys, words, missing, extras
):
    monkeypatch.setattr(cli.importlib.util, "find_spec", lambda name: name != missing or None)
    assert cli.main([words]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"{missing} is missing" in line and f'pip install ".[{extras}]"' in line


def test_no_page_or_message_advises_an_install_by_name():
    by_name = re.compile(r"""install (-\S+ )*\\?["']?mtq(?![\w\[\]]*\s?@|\w)""")
    assert by_name.search('pip install "mtq[book]"')
    assert not by_name.search('pip install "mtq[book] @ git+URL"')
    patterns = ["*.md", "book/**/*.md", "notebooks/*.ipynb", "mtq/**/*.py", ".ci/*"]
    for path in (path for pattern in patterns for path in REPOSITORY.glob(pattern)):
        commands = re.findall(r"(?:pip|pipx|conda) install .*", path.read_text("utf-8"))
        assert not any(map(by_name.search, commands)), path
