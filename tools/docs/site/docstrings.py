"""A Sphinx extension that shows each parameter's type beside its description, and keeps signatures short.

The types are taken as the source spells them. Evaluated, they would be long, and would name private modules.
"""

import ast
import inspect
import re
import textwrap

from docutils import nodes
from sphinx.application import Sphinx

import linkgasp

# What to show in place of each type that users cannot import.
_PLAIN_TYPES = {
    "Allowed": "Callable",
    "Array": "ndarray",
    "Columns": "Mapping[str, ndarray]",
    "Indices": "ndarray",
    "RuleFunction": "Callable",
    "Runs": "Mapping | DataFrame | Dataset",
    "Span": "Input | Choice",
    "Study": "Campaign",
    "Table": "Mapping | DataFrame | Dataset",
    "Term": "str | Callable",
    "TestRuns": "Mapping | DataFrame | Dataset",
    "TrendLike": "str | Callable | Sequence",
    "Value": "Any",
    "Work": "Callable",
}
# A type with any other capitalised name is private. It would tell a user nothing, so it is not shown.
_FAMILIAR_TYPES = {
    *linkgasp.__all__,
    *("Any", "Callable", "Container", "Iterable", "Literal", "Mapping", "None", "Path", "PathLike", "Sequence"),
    *("ArrayLike", "Axes", "DataFrame", "Dataset", "Generator"),
}
_SECTIONS_WITH_TYPES = ("Parameters", "Other Parameters", "Attributes")
# Below Napoleon's 500, so that it sees the types.
_BEFORE_NAPOLEON = 400


def types_of(thing: object) -> dict[str, str]:
    """Give the type of each parameter of a function, or of each field and constructor's parameter of a class."""
    if not inspect.isclass(thing) and not inspect.isfunction(getattr(thing, "__func__", thing)):
        return {}
    definition = ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]
    annotations = {}
    for node in definition.body if isinstance(definition, ast.ClassDef) else [definition]:
        if isinstance(node, ast.AnnAssign):
            annotations[ast.unparse(node.target)] = node.annotation
        elif isinstance(node, ast.FunctionDef) and (node is definition or node.name == "__init__"):
            annotations |= {each.arg: each.annotation for each in [*node.args.args, *node.args.kwonlyargs]}
    types = {name: _plain(annotation) for name, annotation in annotations.items() if annotation}
    return {name: text for name, text in types.items() if _is_informative(text)}


def _is_informative(type_text: str) -> bool:
    return type_text not in ("Any", "object") and set(re.findall(r"\b[A-Z]\w+", type_text)) <= _FAMILIAR_TYPES


def _plain(annotation: ast.expr) -> str:
    text = annotation.value if isinstance(annotation, ast.Constant) else ast.unparse(annotation)
    without_modules = re.sub(r"\b(?:[a-z]\w*\.)+(?=[A-Z])", "", str(text))
    without_dtypes = re.sub(r"NDArray\[[^\]]*\]", "ndarray", without_modules)
    return re.sub(r"\w+", lambda word: _PLAIN_TYPES.get(word[0], word[0]), without_dtypes)


def add_types(_app: Sphinx, _kind: str, _name: str, thing: object, _options: object, lines: list[str]) -> None:
    types = types_of(thing)
    section = None
    for number, line in enumerate(lines):
        if set(line) == {"-"}:
            section = lines[number - 1]
        elif section in _SECTIONS_WITH_TYPES and line in types:
            lines[number] = f"{line} : {types[line]}"


def shorten_signature(
    _app: Sphinx, _kind: str, _name: str, thing: object, _options: object, signature: str | None, _returned: object
) -> tuple[str, None] | None:
    """Leave out private parameters, and the parameters that a protocol or an exception only inherits."""
    if not signature:
        return None
    if inspect.isclass(thing) and signature == "(*args, **kwargs)":
        return "", None
    signature = re.sub(r", _\w+=[^,)]*", "", signature)
    return signature.replace("=<factory>", "=...").replace(", *)", ")"), None


def use_dashes(_app: Sphinx, doctree: nodes.document) -> None:
    """Replace the two hyphens that Sphinx puts between a parameter and its description."""
    for text in list(doctree.findall(nodes.Text)):
        if text == " -- ":
            text.parent.replace(text, nodes.Text(" \N{EN DASH} "))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", add_types, priority=_BEFORE_NAPOLEON)
    app.connect("autodoc-process-signature", shorten_signature)
    app.connect("doctree-read", use_dashes)
    return {"parallel_read_safe": True}
