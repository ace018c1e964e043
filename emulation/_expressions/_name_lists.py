"""Lists of names, and NAME=VALUE, in which a name may hold a comma or an equals sign."""

import re
from collections.abc import Collection, Iterable

from _linkgasp_common.language import QUOTED, any_of, as_known, in_backticks, unquoted


def split_names(text: str, known: Collection[str] = ()) -> list[str]:
    """The names in a list such as "E, nu". A name that holds a comma is one of the `known`, or is in backticks."""
    items = re.finditer(rf"(?:^|,)\s*({any_of(known)}|{QUOTED}|[^,]*?)\s*(?=,|$)", text)
    return [as_known(item[1] if item[1] in known else unquoted(item[1]), known) for item in items]


def joined_names(names: Iterable[str], known: Collection[str] = ()) -> str:
    """Text from which `split_names` gets these names back. It has backticks only if it would be misread without."""
    names = list(names)
    plain = ", ".join(names)
    return plain if split_names(plain, known) == names else ", ".join(map(in_backticks, names))


def split_assignment(text: str, known: Collection[str] = ()) -> tuple[str, str] | None:
    """The two sides of NAME=VALUE, or None if there is no "=". The left is one name, or several with commas between.

    A name that holds "=" is one of the `known`, or is in backticks.
    """
    name = rf"\s*(?:{any_of(known)}|{QUOTED}|[^,=]*?)\s*(?=[,=])"
    match = re.fullmatch(rf"((?>{name})(?:,(?>{name}))*)=(.*)", text, re.DOTALL)
    if not match:
        return None
    names = split_names(match[1].strip(), known)
    return names[0] if len(names) == 1 else joined_names(names, known), match[2].strip()
