"""List everything that users are promised: the names of `linkgasp`, its plots, and the members of its classes."""

import dataclasses
import inspect
from collections.abc import Iterator
from functools import cached_property

import linkgasp
from simulators._adapters._own_packages import OWN_PACKAGES


def public_objects() -> Iterator[tuple[str, object]]:
    """Yield each public module, class, function, method and property, with a name such as "Campaign.run"."""
    yield "linkgasp", linkgasp
    for name in linkgasp.__all__:
        value = getattr(linkgasp, name)
        if callable(value) or inspect.ismodule(value):
            yield name, value
        if inspect.isclass(value):
            for member_name, member in public_members(value):
                yield f"{name}.{member_name}", member
    for name in linkgasp.plots.__all__:
        yield f"plots.{name}", getattr(linkgasp.plots, name)


def public_members(owner: type) -> Iterator[tuple[str, object]]:
    """Yield a class's public methods and properties, including those that it inherits from linkgasp's own classes."""
    own_classes = [base for base in owner.__mro__ if base.__module__.split(".")[0] in OWN_PACKAGES]
    names = {name for base in own_classes for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(owner):
        names -= {field.name for field in dataclasses.fields(owner)}
    for name in sorted(names):
        member = getattr(owner, name)
        if inspect.isroutine(member) or isinstance(member, property | cached_property):
            yield name, member
