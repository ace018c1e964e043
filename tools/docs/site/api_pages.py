"""Write a page for each public name, which autodoc fills from the docstrings."""

import inspect
from pathlib import Path

from tools.docs import api
from tools.public_names import public_members


def pages() -> dict[Path, str]:
    """Return the reStructuredText of each page, by its place among the site's sources."""
    return {Path(f"reference/api/linkgasp.{name}.rst"): _page(name) for name in api.NAMES}


def _page(name: str) -> str:
    title = f"linkgasp.{name}"
    module, _, short_name = title.rpartition(".")
    thing = api.resolve(name)
    lines = [title, "=" * len(title), "", f".. currentmodule:: {module}", ""]
    if name in api.CONSTANTS:
        lines += [f".. data:: {name}", "", f"   {api.summary(name)}"]
    elif inspect.isclass(thing):
        lines += _class_entry(name, thing)
    else:
        lines.append(f".. autofunction:: {short_name}")
    return "\n".join([*lines, ""])


def _class_entry(name: str, owner: type) -> list[str]:
    """Document a class, then list its methods and properties in a table, and then document each of them."""
    members = dict(public_members(owner))
    directive = "autoexception" if issubclass(owner, BaseException) else "autoclass"
    lines = [f".. {directive}:: {name}", ""]
    if members:
        lines += ["   .. rubric:: Methods and properties", "", "   .. list-table::", ""]
    for member in members:
        lines += [f"      * - :py:obj:`{member}`", f"        - {api.summary(f'{name}.{member}')}"]
    for member, value in members.items():
        is_method = inspect.isfunction(value) or inspect.ismethod(value)
        lines += ["", f"   .. {'automethod' if is_method else 'autoproperty'}:: {member}"]
    return lines
