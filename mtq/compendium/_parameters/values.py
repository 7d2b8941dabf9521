"""Read parameter values from the command line and from YAML, JSON or TOML. Nothing is evaluated."""

import json
import re
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from mtq._base.errors import ModelError
from mtq.compendium._files.sheet import decode

_WORDS = {"true": True, "false": False, "null": None, "none": None, "~": None, "": None}
_DEPTH = 10


def parse_value(text: str) -> Any:
    """Read one value: a number, true or false, null, or a list or mapping in brackets.

    Anything else stays text, for the parameter's declaration to accept or refuse.
    """
    if not text.lstrip().startswith(("[", "{")):
        return _scalar(text)
    try:
        return _yaml(text)
    except ValueError:
        return text


def read_file(path: Path, verbatim: Collection[str] = ()) -> dict[str, Any]:
    """Read a parameter file. Its suffix tells JSON and TOML from YAML. A run's file will do.

    The values of the `verbatim` names are text, whatever they look like.
    """
    try:
        text = decode(path.read_bytes()).replace("\N{NO-BREAK SPACE}", " ")
        if path.suffix.lower() == ".toml":
            values = _toml(text)
        elif path.suffix.lower() == ".json":
            values = json.loads(text, object_pairs_hook=unique) if text.strip() else {}
        else:
            values = _yaml(text, verbatim)
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    except RecursionError:
        raise ModelError(f"{path}: the values are nested too deeply") from None
    except json.JSONDecodeError as error:
        raise ModelError(
            f"{path}: line {error.lineno} is not valid JSON: {error.msg}; JSON takes no comments, "
            "no decimal commas and no comma after the last entry"
        ) from None
    except ValueError as error:
        raise ModelError(f"{path}: {error}") from None
    if not (values and isinstance(values, dict)):
        raise ModelError(
            f"{path} names no parameters; write 'name: value' lines in YAML, "
            "or give a .json or .toml file"
        )
    is_a_run = values.get("format") == 1 and isinstance(values.get("parameters"), dict)
    return values["parameters"] if is_a_run else values


def unique(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    """Build a mapping, refusing a repeated key."""
    result = {}
    for key, value in pairs:
        if key in result:
            raise ModelError(f"{key!r} is given twice; keep one")
        result[key] = value
    return result


def _scalar(text: str) -> Any:
    """Read numbers in decimal only. YAML 1.1 takes 010 for 8, 1:30 for 90 and 1e-3 for text."""
    word = text.strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?[0-9]+(_[0-9]{3})*", word) and len(word) < 300:
        return int(word)
    if re.fullmatch(r"[-+]?([0-9]+(_[0-9]{3})*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", word):
        return float(word)
    return _WORDS.get(word.lower(), text)


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(at[1]) - 1 :][:1] if at else text.split("\n")[-1:]
        reason = str(error).replace("Cannot overwrite a value", "a name is given twice")
        raise ModelError(f"{reason}: {''.join(line).strip()[:60]!r}") from None


def _yaml(text: str, verbatim: Collection[str] = ()) -> Any:
    """Take only the structure from PyYAML.

    Its loaders, and ruamel.yaml's too, give a value its type before we know its parameter. They
    turn the heading 007 into 7 and 1.10 into 1.1, or else lose the quotes that mark a name.
    """
    import yaml

    seen: set[int] = set()

    def build(node: Any, depth: int) -> Any:
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _scalar(node.value)
        if id(node) in seen or depth > _DEPTH:
            line = node.start_mark.line + 1
            raise ModelError(f"line {line} is an alias or is nested too deeply; write it out")
        seen.add(id(node))
        if isinstance(node, yaml.SequenceNode):
            return [build(item, depth + 1) for item in node.value]
        keys = [build(key, depth + 1) for key, _ in node.value]
        if any(isinstance(key, list | dict) for key in keys):
            raise ModelError(f"line {node.start_mark.line + 1} has a list where a name belongs")
        for key, (_, item) in zip(keys, node.value, strict=True):
            if depth == 0 and key in verbatim:
                item.style = '"'
        return unique(zip(keys, (build(item, depth + 1) for _, item in node.value), strict=True))

    try:
        root = yaml.compose(text.expandtabs(), yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ModelError(f"line {line} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise ModelError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    return root and build(root, 0)
