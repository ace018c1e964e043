"""A Sphinx extension that links a public name in backticks, such as `Campaign.run`, to its entry in the API."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

from tools.docs import api
from tools.public_names import public_objects

_PUBLIC = {*api.NAMES, *(name for name, _ in public_objects())} - {"linkgasp", "plots"}
# A dotted name, which may be called.
_MENTION = re.compile(r"(?P<package>linkgasp\.)?(?P<name>[\w.]+)(?P<call>\(.*\))?", re.DOTALL)
# The manual's usual variable for an instance of each class.
_INSTANCES = {"campaign": "Campaign", "emulator": "LinkedGaSP", "system": "System"}
# These are also keys, or the names of inputs in the examples, so only a call or a full name is linked.
_AMBIGUOUS = ("adapters", "hint", "load", "systems", "system.cut")
_NEVER_LINKED_WITHIN = (nodes.reference, nodes.title, addnodes.pending_xref, addnodes.desc_signature)


def public_name(code: str) -> str | None:
    """Find the public name that a piece of code mentions, or None. An attribute gives the name of its class."""
    mention = _MENTION.fullmatch(code)
    if not mention or code in _AMBIGUOUS:
        return None
    owner, dot, member = mention["name"].partition(".")
    name = f"{_INSTANCES.get(owner, owner)}.{member}" if dot else owner
    if name in _PUBLIC:
        return name
    return owner if owner in _PUBLIC and owner[0].isupper() else None


def link_names(app: Sphinx, doctree: nodes.document) -> None:
    page = app.env.docname
    for literal in list(doctree.findall(nodes.literal)):
        text = literal.astext()
        # The pages that list the API mean the function by every name.
        name = text if page.startswith("reference/api") and _opens_a_row(literal) else public_name(text)
        if name not in _PUBLIC or page == f"reference/api/linkgasp.{name}" or not _may_be_linked(literal):
            continue
        link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=f"linkgasp.{name}", refwarn=True)
        literal.parent.replace(literal, link)
        link += literal


def _opens_a_row(literal: nodes.literal) -> bool:
    cell = literal.parent.parent
    return isinstance(cell, nodes.entry) and cell is cell.parent[0]


def _may_be_linked(node: nodes.Node) -> bool:
    return node.parent is None or (not isinstance(node.parent, _NEVER_LINKED_WITHIN) and _may_be_linked(node.parent))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
