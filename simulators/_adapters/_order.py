"""Where the order of values decides a result, and where it does not."""

from collections.abc import Mapping
from typing import Any


class ByPosition(dict[str, Any]):
    """A run's values by name, where some outputs got their names only from the order in which the model lists them."""


def in_key_order(value: Any) -> Any:
    """Settings with the keys of each table sorted, at any depth, since their order decides nothing."""
    if isinstance(value, Mapping):
        return {key: in_key_order(value[key]) for key in sorted(value, key=str)}
    if isinstance(value, list | tuple):
        return [in_key_order(item) for item in value]
    return value
