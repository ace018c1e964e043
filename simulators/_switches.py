"""Reading an argument that turns something on or off. Python's own `bool` takes the text "false" for True."""

import numbers

from ._errors import DefinitionError

_WORDS = {**dict.fromkeys(["true", "yes", "on", "1"], True), **dict.fromkeys(["false", "no", "off", "0", ""], False)}


def checked_switch(name: str, value: object, error: type[Exception] = DefinitionError) -> bool:
    """Return the argument `name` as True or False. Raise `error` for a list, or for text that says neither."""
    if getattr(value, "shape", None) == ():  # one of NumPy's scalars
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, str) and value.strip().lower() in _WORDS:
        return _WORDS[value.strip().lower()]
    if value is None or isinstance(value, numbers.Real):
        return bool(value)
    raise error(f"{name} must be True or False, not {repr(value)[:60]}.")
