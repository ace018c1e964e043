"""Readers of the plain arguments that users pass. Each returns the value in one type, or refuses it by its name."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from ._errors import EmulationError

# A question that is asked for more points than this would run out of memory, and only after a long time.
MOST_SAMPLES = 2**27

# Python's own `bool` takes any text for True, even "false".
_FLAG_WORDS = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(["false", "no", "off", "0", ""], False)


def _plain(value: Any) -> Any:
    """Turn one of NumPy's or xarray's single values into Python's."""
    return value.item() if getattr(value, "shape", None) == () else value


def _refusal(name: str, wanted: str, value: object) -> EmulationError:
    return EmulationError(f"{name} must be {wanted}, not {repr(value)[:80]}.")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def as_flag(name: str, value: object) -> bool:
    """Read an argument that turns something on or off. None is off, and 0, 1, "true" and "false" mean what they say."""
    value = _plain(value)
    if isinstance(value, str):
        value = _FLAG_WORDS.get(value.strip().lower(), value)
    if value is None or (isinstance(value, numbers.Real) and value in (0, 1)):
        return bool(value)
    raise _refusal(name, "True or False", value)


def as_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Read a whole number, which may be written as 1e3."""
    value = _plain(value)
    if not (_is_number(value) and least <= value < math.inf and value % 1 == 0):
        raise _refusal(name, f"a whole number of at least {least}", value)
    if value > most:
        raise _refusal(name, f"at most {most:,}", value)
    return int(value)


def as_seed(value: Any) -> Any:
    """Read the argument `seed`. None, a list of integers and NumPy's own sources of randomness pass as they are."""
    random = np.random
    if value is None or isinstance(value, random.Generator | random.BitGenerator | random.SeedSequence):
        return value
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        return [as_count("seed", each, least=0) for each in value]
    return as_count("seed", value, least=0)


def as_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """Read a finite number from `least` to `most`."""
    value = _plain(value)
    if not (_is_number(value) and least <= value <= most and abs(value) <= np.finfo(float).max.item()):
        bounds = [f" from {least:g}" if least > -math.inf else "", f" to {most:g}" if most < math.inf else ""]
        raise _refusal(name, f"a finite number{''.join(bounds)}", value)
    return float(value)


def as_probability(name: str, value: Any) -> float:
    """Read a probability that is neither 0 nor 1."""
    value = _plain(value)
    if not (_is_number(value) and 0 < value < 1):
        raise _refusal(name, "a probability between 0 and 1, such as 0.95", value)
    return float(value)


def as_list(value: Any) -> list[Any]:
    """Read an argument that lists things. One thing alone, text included, is a list of one, and None is of none."""
    value = _plain(value)
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


def as_texts(name: str, value: object) -> list[str]:
    """Read a list of names or of formulas."""
    texts = as_list(value)
    for text in texts:
        if not isinstance(text, str):
            raise _refusal(name, "text, or a list of texts", text)
    return [str(text) for text in texts]


def as_mapping(name: str, value: Any, example: str) -> dict[Any, Any]:
    """Read values by name, from a mapping, a pandas Series, a Dataset, a named tuple or a list of pairs."""
    if value is None:
        return {}
    if hasattr(value, "_asdict"):
        return dict(value._asdict())
    is_table = hasattr(value, "items")
    pairs = list(value.items()) if is_table else as_list(value)
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise _refusal(name, f"a mapping by name, such as {example}", value)
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _refusal(name, "a mapping that has each name once", [key for key, _ in pairs])
    return mapping
