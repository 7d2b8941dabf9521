import json
import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from mtq import ModelError
from mtq.compendium import Data, Flag, Integer, Number, Numbers
from mtq.compendium._files.prose import written
from mtq.compendium._files.sheet import decode
from mtq.compendium._parameters.kinds import Choice, resolve
from mtq.compendium._parameters.values import parse_value, read_file

DECLARED = {
    "stations": Integer(2, "", min=1, max=8),
    "rate": Number(1, "", per="stations"),
    "share": Number(0.5, "", above=0, max=1),
    "times": Numbers([1, 2], ""),
    "copies": Numbers([1], "", whole=True),
    "log": Flag(False, ""),
    "routing": Data(None, ""),
    "unit": Choice("copies", "", options=["copies", "files", "none"]),
}
FILES = {
    "p.yaml": "# débit\nrate: [1e-3, 010]\nlog:\xa0true\nshape: star\n",
    "p.json": '{\n"rate": [1e-3, 10],\n"log": true,\n"shape": "star"\n}\n',
    "p.toml": '# débit\nrate = [1e-3, 10]\nlog = true\nshape = "star"\n',
}


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("rate", "1e-3", 0.001),
        ("rate", " .5 ", 0.5),
        ("rate", "10_000", 10000.0),
        ("rate", "[1,2E2]", [1.0, 200.0]),
        ("rate", ["1e-3", 2], [0.001, 2.0]),
        ("stations", "3.0", 3),
        ("times", "4", [4.0]),
        ("copies", "[1, 2.0]", [1, 2]),
        ("log", "True", True),
        ("unit", " Files", "files"),
        ("unit", "none", "none"),
        ("routing", "[[0, 1e-1], null]", [[0, 0.1], None]),
        ("routing", "{a: [1]}", {"a": [1]}),
        ("routing", [["007", "None"], ["1.10", "1e-3"]], [["007", "None"], ["1.10", 0.001]]),
    ],
)
def test_values_as_people_type_them(name, typed, value):
    assert repr(resolve(DECLARED, {name: typed})[name]) == repr(value)


@pytest.mark.parametrize(
    ("name", "typed", "message"),
    [
        ("rate", "2**3", "rate is '2**3'; it must be a number >= 0, or a list of them"),
        ("rate", "__import__('os')", "it must be a number"),
        ("rate", "1:30", "it must be a number"),
        ("rate", "1,000", "thousands as 1000"),
        ("rate", "nan", "it must be a number"),
        ("rate", float("nan"), "it must be a number"),
        ("rate", "1e999", "it must be a number"),
        ("rate", 10**400, "it must be a number"),
        ("rate", "true", "rate is True"),
        ("rate", "", "rate is empty"),
        ("rate", "[1, -2]", "rate[1] is -2"),
        ("rate", "[1, 2", "it must be a number"),
        ("rate", "[1, 2, 3]", "lists need 2 entries to match stations, but rate has 3"),
        ("share", "0", "a number > 0 and <= 1"),
        ("share", "[0.5]", "a number > 0 and <= 1"),
        ("stations", "2.5", "a whole number >= 1 and <= 8"),
        ("stations", "9", "a whole number >= 1 and <= 8"),
        ("times", "[]", "a list of numbers >= 0"),
        ("copies", "[1.5]", "a list of whole numbers"),
        ("log", "1", "true or false"),
        ("unit", "file", "unit is 'file'; it must be one of copies, files, none"),
        ("routing", "3", "a list, a mapping or null"),
        ("ratee", "3", "did you mean 'rate'?"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_values_are_named(name, typed, message):
    with pytest.raises(ModelError, match=re.escape(message)):
        resolve(DECLARED, {name: typed})


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_as_editors_save_them(tmp_path, name, encoding, newline):
    (tmp_path / name).write_text(FILES[name], encoding, newline=newline)
    assert read_file(tmp_path / name) == {"rate": [0.001, 10], "log": True, "shape": "star"}


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("p.yaml", b"rate: 1\nrate: 2\n", "'rate' is given twice"),
        ("p.json", b'{"rate": 1, "rate": 2}', "'rate' is given twice"),
        ("p.toml", b"rate = 1\nrate = 2\n", "given twice"),
        ("p.toml", b"rate = 0,5\n", "'rate = 0,5'"),
        ("p.json", b'{"rate": 0,5}', "line 1"),
        ("p.yaml", b"rate: [1\nlog: true", "line 2 is not valid YAML"),
        ("p.json", b'{"rate": 1,}', "no comma after the last entry"),
        ("p.json", b"\n", "names no parameters"),
        ("p.yaml", b"", "names no parameters"),
        ("p.toml", b"# rate = 1", "names no parameters"),
        ("p.yaml", b"rate = 1", "write 'name: value' lines"),
        ("p.yaml", b"rate: &a [*a]", "alias"),
        ("p.yaml", b"rate: 1\n# \x81\x8d\xff", "save it as UTF-8"),
        ("p.json", b"[" * 10**5, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_get_one_line(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ModelError, match=re.escape(message)) as refusal:
        read_file(tmp_path / name)
    assert name in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_a_list_cannot_match_a_parameter_that_is_null():
    declared = {"edges": Data(None, ""), "rate": Number(1, "", per="edges")}
    with pytest.raises(ModelError, match="lists need 0 entries to match edges, but rate has 2"):
        resolve(declared, {"rate": "[1, 2]"})


def test_every_list_of_the_wrong_length_is_named_at_once():
    declared = {"n": Integer(2, ""), **{name: Number([1, 2], "", per="n") for name in "abc"}}
    with pytest.raises(ModelError, match="need 3 entries to match n, but a has 2, c has 2; give"):
        resolve(declared, {"n": 3, "b": 1})


def test_yaml_tags_build_nothing(tmp_path):
    made = str(tmp_path / "made")
    (tmp_path / "p.yaml").write_text(f"rate: !!python/object/apply:os.mkdir [{json.dumps(made)}]")
    assert read_file(tmp_path / "p.yaml") == {"rate": [made]}
    assert not (tmp_path / "made").exists()


@given(st.recursive(st.floats(allow_nan=False, allow_infinity=False) | st.booleans(), st.lists))
def test_a_listed_value_can_be_typed_back(value):
    assert parse_value(written(value)) == value


@pytest.mark.parametrize("text", ["007", "1.10", "none", "true", "1e3"])
def test_text_in_yaml_stays_as_written(tmp_path, text):
    (tmp_path / "p.yaml").write_text(f"column: {text}\nrate: 010")
    assert read_file(tmp_path / "p.yaml", ["column"]) == {"column": text, "rate": 10}


@example("?×")
@given(st.text(st.characters(codec="utf-8", exclude_categories=["Cc", "Cf", "Cn", "Co"])))
def test_utf_8_is_never_taken_for_something_else(words):
    assert decode(f"name: {words}".encode()) == f"name: {words}"
