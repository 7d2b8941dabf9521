"""Show each signature as its source has it, with the short names of the API page.

autodoc spells out every alias, which makes ten lines of one `ArrayLike`. Its option
`autodoc_type_aliases` works only in modules whose annotations are all postponed.
"""

import ast
import inspect
import re
import textwrap
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.pycode import ModuleAnalyzer

from mtq._distribution import distribution

_ARRAY = re.compile(r"ndarray\[.*?dtype\[(\w+)\]\]")


def forget_overloads() -> None:
    """Have autodoc show one signature of `distribution`; it passes overloads to no event."""
    analyzer = ModuleAnalyzer.for_module(distribution.__module__)
    analyzer.analyze()
    analyzer.overloads.clear()


def shorten_arrays(_: Any, page: Any) -> None:
    """Shorten the types of attributes, which autodoc passes to no event either."""
    for annotation in list(page.findall(addnodes.desc_annotation)):
        text = annotation.astext()
        if _ARRAY.search(text):
            short = _ARRAY.sub(lambda x: "Floats" if x[1] == "float64" else "ndarray", text)
            annotation[:] = [nodes.Text(short)]


def as_written(*event: Any) -> Any:
    """Return the arguments and the result, for the event `autodoc-process-signature`."""
    _app, _kind, _name, value, _options, shown, result = event
    if not shown or shown == "()":
        return None
    function = value.__init__ if inspect.isclass(value) else value
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    except (OSError, TypeError):  # a dataclass writes its own __init__
        return None
    if not isinstance(definition, ast.FunctionDef):
        return None
    arguments = definition.args
    for leading in (arguments.posonlyargs, arguments.args):
        if leading and leading[0].arg in ("self", "cls"):
            del leading[0]
    # A default is shown by its value, and not by the name of a private constant.
    defaults = {name: x.default for name, x in inspect.signature(function).parameters.items()}

    def by_value(names: list[ast.arg], written: list[Any]) -> None:
        for k in range(-len(written), 0):
            if isinstance(written[k], ast.Name):
                written[k] = ast.Name(repr(defaults[names[k].arg]))

    by_value([*arguments.posonlyargs, *arguments.args], arguments.defaults)
    by_value(arguments.kwonlyargs, arguments.kw_defaults)
    is_plain_class = "[" not in (result or "")  # which keeps its full name, for its link
    if definition.returns and not is_plain_class:
        result = ast.unparse(definition.returns)
    return f"({ast.unparse(arguments)})", result
